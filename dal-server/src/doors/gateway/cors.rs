//! Letting the pages of configured origins use presigned URLs.

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS, ORIGIN,
    VARY,
};
use axum::http::{HeaderMap, HeaderValue};
use axum::response::{IntoResponse, Response};
use s3s::{S3ErrorCode, S3Result};

use super::errors::refusal;

/// The request's origin, if it is one of those.
pub(super) fn allowed(origins: &[String], asked: &HeaderMap) -> Option<HeaderValue> {
    asked
        .get(ORIGIN)
        .filter(|origin| origins.iter().any(|own| own == "*" || own == *origin))
        .cloned()
}

pub(super) fn preflight(is_allowed: bool, asked: &HeaderMap) -> S3Result<Response> {
    if !is_allowed {
        return Err(refusal(
            S3ErrorCode::AccessDenied,
            "the origin is not among gateway.cors_origins",
        ));
    }
    let mut headers = HeaderMap::new();
    headers.insert(
        ACCESS_CONTROL_ALLOW_METHODS,
        HeaderValue::from_static("GET, HEAD, PUT, POST, DELETE"),
    );
    headers.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("3600"));
    headers.extend(
        asked
            .get(ACCESS_CONTROL_REQUEST_HEADERS)
            .map(|all| (ACCESS_CONTROL_ALLOW_HEADERS, all.clone())),
    );
    Ok(headers.into_response())
}

/// No cookie is ever allowed along, so a page needs a signature of its own.
pub(super) fn add_to(answer: &mut HeaderMap, origin: Option<HeaderValue>) {
    if let Some(origin) = origin {
        let names: Vec<_> = answer.keys().map(|name| name.as_str()).collect();
        let exposed = HeaderValue::try_from(names.join(", "));
        answer.extend(exposed.map(|names| (ACCESS_CONTROL_EXPOSE_HEADERS, names)));
        answer.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    }
    answer.insert(VARY, HeaderValue::from_static("Origin"));
}
