//! Running any operation that the server offers. The client's other methods are short forms of this.

use axum::http::Method;
use dal_core::{Observer, Result};
use reqwest::RequestBuilder;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::Client;
use crate::wire::headers::encoded;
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
            Way::Call(line) => self.call(self.request_for(line, arguments)).await,
            Way::Job(kind) => self.follow(kind, arguments, observer).await,
        }
    }

    /// `line` is like `GET /v1/items/{id}`.
    fn request_for(&self, line: &str, arguments: Value) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap_or_default();
        let method: Method = method.parse().unwrap_or_default();
        let mut path = path.to_owned();
        let mut fields = if let Value::Object(fields) = arguments { fields } else { Map::new() };
        if path.contains("{id}") {
            let id = text_of(fields.remove("id").unwrap_or_default());
            path = path.replace("{id}", &encoded(&id).to_string());
        }
        if fields.is_empty() {
            return self.request(method, &path);
        }
        if method == Method::POST {
            return self.request(method, &path).json(&fields);
        }
        let given = fields.into_iter().filter(|(_, value)| !value.is_null());
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(given.map(|(name, value)| (name, text_of(value))));
        self.request(method, &format!("{path}?{}", query.finish()))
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

fn text_of(value: Value) -> String {
    match value {
        Value::String(text) => text,
        other => other.to_string(),
    }
}
