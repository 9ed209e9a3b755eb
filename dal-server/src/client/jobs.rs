//! Long work. Each method submits a job and follows it to its end.

use dal_core::operations::{
    AddTier, CheckRebuild, ForgetNode, Preserve, Purge, Repair, ReplaceTier, RetireTier,
};
use dal_core::{
    AuditOptions, Container, Finding, Findings, NodeId, Object, ObjectId, Observer,
    PreserveOptions, Preserved, PurgeOutcome, Rebuilt, Result, RetireOptions, TierName,
};

use super::Client;

impl Client {
    /// Preserves what is in the staging of the node that answers.
    pub async fn preserve(&self) -> Result<Preserved> {
        self.preserve_with(PreserveOptions::default(), &Observer::default()).await
    }

    /// Preserves, and reports each container as it leaves staging.
    pub async fn preserve_with(
        &self,
        options: PreserveOptions,
        observer: &Observer<Container>,
    ) -> Result<Preserved> {
        self.run_with(Preserve::new().only_due(options.only_due), observer).await
    }

    /// Reads the copies that are due, and records the results.
    pub async fn audit(
        &self,
        options: AuditOptions,
        observer: &Observer<Finding>,
    ) -> Result<Findings> {
        self.run_with(options, observer).await
    }

    /// Heals damaged and missing copies, and fills new tiers.
    pub async fn repair(&self, observer: &Observer<Finding>) -> Result<Findings> {
        self.run_with(Repair::new(), observer).await
    }

    /// Reports the copies that a repair would write.
    pub async fn plan_repair(&self, observer: &Observer<Finding>) -> Result<Findings> {
        self.run_with(Repair::new().dry_run(true), observer).await
    }

    /// Removes objects for good. Gives how many still have a copy that could not be deleted yet.
    pub async fn purge(
        &self,
        ids: &[ObjectId],
        reason: &str,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<u64> {
        Ok(self.run_with(Purge::new(ids.into(), reason.into()), observer).await?.pending)
    }

    /// Takes a tier of the server's configuration into use.
    pub async fn add_tier(&self, name: &TierName) -> Result<()> {
        self.run(AddTier::new(name.clone())).await
    }

    /// Accepts another medium in a tier's place.
    pub async fn replace_tier(&self, name: &TierName) -> Result<()> {
        self.run(ReplaceTier::new(name.clone())).await
    }

    /// Takes a tier out of use, once the server has read the copies that it will rely on.
    pub async fn retire_tier(&self, name: &TierName) -> Result<()> {
        self.retire_tier_with(name, RetireOptions::default(), &Observer::default()).await
    }

    /// Retires a tier, with options, and shows how far the reading has come.
    pub async fn retire_tier_with(
        &self,
        name: &TierName,
        options: RetireOptions,
        observer: &Observer<()>,
    ) -> Result<()> {
        self.run_with(RetireTier::new(name.clone()).no_verify(options.no_verify), observer).await
    }

    /// The drill. The server makes the scratch index.
    pub async fn check_rebuild(&self, observer: &Observer<Container>) -> Result<Rebuilt> {
        self.run_with(CheckRebuild::new(), observer).await
    }

    /// Gives up a node, and reports and counts the objects that only its staging held.
    pub async fn forget_node(&self, node: NodeId, observer: &Observer<Object>) -> Result<u64> {
        Ok(self.run_with(ForgetNode::new(node), observer).await?.objects)
    }
}
