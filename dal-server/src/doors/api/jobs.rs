//! Starting long work, and following it.

use std::sync::Arc;

use axum::Json;
use axum::http::StatusCode;
use serde::Deserialize;
use uuid::Uuid;

use super::{Route, made};
use crate::Role;
use crate::access::Access::Whole;
use crate::background::jobs::{Jobs, Task};
use crate::http::Relay;
use crate::http::{Acting, Base, Id, JsonBody, Part, Query};
use crate::wire::Answer;
use crate::wire::jobs::{Job, Output};

pub(super) fn routes() -> Vec<Route> {
    let write = Whole(Role::Write);
    vec![
        Route::new(
            "POST /v1/jobs",
            write,
            submit,
            "Start a job. Every kind but `preserve` and `publish` needs the role `admin`",
        )
        .takes::<Task>()
        .gives::<Job>(202),
        Route::new("GET /v1/jobs", write, list, "The newest 100 jobs, newest first")
            .gives_list::<Job>(200),
        Route::new("GET /v1/jobs/{id}", write, get, "A job's state, progress and result")
            .gives::<Job>(200),
        Route::new(
            "GET /v1/jobs/{id}/output",
            write,
            output,
            "What a job has reported so far. The request waits briefly for more",
        )
        .query::<OutputQuery>()
        .gives::<Output>(200),
    ]
}

async fn submit(
    acting: Acting,
    Part(jobs): Part<Arc<Jobs>>,
    base: Base,
    JsonBody(task): JsonBody<Task>,
) -> Answer {
    let job = jobs.submit(&acting.caller, task).await?.job();
    Ok(made(StatusCode::ACCEPTED, base, format!("/v1/jobs/{}", job.id), job))
}

async fn list(Part(jobs): Part<Arc<Jobs>>) -> Answer<Json<Vec<Job>>> {
    Ok(Json(jobs.newest(100).await?))
}

async fn get(
    acting: Acting,
    Part(jobs): Part<Arc<Jobs>>,
    relay: Relay,
    Id(id): Id<Uuid>,
) -> Answer {
    relay.unless_elsewhere(&acting, jobs.get(id).await.map(Json)).await
}

#[derive(Default, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
struct OutputQuery {
    /// The `next` of the answer before.
    after: u64,
}

async fn output(
    acting: Acting,
    Part(jobs): Part<Arc<Jobs>>,
    relay: Relay,
    Id(id): Id<Uuid>,
    Query(query): Query<OutputQuery>,
) -> Answer {
    relay.unless_elsewhere(&acting, jobs.output(id, query.after).await.map(Json)).await
}
