//! The store's methods for several nodes on one index.

use crate::backend::Batch;
use crate::store::index::spaces::{NODES, NodeEntry};
use crate::store::nodes;
use crate::{NodeId, Object, Observer, PutOptions, Result, Store};

/// Nodes. [`status`](Self::status) lists them.
impl Store {
    /// This node.
    pub fn node(&self) -> NodeId {
        self.parts.journal.node
    }

    /// Tells the other nodes that this one is alive, and serves at `url`.
    pub async fn announce(&self, url: &str) -> Result<()> {
        self.parts.ready_to_read().await?;
        if self.parts.staging_fault.is_some() {
            return Ok(());
        }
        let (index, now) = (&self.parts.index, self.now());
        let known = index.get(NODES, self.node()).await?.unwrap_or(NodeEntry::new(now));
        let entry = NodeEntry { url: Some(url.into()), seen: Some(now), ..known };
        index.apply(Batch::default().with(NODES.set(self.node(), &entry))).await
    }

    /// Where a node last announced itself.
    pub async fn node_url(&self, node: NodeId) -> Result<Option<String>> {
        self.parts.ready_to_read().await?;
        Ok(self.parts.index.get(NODES, node).await?.and_then(|entry| entry.url))
    }

    /// Takes in other nodes' changes of tiers, and tells whether one is in use that this node's
    /// configuration lacks. [`reconfigure_tiers`](Self::reconfigure_tiers) mends that.
    pub async fn has_unconfigured_tier(&self) -> Result<bool> {
        self.parts.ready_to_read().await?;
        self.parts.tiers.reload().await?;
        Ok(self.parts.tiers.in_use().iter().any(|tier| tier.configured().is_err()))
    }

    /// Fails as [`put`](Self::put) would if another node must make it, and names that
    /// [node](crate::Error::node). So an upload can be passed on before any of it is read.
    pub async fn require_put_here(&self, options: &PutOptions) -> Result<()> {
        self.parts.ready_to_read().await?;
        self.parts.putter.require_here(options, &self.who).await
    }

    /// Gives up another node, and reports and counts the objects that only its staging held.
    ///
    /// Those stay listed until they are purged. If the node starts again, it joins again with them.
    pub async fn forget_node(&self, node: NodeId, observer: &Observer<Object>) -> Result<u64> {
        let lease = self.parts.ready_to_keep_house().await?;
        lease.during(nodes::forget(&self.parts, &lease.index, node, observer)).await
    }
}
