//! A purge on several nodes. An object that is still in a node's staging is purged by that node.

use std::collections::BTreeMap;

use dal_core::operations::{Purge, Purged};
use dal_core::{
    ContainerState, ErrorKind, NodeId, ObjectId, Observer, PurgeOutcome, Result, Store,
};

use super::task::Worker;

pub(super) async fn on_each_node(
    purge: Purge,
    worker: Worker,
    observer: Observer<PurgeOutcome>,
) -> Result<Purged> {
    let Worker { repository, caller, peers } = worker;
    let mut by_peer = BTreeMap::<_, Vec<_>>::new();
    for id in purge.ids {
        by_peer.entry(peer_that_holds(repository.store(), id).await?).or_default().push(id);
    }
    let mut total = Purged::default();
    for (peer, ids) in by_peer {
        let share = Purge::new(ids, purge.reason.clone());
        let purged = match peer {
            Some(node) => peers.client(node, &caller).await?.run_with(share, &observer).await?,
            None => repository.run_with(share, &observer).await?,
        };
        total.pending += purged.pending;
    }
    Ok(total)
}

/// The other node whose staging has the object, if that node runs a server.
async fn peer_that_holds(store: &Store, id: ObjectId) -> Result<Option<NodeId>> {
    let holder = match store.stat(id).await {
        Ok(info) if info.state < ContainerState::Preserved => {
            store.container(info.object.container).await?.node
        }
        Err(error) if !error.is(ErrorKind::Purged) => return Err(error),
        _ => return Ok(None),
    };
    let is_peer = holder != store.node() && store.node_url(holder).await?.is_some();
    Ok(is_peer.then_some(holder))
}
