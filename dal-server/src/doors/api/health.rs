//! How the store and the server are.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use dal_core::{ContainerId, Digest, ErrorKind};
use futures::{StreamExt, TryStreamExt};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Route;
use crate::access::Access::{Anyone, Whole};
use crate::http::download::attachment;
use crate::http::{Acting, Part, Query, blank_as_none};
use crate::metrics::Metrics;
use crate::wire::Answer;
use crate::wire::pages::{ContainerPage, page_size};
use crate::{ReportOptions, Role, Tokens, error};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) fn routes() -> Vec<Route> {
    let read = Whole(Role::Read);
    vec![
        Route::new("GET /healthz", Anyone, async || "ok\n", "Whether the server is running")
            .gives_bytes(200, "text/plain"),
        Route::new("GET /readyz", Anyone, ready, "Whether the server can reach its index")
            .gives_bytes(200, "text/plain"),
        Route::new("GET /v1/containers", read, containers, "List the containers, oldest first")
            .query::<ContainerQuery>()
            .gives::<ContainerPage>(200),
        Route::new(
            "GET /v1/report",
            read,
            report,
            "Evidence of preservation, as HTML, CSV or PREMIS",
        )
        .query::<ReportOptions>()
        .gives_bytes(200, "*/*"),
        Route::new("GET /metrics", read, metrics, "Metrics for Prometheus")
            .gives_bytes(200, OPEN_METRICS),
    ]
}

/// It names no cause, since anyone may ask.
async fn ready(Part(tokens): Part<Tokens>) -> Answer<&'static str> {
    match tokio::time::timeout(Duration::from_secs(5), tokens.find(Digest::default())).await {
        Ok(Ok(_)) => Ok("ready\n"),
        _ => Err(error(ErrorKind::Unreachable, "the index does not answer").into()),
    }
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct ContainerQuery {
    /// The `next` of the page before.
    #[serde(deserialize_with = "blank_as_none")]
    after: Option<ContainerId>,
    /// The most containers, up to 1,000.
    #[serde(deserialize_with = "blank_as_none")]
    limit: Option<usize>,
}

async fn containers(
    acting: Acting,
    Query(query): Query<ContainerQuery>,
) -> Answer<Json<ContainerPage>> {
    let limit = page_size(query.limit);
    let containers: Vec<_> =
        acting.store().containers_after(query.after).take(limit).try_collect().await?;
    let next = containers.get(limit - 1).map(|last| last.id);
    Ok(Json(ContainerPage { containers, next }))
}

async fn report(acting: Acting, Query(options): Query<ReportOptions>) -> Answer {
    let (name, media_type) = crate::report::file(options.format);
    let report = crate::report(acting.store(), acting.ingest().ok().as_ref(), options).await?;
    Ok((attachment(name, media_type), Body::from_stream(report)).into_response())
}

async fn metrics(acting: Acting, Part(metrics): Part<Arc<Metrics>>) -> Answer {
    let text = metrics.render(&acting.store().status().await?);
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], text).into_response())
}
