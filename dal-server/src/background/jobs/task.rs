//! An operation of any kind, ready to run as a job.

use std::sync::Arc;

use dal_core::operations::Operation;
use dal_core::{Observer, Repository, Result};
use futures::future::BoxFuture;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

use super::run::Run;
use crate::client::Peers;
use crate::wire::arguments_of;
use crate::{Caller, Role};

/// Jobs of one lane wait for each other.
#[derive(Clone, Copy)]
pub(super) enum Lane {
    Preserve,
    Audit,
    DryRun,
    Publish,
    Identify,
    Change,
}

impl Lane {
    pub(super) const COUNT: usize = Self::Change as usize + 1;
}

/// What a job works with.
pub(super) struct Worker {
    /// As the caller may use it.
    pub(super) repository: Repository,
    pub(super) caller: Caller,
    pub(super) peers: Peers,
}

type Work = Box<dyn FnOnce(Worker, Arc<Run>) -> BoxFuture<'static, Result<Value>> + Send>;

pub(crate) struct Task {
    pub(super) kind: &'static str,
    /// The least that its caller needs.
    pub(crate) role: Role,
    pub(super) lane: Lane,
    pub(super) reason: Option<String>,
    pub(super) work: Work,
}

impl Task {
    pub(super) fn new<O: Operation, F: Future<Output = Result<O::Outcome>> + Send + 'static>(
        kind: &'static str,
        role: Role,
        lane: fn(&O) -> Lane,
        carry_out: fn(O, Worker, Observer<O::Report>) -> F,
        operation: O,
    ) -> Self {
        let lane = lane(&operation);
        let reason =
            json!(operation)["reason"].as_str().map(|reason| reason.chars().take(2000).collect());
        let work: Work = Box::new(move |worker, run| {
            let outcome = carry_out(operation, worker, run.observer());
            Box::pin(async move { Ok(json!(outcome.await?)) })
        });
        Self { kind, role, lane, reason, work }
    }
}

pub(super) async fn on_this_node<O: Operation>(
    operation: O,
    worker: Worker,
    observer: Observer<O::Report>,
) -> Result<O::Outcome> {
    worker.repository.run_with(operation, &observer).await
}

/// What a request's `kind` stands for.
pub(super) struct Kind {
    pub(super) name: &'static str,
    /// Reads the request's other fields.
    pub(super) parse: fn(Value) -> serde_json::Result<Task>,
    pub(super) schema: fn() -> RefOr<Schema>,
    /// Adds the named schemas that its own refers to.
    pub(super) schemas: fn(&mut Vec<(String, RefOr<Schema>)>),
}

impl Kind {
    pub(super) fn of<O: Operation + ToSchema + Into<Task>>(name: &'static str) -> Self {
        let parse = |fields| {
            let fields = if arguments_of::<O>("").is_some() { fields } else { json!({}) };
            serde_json::from_value::<O>(fields).map(Into::into)
        };
        Self { name, parse, schema: O::schema, schemas: O::schemas }
    }
}

/// Takes lines of `"kind", role => Operation, lane;`. After the lane, a function may take the place
/// of [`on_this_node`].
macro_rules! jobs {
    ($($name:literal, $role:expr => $operation:ty, $lane:expr $(, $carry_out:path)?;)+) => {
        $(
            impl crate::Offered for $operation {
                const WAY: crate::Way = crate::Way::Job($name);
            }

            impl From<$operation> for Task {
                fn from(operation: $operation) -> Self {
                    Self::new::<$operation, _>($name, $role, $lane, jobs!(@by $($carry_out)?), operation)
                }
            }
        )+

        pub(super) fn all() -> Vec<Kind> {
            vec![$(Kind::of::<$operation>($name)),+]
        }
    };
    (@by) => { super::task::on_this_node };
    (@by $carry_out:path) => { $carry_out };
}
pub(super) use jobs;
