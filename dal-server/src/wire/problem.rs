//! Errors as RFC 9457 problem documents.

use std::fmt::Display;

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use dal_core::{Error, ErrorKind, NodeId};
use serde::{Deserialize, Serialize};

pub(crate) type Answer<T = Response> = Result<T, Problem>;

/// Why a request failed.
#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub(crate) struct Problem {
    /// Always `about:blank`. `kind` says more.
    #[serde(rename = "type")]
    uri: String,
    /// The name of the status.
    pub(crate) title: String,
    /// The HTTP status.
    pub(crate) status: u16,
    /// The cause, and the next step.
    pub(crate) detail: String,
    /// `invalid`, `not_found`, `purged`, `conflict`, `refused`, `full`, `corrupt`, `unreachable`, `offline` or `other`.
    #[schema(value_type = String)]
    pub(crate) kind: ErrorKind,
    /// The node to pass the request on to.
    #[serde(skip)]
    pub(crate) node: Option<NodeId>,
    #[serde(skip)]
    pub(crate) wrong_digest: bool,
}

impl Problem {
    pub(crate) const MEDIA_TYPE: &str = "application/problem+json";

    pub(crate) fn new(status: StatusCode, kind: ErrorKind, detail: impl Display) -> Self {
        let (uri, title) =
            ("about:blank".into(), status.canonical_reason().unwrap_or_default().into());
        Self {
            uri,
            title,
            status: status.as_u16(),
            detail: detail.to_string(),
            kind,
            node: None,
            wrong_digest: false,
        }
    }

    pub(crate) fn bad_request(detail: impl Display) -> Self {
        crate::invalid(detail).into()
    }

    pub(crate) fn unauthorized(detail: impl Display) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, ErrorKind::Refused, detail)
    }

    pub(crate) fn forbidden(detail: impl Display) -> Self {
        Self::new(StatusCode::FORBIDDEN, ErrorKind::Refused, detail)
    }

    pub(crate) fn not_found(detail: impl Display) -> Self {
        Error::new(ErrorKind::NotFound, detail).into()
    }

    pub(crate) fn busy(detail: impl Display) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, ErrorKind::Refused, detail)
    }

    pub(crate) fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Invalid => StatusCode::BAD_REQUEST,
            ErrorKind::NotFound => StatusCode::NOT_FOUND,
            ErrorKind::Purged => StatusCode::GONE,
            ErrorKind::Conflict | ErrorKind::Refused => StatusCode::CONFLICT,
            ErrorKind::Full => StatusCode::INSUFFICIENT_STORAGE,
            ErrorKind::Unreachable | ErrorKind::Offline => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self {
            node: error.node(),
            wrong_digest: error.is_wrong_digest(),
            ..Self::new(status, error.kind(), error)
        }
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Self::new(problem.kind, problem.detail)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let (status, text) = (self.status(), HeaderValue::from_static);
        if status == StatusCode::INTERNAL_SERVER_ERROR {
            tracing::warn!("a request failed: {}", self.detail);
        }
        let mut response = (status, axum::Json(&self)).into_response();
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, text(Self::MEDIA_TYPE));
        headers.insert(X_CONTENT_TYPE_OPTIONS, text("nosniff"));
        headers.extend(match status {
            StatusCode::UNAUTHORIZED => Some((WWW_AUTHENTICATE, text("Bearer realm=\"DAL\""))),
            StatusCode::TOO_MANY_REQUESTS => Some((RETRY_AFTER, text("1"))),
            // A restore takes hours.
            _ if self.kind == ErrorKind::Offline => Some((RETRY_AFTER, text("3600"))),
            StatusCode::SERVICE_UNAVAILABLE => Some((RETRY_AFTER, text("30"))),
            _ => None,
        });
        // For a door whose errors have another form.
        response.extensions_mut().insert(self);
        response
    }
}
