//! The conditions of reads, copies and writes.

use axum::http::HeaderMap;
use dal_core::{Error, ErrorKind, Object};
use s3s::{S3Error, S3ErrorCode as Code, S3Result};

use super::description::etag_text;
use super::errors::{not_offered, refusal};

pub(super) fn failed() -> S3Error {
    refusal(Code::PreconditionFailed, "the object is not as the request's condition says")
}

/// Clients leave the quotes out, or mark a tag as weak.
fn names(list: &str, object: &Object) -> bool {
    let own = etag_text(object);
    list.split(',')
        .map(|tag| tag.trim().trim_start_matches("W/").trim_matches('"'))
        .any(|tag| tag == "*" || tag == own)
}

/// Fails unless the object is as expected, and gives whether it is news to the sender. `prefix`
/// is what the names of the headers start with.
pub(super) fn is_news(headers: &HeaderMap, prefix: &str, object: &Object) -> S3Result<bool> {
    let text = |name: &str| {
        headers.get(format!("{prefix}if-{name}")).and_then(|value| value.to_str().ok())
    };
    let changed_since = |name: &str| {
        let time = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text(name)?).ok()?;
        Some(object.stored.as_second() > time.as_second())
    };
    let is_as_expected = text("match").map(|list| names(list, object));
    if !is_as_expected.unwrap_or_else(|| changed_since("unmodified-since") != Some(true)) {
        return Err(failed());
    }
    let is_other = text("none-match").map(|list| !names(list, object));
    Ok(is_other.or_else(|| changed_since("modified-since")).unwrap_or(true))
}

/// What a write asks of the name's current object.
#[derive(Clone)]
pub(super) enum Condition {
    Absent,
    Tagged(String),
}

impl Condition {
    pub(super) fn stated_in(headers: &HeaderMap) -> S3Result<Option<Self>> {
        let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
        match (text("if-match"), text("if-none-match")) {
            (None, None) => Ok(None),
            (Some(tags), None) => Ok(Some(Self::Tagged(tags.into()))),
            (None, Some("*")) => Ok(Some(Self::Absent)),
            _ => Err(not_offered("other conditions of a write than If-Match, or If-None-Match: *")),
        }
    }

    pub(super) fn holds(&self, current: Option<&Object>) -> bool {
        match self {
            Self::Absent => current.is_none(),
            Self::Tagged(tags) => current.is_some_and(|object| names(tags, object)),
        }
    }

    /// As [`holds`](Self::holds), with S3's errors.
    pub(super) fn require(&self, current: Option<&Object>) -> S3Result<()> {
        match (self, current) {
            (Self::Tagged(_), None) => Err(refusal(Code::NoSuchKey, "there is no such key")),
            _ => self.holds(current).then_some(()).ok_or_else(failed),
        }
    }

    /// The error of a write under a condition, if that is what stopped it.
    pub(super) fn explain(error: &Error) -> Option<S3Error> {
        error.is(ErrorKind::Conflict).then(failed)
    }
}
