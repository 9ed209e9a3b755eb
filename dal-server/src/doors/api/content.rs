//! An object's bytes.

use std::ops::ControlFlow::{Break, Continue};

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, Method, header};
use axum::response::{IntoResponse, Response};
use dal_core::{Content, Object, ObjectId};
use futures::TryStreamExt;
use headers::HeaderMapExt;

use super::Route;
use crate::Role;
use crate::access::Access::Own;
use crate::http::Relay;
use crate::http::download::attachment;
use crate::http::ranges::{self, Version};
use crate::http::{Acting, Id};
use crate::wire::Answer;
use crate::wire::headers::{REPR_DIGEST, stated_digest, value};

const BYTES: &str = "application/octet-stream";

pub(super) fn routes() -> Vec<Route> {
    let conditional = |route: Route| {
        route
            .header("If-None-Match", "The ETag is the SHA-256 in hex.")
            .header("If-Match", "An ETag.")
            .gives_nothing(304)
    };
    let whole =
        Route::new("GET /v1/objects/{id}", Own(Role::Read), get, "An object's verified bytes");
    let head = Route::new(
        "HEAD /v1/objects/{id}",
        Own(Role::Read),
        get,
        "An object's headers. It reads no copy",
    );
    vec![
        conditional(whole)
            .header("Range", "One range of bytes. Several give the whole object.")
            .header("If-Range", "An ETag or a date.")
            .gives_bytes(200, BYTES)
            .gives_bytes(206, BYTES),
        conditional(head).gives_nothing(200),
    ]
}

async fn get(
    acting: Acting,
    relay: Relay,
    Id(id): Id<ObjectId>,
    request: axum::extract::Request,
) -> Answer {
    let (parts, _) = request.into_parts();
    match respond(&acting, id, &parts.method, &parts.headers).await {
        Err(problem) => Box::pin(relay.pass_on(&acting, problem, None)).await,
        answer => answer,
    }
}

async fn respond(acting: &Acting, id: ObjectId, method: &Method, headers: &HeaderMap) -> Answer {
    if method == Method::GET && acting.caller.contractor.is_none() && !ranges::is_selective(headers)
    {
        return Ok(bytes(acting.store().get(id).await?));
    }
    // Boxed, so that the usual request above has little state to move.
    Box::pin(respond_by_row(acting, id, method, headers)).await
}

async fn respond_by_row(
    acting: &Acting,
    id: ObjectId,
    method: &Method,
    headers: &HeaderMap,
) -> Answer {
    let object = acting.repository.stat(id).await?.object;
    let version = Version::of(&object);
    Ok(match version.select(method, headers) {
        Break(answer) => answer,
        Continue(None) if method == Method::HEAD => {
            headers_of(&object, object.size).into_response()
        }
        Continue(None) => bytes(acting.store().get(id).await?),
        Continue(Some(range)) => {
            version.partial(&range, bytes(acting.store().get_range(id, range.clone()).await?))
        }
    })
}

/// If a later block has no good copy, the connection is cut short of the stated length.
pub(super) fn bytes(content: Content) -> Response {
    let headers = headers_of(&content.object, content.range.end - content.range.start);
    let body = content.inspect_err(|error| tracing::warn!("a download was cut short: {error}"));
    (headers, Body::from_stream(body)).into_response()
}

fn headers_of(object: &Object, length: u64) -> HeaderMap {
    let mut headers = attachment(object.name.as_str(), BYTES);
    headers.insert(header::CONTENT_LENGTH, length.into());
    headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    headers.insert(header::ETAG, value(ranges::etag(object)));
    headers.insert(REPR_DIGEST, value(stated_digest(object.sha256)));
    headers.typed_insert(ranges::last_modified(object));
    headers
}
