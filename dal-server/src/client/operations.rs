//! Running any operation that the server offers. The client's other methods are short forms of this.

use axum::http::Method;
use dal_core::{Observer, Result};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Client;
use crate::wire::jobs::{Job, Line, Output};
use crate::wire::{Offered, Way};

impl Client {
    /// Runs an operation on the server, as [`Repository::run`](dal_core::Repository::run) does here.
    pub async fn run<O: Offered>(&self, operation: O) -> Result<O::Outcome> {
        self.run_with(operation, &Observer::default()).await
    }

    /// Runs an operation, and tells `observer` of a job's progress and of what it reports.
    ///
    /// A job goes on if this is dropped.
    pub async fn run_with<O: Offered>(
        &self,
        operation: O,
        observer: &Observer<O::Report>,
    ) -> Result<O::Outcome> {
        let arguments = json!(operation);
        match O::WAY {
            Way::Job(kind) => self.follow(kind, arguments, observer).await,
        }
    }

    async fn follow<T: DeserializeOwned, R: DeserializeOwned>(
        &self,
        kind: &str,
        mut task: Value,
        observer: &Observer<T>,
    ) -> Result<R> {
        task["kind"] = kind.into();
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
}
