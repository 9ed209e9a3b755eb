//! A job, as its caller follows it.

use dal_core::{Error, ErrorKind, NodeId, Result, Store};
use jiff::Timestamp;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::error;

/// How far a job has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum JobState {
    /// It waits for an earlier one.
    Queued,
    /// It is under way.
    Running,
    /// It ran to its end. Its result tells of any damage that it found.
    Done,
    /// It stopped short.
    Failed,
}

/// Long work that was submitted.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Job {
    /// Its id.
    pub(crate) id: Uuid,
    /// The task's kind.
    pub(crate) kind: String,
    /// How far it has come.
    pub(crate) state: JobState,
    /// The node that runs it.
    pub(crate) node: NodeId,
    /// Who asked.
    pub(crate) who: String,
    /// The reason that they gave, for a kind that takes one.
    #[serde(default)]
    pub(crate) reason: Option<String>,
    /// When.
    pub(crate) submitted: Timestamp,
    /// When it ended.
    pub(crate) ended: Option<Timestamp>,
    /// The bytes handled so far.
    pub(crate) done: u64,
    /// The bytes that are known to need handling.
    pub(crate) total: u64,
    /// Its totals, once it is done.
    pub(crate) result: Value,
    /// Why it failed.
    pub(crate) error: Option<String>,
    /// The kind of that error.
    #[schema(value_type = Option<String>)]
    pub(crate) error_kind: Option<ErrorKind>,
}

impl Job {
    /// A new one, of whoever `store` acts as.
    pub(crate) fn queued(kind: &str, store: &Store) -> Self {
        Self {
            id: store.new_id(),
            kind: kind.into(),
            state: JobState::Queued,
            node: store.node(),
            who: store.who().into(),
            reason: None,
            submitted: store.now(),
            ended: None,
            done: 0,
            total: 0,
            result: Value::Null,
            error: None,
            error_kind: None,
        }
    }

    pub(crate) fn end(self, outcome: Result<Value>, now: Timestamp) -> Self {
        let job = Self { ended: Some(now), ..self };
        match outcome {
            Ok(result) => Self { state: JobState::Done, result, ..job },
            Err(error) => Self {
                state: JobState::Failed,
                error: Some(error.to_string()),
                error_kind: Some(error.kind()),
                ..job
            },
        }
    }

    /// What a job that has ended came to.
    pub(crate) fn outcome<T: DeserializeOwned>(self) -> Result<T> {
        match self.error {
            Some(message) => Err(Error::new(self.error_kind.unwrap_or(ErrorKind::Other), message)),
            None => serde_json::from_value(self.result).map_err(|cause| {
                error(ErrorKind::Other, format!("the job's result is not understood: {cause}"))
            }),
        }
    }
}

/// One thing that a job reported.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Line {
    /// What the command prints with `--json`.
    Result(Value),
    Warning(String),
}

/// A page of what a job reported. It is all once the job has ended and a page is empty.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Output {
    pub(crate) job: Job,
    pub(crate) lines: Vec<Line>,
    /// The `after` of the next page.
    pub(crate) next: u64,
}
