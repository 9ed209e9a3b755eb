//! Clients of the other nodes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dal_core::backend::collect;
use dal_core::{ErrorKind, NodeId, Observer, Result, Store};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::Client;
use crate::access::AccessKey;
use crate::{Caller, Role, Tokens, error};

const WHO: &str = "dal (another node)";

/// How long another node has for a small answer.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(crate) struct Peers(Arc<Known>);

struct Known {
    store: Store,
    secret: String,
    /// One for each URL, so that connections are kept.
    clients: Mutex<BTreeMap<String, Client>>,
}

impl Peers {
    /// `secret` is this server's own, with which it may act for any caller.
    pub(crate) fn new(store: Store, secret: String) -> Self {
        Self(Arc::new(Known { store, secret, clients: Mutex::default() }))
    }

    /// A client of another node, which acts for `caller`.
    pub(crate) async fn client(&self, node: NodeId, caller: &Caller) -> Result<Client> {
        let Some(url) = self.0.store.node_url(node).await? else {
            let message = format!("node {node} runs no server, or was given up");
            return Err(error(ErrorKind::Unreachable, message));
        };
        let mut clients = self.0.clients.lock();
        let client = match clients.get(&url) {
            Some(known) => known.clone(),
            None => Client::direct(&url, &self.0.secret)?,
        };
        clients.insert(url, client.clone());
        Ok(client.acting_as(caller))
    }

    /// Fetches the key that an access key's secret is derived from, and has `tokens` keep it.
    pub(crate) async fn learn_key(&self, key: &AccessKey, tokens: &Tokens) -> Result<()> {
        let fetch = async {
            let peer = self.client(key.node, &Caller::new(WHO, Role::Admin)).await?;
            let path = format!("/v1/nodes/keys/{}", key.derived_from);
            collect(peer.download(&path, &Observer::default()).await?).await
        };
        let silent =
            |_| error(ErrorKind::Unreachable, format!("node {} does not answer", key.node));
        tokens.keep_gateway_key(&String::from_utf8_lossy(
            &timeout(PATIENCE, fetch).await.map_err(silent)??,
        ))
    }

    /// A piece's bytes, from whichever node has it.
    #[cfg(feature = "gateway")]
    pub(crate) async fn read_piece(
        &self,
        piece: dal_core::Piece,
    ) -> Result<dal_core::backend::ByteStream> {
        use futures::{StreamExt, TryStreamExt};

        let node = match self.0.store.read_piece(piece).await {
            Err(error) => error.node().ok_or(error)?,
            here => return here,
        };
        let peer = self.client(node, &Caller::new(WHO, Role::Admin)).await?;
        let request = peer.request(axum::http::Method::POST, "/v1/nodes/piece").json(&piece);
        let bytes = peer.accept(peer.send(request).await?).await?.bytes_stream();
        let broke_off =
            move |_| error(ErrorKind::Unreachable, format!("node {node} broke off a part"));
        Ok(bytes.map_err(broke_off).boxed())
    }
}
