//! The three ways in. Each has its own credentials, and its own form of errors.

use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderMap, header::EXPECT};
use axum::response::Response;
use futures::StreamExt;

use crate::doors::console::Frame;
use crate::doors::sword;
use crate::wire::Problem;

/// How long the body of a SWORD request with no credentials is read.
const DRAIN: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Door {
    Api,
    Sword,
    Console,
}

impl Door {
    pub(crate) fn of(path: &str) -> Self {
        match path.split('/').nth(1) {
            Some("sword") => Self::Sword,
            Some("" | "console") => Self::Console,
            _ => Self::Api,
        }
    }

    /// The media type of its errors.
    pub(crate) fn error_type(self) -> &'static str {
        match self {
            Self::Api => "application/problem+json",
            Self::Sword => "application/xml",
            Self::Console => "text/html",
        }
    }

    /// Puts a problem document in the form that this door's clients read.
    pub(crate) fn dress(self, frame: Option<&Frame>, mut response: Response) -> Response {
        let Some(problem) = response.extensions_mut().remove::<Problem>() else { return response };
        let dressed = match (self, frame) {
            (Self::Sword, _) => sword::refusal(&problem),
            (Self::Console, Some(frame)) => frame.refusal(&problem),
            _ => return response,
        };
        let (dressed, body) = dressed.into_parts();
        response.headers_mut().extend(dressed.headers);
        response.map(|_| body)
    }

    /// SWORD clients send a whole deposit before they look for the challenge, and fail if it is cut off.
    pub(super) async fn hear_out(self, headers: &HeaderMap, body: Body) {
        if self == Self::Sword && !headers.contains_key(EXPECT) {
            let mut chunks = body.into_data_stream();
            let to_the_end = async { while let Some(Ok(_)) = chunks.next().await {} };
            let _ = tokio::time::timeout(DRAIN, to_the_end).await;
        }
    }
}
