//! Clients of the other nodes.

use std::collections::BTreeMap;
use std::sync::Arc;

use dal_core::{ErrorKind, NodeId, Result, Store};
use parking_lot::Mutex;

use super::Client;
use crate::{Caller, error};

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
}
