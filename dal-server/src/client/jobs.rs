//! Long work. Each method submits a job and follows it to its end.

use axum::http::Method;
use dal_core::{
    AuditOptions, Container, Finding, Findings, NodeId, Object, ObjectId, Observer,
    PreserveOptions, Preserved, PurgeOutcome, Rebuilt, Result, RetireOptions, TierName,
};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Client;
use crate::Task;
use crate::wire::jobs::{Job, Line, Output};

impl Client {
    /// The job goes on if this is dropped.
    pub(super) async fn follow<T: DeserializeOwned, R: DeserializeOwned>(
        &self,
        task: Task,
        observer: &Observer<T>,
    ) -> Result<R> {
        let job: Job = self.call(self.request(Method::POST, "/v1/jobs").json(&task)).await?;
        let (id, mut after) = (job.id, 0);
        loop {
            let Output { job, lines, next } =
                self.fetch(&format!("/v1/jobs/{id}/output?after={after}")).await?;
            observer.progress().set(job.done, job.total);
            if lines.is_empty() && job.ended.is_some() {
                return job.outcome();
            }
            for line in lines {
                match line {
                    Line::Warning(warning) => observer.warn(warning),
                    Line::Result(value) => match serde_json::from_value(value) {
                        Ok(result) => observer.report(result),
                        Err(error) => observer
                            .warn(format_args!("a result of job {id} is not understood: {error}")),
                    },
                }
            }
            after = next;
        }
    }

    async fn quietly(&self, task: Task) -> Result<()> {
        self.follow::<Value, ()>(task, &Observer::default()).await
    }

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
        self.follow(Task::Preserve { only_due: options.only_due }, observer).await
    }

    /// Reads the copies that are due, and records the results.
    pub async fn audit(
        &self,
        options: AuditOptions,
        observer: &Observer<Finding>,
    ) -> Result<Findings> {
        self.follow(Task::Audit(options), observer).await
    }

    /// Heals damaged and missing copies, and fills new tiers.
    pub async fn repair(&self, observer: &Observer<Finding>) -> Result<Findings> {
        self.follow(Task::Repair { dry_run: false }, observer).await
    }

    /// Reports the copies that a repair would write.
    pub async fn plan_repair(&self, observer: &Observer<Finding>) -> Result<Findings> {
        self.follow(Task::Repair { dry_run: true }, observer).await
    }

    /// Removes objects for good. Gives how many still have a copy that could not be deleted yet.
    pub async fn purge(
        &self,
        ids: &[ObjectId],
        reason: &str,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<u64> {
        let totals: Value =
            self.follow(Task::Purge { ids: ids.into(), reason: reason.into() }, observer).await?;
        Ok(totals["pending"].as_u64().unwrap_or(ids.len() as u64))
    }

    /// Takes a tier of the server's configuration into use.
    pub async fn add_tier(&self, name: &TierName) -> Result<()> {
        self.quietly(Task::AddTier { tier: name.clone() }).await
    }

    /// Accepts another medium in a tier's place.
    pub async fn replace_tier(&self, name: &TierName) -> Result<()> {
        self.quietly(Task::ReplaceTier { tier: name.clone() }).await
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
        let task = Task::RetireTier { tier: name.clone(), no_verify: options.no_verify };
        self.follow(task, observer).await
    }

    /// The drill. The server makes the scratch index.
    pub async fn check_rebuild(&self, observer: &Observer<Container>) -> Result<Rebuilt> {
        self.follow(Task::CheckRebuild, observer).await
    }

    /// Gives up a node, and reports and counts the objects that only its staging held.
    pub async fn forget_node(&self, node: NodeId, observer: &Observer<Object>) -> Result<u64> {
        let totals: Value = self.follow(Task::ForgetNode { node }, observer).await?;
        Ok(totals["objects"].as_u64().unwrap_or_default())
    }
}
