//! Keeping the store safe, and asking how it is.

use serde::{Deserialize, Serialize};

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::{
    Accepted, AuditOptions, Container, ContainerId, Finding, Findings, Loss, NodeId, Object,
    Observer, PreserveOptions, Preserved, Rebuilt, Repository, Result, Status,
};

arguments! {
    /// What the store holds, and what needs attention.
    GetStatus {}
}

#[async_trait]
impl Operation for GetStatus {
    type Report = ();
    type Outcome = Status;

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Status> {
        repository.store().status().await
    }
}

arguments! {
    /// One container, with its copies.
    GetContainer {
        /// The container.
        id: ContainerId,
    }
}

#[async_trait]
impl Operation for GetContainer {
    type Report = ();
    type Outcome = Container;

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Container> {
        repository.store().container(self.id).await
    }
}

arguments! {
    /// Preserves what is in this node's staging, and reports each container as it leaves.
    Preserve {}
    optional {
        /// Leave the containers open that are neither full nor past a closing time.
        only_due: bool,
    }
}

#[async_trait]
impl Operation for Preserve {
    type Report = Container;
    type Outcome = Preserved;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<Container>,
    ) -> Result<Preserved> {
        let options = PreserveOptions { only_due: self.only_due };
        repository.store().preserve_with(options, observer).await
    }
}

#[async_trait]
impl Operation for AuditOptions {
    type Report = Finding;
    type Outcome = Findings;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<Finding>,
    ) -> Result<Findings> {
        repository.store().audit(self, observer).await
    }
}

arguments! {
    /// Heals copies, and fills new tiers.
    Repair {}
    optional {
        /// Only say what would be written.
        dry_run: bool,
    }
}

#[async_trait]
impl Operation for Repair {
    type Report = Finding;
    type Outcome = Findings;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<Finding>,
    ) -> Result<Findings> {
        if self.dry_run {
            repository.store().plan_repair(observer).await
        } else {
            repository.store().repair(observer).await
        }
    }
}

arguments! {
    /// Gives up lost objects or containers.
    AcceptLoss {
        /// The objects or containers.
        ids: Vec<uuid::Uuid>,
        /// Why.
        reason: String,
    }
}

#[async_trait]
impl Operation for AcceptLoss {
    type Report = Loss;
    type Outcome = Accepted;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<Loss>,
    ) -> Result<Accepted> {
        repository.store().accept_loss(&self.ids, &self.reason, observer).await
    }
}

arguments! {
    /// Rebuilds a scratch index, and compares it with the live one.
    CheckRebuild {}
}

#[async_trait]
impl Operation for CheckRebuild {
    type Report = Container;
    type Outcome = Rebuilt;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<Container>,
    ) -> Result<Rebuilt> {
        repository.check_rebuild(observer).await
    }
}

/// What went with a node.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Forgotten {
    /// The objects that only its staging held.
    pub objects: u64,
}

arguments! {
    /// Gives up another node, and reports the objects that only its staging held.
    ForgetNode {
        /// The node.
        node: NodeId,
    }
}

#[async_trait]
impl Operation for ForgetNode {
    type Report = Object;
    type Outcome = Forgotten;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<Object>,
    ) -> Result<Forgotten> {
        Ok(Forgotten { objects: repository.store().forget_node(self.node, observer).await? })
    }
}
