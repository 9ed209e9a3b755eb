//! What every request meets first, and every answer last.

use std::sync::Arc;

use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::http::header::{
    CONNECTION, CONTENT_RANGE, CONTENT_SECURITY_POLICY, CONTENT_TYPE, EXPECT,
    X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderValue, Method, StatusCode, request::Parts};
use axum::response::{IntoResponse, Response};
use dal_core::backend::stream_of;
use s3s::service::S3Service;
use s3s::{S3Error, S3ErrorCode, S3Result};

use super::checksums::Checks;
use super::credentials::{self, Query};
use super::errors::refusal;
use super::{Gateway, chunks, cors, refusals};
use crate::http::whole;

/// The most bytes of a request to delete several keys: a thousand, each in its longest spelling.
const MAX_DELETION: usize = 8 << 20;

pub(super) struct Front {
    pub(super) gateway: Arc<Gateway>,
    pub(super) service: S3Service,
}

pub(super) async fn answer(State(front): State<Arc<Front>>, request: Request) -> Response {
    let gateway = &front.gateway;
    let method = request.method().clone();
    let waits = request.headers().contains_key(EXPECT);
    let is_empty = request.body().size_hint().exact() == Some(0);
    let origin = cors::allowed(&gateway.settings.cors_origins, request.headers());
    let answer = match method {
        Method::OPTIONS => cors::preflight(origin.is_some(), request.headers()),
        _ => front.call(request).await,
    };
    let mut answer = answer.unwrap_or_else(in_xml);
    match answer.status() {
        StatusCode::OK if answer.headers().contains_key(CONTENT_RANGE) => {
            *answer.status_mut() = StatusCode::PARTIAL_CONTENT;
        }
        StatusCode::SERVICE_UNAVAILABLE => gateway.staging_full.notify_one(),
        _ => {}
    }
    gateway.metrics.count_request(&method, "s3", answer.status());
    // After an answer with no "100 Continue" before it, botocore misreads that connection's next.
    // And a body that is left unread ends the connection, which its client should know.
    if is_empty && waits || !is_empty && !answer.status().is_success() {
        answer.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    let headers = answer.headers_mut();
    // Cookies do not tell ports apart, so no stored page may run here either.
    headers
        .insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox; default-src 'none'"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if !gateway.settings.cors_origins.is_empty() {
        cors::add_to(headers, origin);
    }
    answer
}

fn in_xml(error: S3Error) -> Response {
    if *error.code() != S3ErrorCode::AuthorizationHeaderMalformed {
        let answer = error.to_http_response().map(|answer| answer.map(Body::new));
        return answer.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response());
    }
    // s3cmd signs for the region "US", and tries again with the one that this names.
    let xml = maud::html! {
        Error { Code { (error.code().as_str()) } Message { (error.message().unwrap_or_default()) } Region { "us-east-1" } }
    };
    (StatusCode::BAD_REQUEST, [(CONTENT_TYPE, "application/xml")], xml.into_string())
        .into_response()
}

impl Front {
    async fn call(&self, request: Request) -> S3Result<Response> {
        let (mut parts, body) = request.into_parts();
        let query = Query::of(&parts.uri);
        let signer = credentials::claimed(&self.gateway, &parts.headers, &query).await?;
        refusals::require_understood(&parts, &query)?;
        let body = self.body_of(&parts, &query, body).await?;
        parts.extensions.insert(signer.clone());
        let call = self.service.call(Request::from_parts(parts, body));
        let answer = credentials::signed_by(signer, call).await;
        let failed = |_| refusal(S3ErrorCode::InternalError, "the answer could not be written");
        Ok(answer.map_err(failed)?.map(Body::new))
    }

    async fn body_of(&self, parts: &Parts, query: &Query, body: Body) -> S3Result<s3s::Body> {
        if body.size_hint().exact() == Some(0) {
            return Ok(s3s::Body::empty());
        }
        let mut bytes = self.gateway.bodies.watched(body);
        let stated = parts.headers.get("x-amz-content-sha256").map(HeaderValue::as_bytes);
        if let Some(form) = stated.and_then(|stated| stated.strip_prefix(b"STREAMING-")) {
            bytes = chunks::bounded(bytes, !form.starts_with(b"UNSIGNED"));
        } else if parts.method == Method::POST && query.get("delete").is_some() {
            // A flipped bit would delete another key.
            let (checked, received) = Checks::stated_in(&parts.headers, None)?.on(bytes);
            let list = whole(checked, MAX_DELETION).await;
            let wrong =
                |problem: crate::wire::Problem| received.explain(crate::invalid(problem.detail));
            bytes = stream_of(list.map_err(wrong)?);
        }
        Ok(s3s::Body::http_body_unsync(Body::from_stream(bytes)))
    }
}
