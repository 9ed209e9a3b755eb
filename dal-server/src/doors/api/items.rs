//! Items, and their AIPs and DIPs.

use std::ops::ControlFlow::{Break, Continue};

use axum::Json;
use axum::body::Body;
use axum::http::header::{ACCEPT_RANGES, CONTENT_LENGTH, ETAG};
use axum::http::{HeaderMap, HeaderValue, Method};
use axum::response::{IntoResponse, Response};
use dal_core::Concern;
use dal_core::Contractor;
use dal_core::ingest::{Bag, ItemId, ItemQuery};
use futures::TryStreamExt;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Route;
use crate::Role;
use crate::access::Access::Own;
use crate::http::download::attachment;
use crate::http::ranges::Version;
use crate::http::{Acting, Id, Query, blank_as_none};
use crate::wire::Answer;
use crate::wire::headers::value;
use crate::wire::pages::{ItemPage, page_size};

const TAR: &str = "application/x-tar";

pub(super) fn routes() -> Vec<Route> {
    let read = Own(Role::Read);
    let resumable = |route: Route| {
        route
            .header("Range", "One range of bytes. A request for several ranges gets the whole tar.")
            .header("If-Range", "An ETag. It changes whenever a byte of the tar does.")
            .header("If-Match", "An ETag.")
            .header("If-None-Match", "An ETag.")
            .gives_bytes(200, TAR)
            .gives_bytes(206, TAR)
            .gives_nothing(304)
    };
    vec![
        Route::new("GET /v1/items", read, list, "List the items, by name")
            .query::<ListQuery>()
            .gives::<ItemPage>(200),
        resumable(Route::new(
            "GET /v1/items/{id}/dip",
            read,
            dip,
            "An item's current files (its DIP), as a BagIt bag in a tar",
        ))
        .query::<DipQuery>(),
        Route::new("GET /v1/items/{id}/ocfl", read, ocfl, "An item as an OCFL object in a tar")
            .gives_bytes(200, TAR),
        resumable(Route::new(
            "GET /v1/aips/{*address}",
            read,
            aip,
            "One package (an AIP), as a BagIt bag in a tar",
        )),
    ]
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct ListQuery {
    /// Only this contractor's.
    #[serde(deserialize_with = "blank_as_none")]
    contractor: Option<Contractor>,
    /// Only names that start with this.
    prefix: String,
    /// The `next` of the page before.
    #[serde(deserialize_with = "blank_as_none")]
    after: Option<ItemId>,
    /// The most items, up to 1,000.
    #[serde(deserialize_with = "blank_as_none")]
    limit: Option<usize>,
}

async fn list(acting: Acting, Query(query): Query<ListQuery>) -> Answer<Json<ItemPage>> {
    let mut wanted = ItemQuery::default();
    wanted.contractor = query.contractor;
    wanted.prefix = query.prefix;
    wanted.after = query.after;
    acting.items(wanted, page_size(query.limit)).await.map(Json)
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct DipQuery {
    /// The item as it was with this package. By default, as it is.
    #[serde(deserialize_with = "blank_as_none")]
    package: Option<u32>,
}

async fn dip(
    acting: Acting,
    Id(id): Id<ItemId>,
    Query(query): Query<DipQuery>,
    method: Method,
    headers: HeaderMap,
) -> Answer {
    acting.repository.require(Concern::Item(id)).await?;
    Ok(as_tar(acting.ingest()?.dip(id, query.package).await?, &method, &headers))
}

async fn aip(
    acting: Acting,
    Id(address): Id<String>,
    method: Method,
    headers: HeaderMap,
) -> Answer {
    Ok(as_tar(acting.repository.aip(&address).await?, &method, &headers))
}

/// Its length is not known ahead. If a file has no good copy, the connection is cut.
async fn ocfl(acting: Acting, Id(id): Id<ItemId>) -> Answer {
    acting.repository.require(Concern::Item(id)).await?;
    let tar = acting.ingest()?.ocfl_tar(id).await?;
    let tar = tar.inspect_err(|error| tracing::warn!("a download was cut short: {error}"));
    Ok((attachment(&format!("{id}.ocfl.tar"), TAR), Body::from_stream(tar)).into_response())
}

/// If a file has no good copy, the connection is cut short of the stated length.
fn as_tar(bag: Bag, method: &Method, asked: &HeaderMap) -> Response {
    // It has no date to go by, since a purge changes it too.
    let version = Version {
        etag: format!("\"{}\"", bag.tar_version()),
        modified: None,
        size: bag.tar_size(),
    };
    let part = match version.select(method, asked) {
        Break(answer) => return answer,
        Continue(part) => part,
    };
    let range = part.clone().unwrap_or(0..version.size);
    let mut headers = attachment(&format!("{}.tar", bag.name()), TAR);
    headers.insert(CONTENT_LENGTH, (range.end - range.start).into());
    headers.insert(ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    headers.insert(ETAG, value(version.etag.clone()));
    let bytes = bag
        .into_tar_range(range)
        .inspect_err(|error| tracing::warn!("a download was cut short: {error}"));
    let answer = (headers, Body::from_stream(bytes)).into_response();
    match part {
        Some(range) => version.partial(&range, answer),
        None => answer,
    }
}
