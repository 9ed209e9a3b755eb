//! Conditional and range requests, as RFC 9110 has them in sections 13 and 14.

use std::ops::{ControlFlow, Range};
use std::time::SystemTime;

use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use dal_core::{ErrorKind, Object};
use headers::{
    ETag, HeaderMapExt, IfMatch, IfModifiedSince, IfNoneMatch, IfUnmodifiedSince, LastModified,
};

use crate::wire::Problem;

/// What tells one state of a download from another.
pub(crate) struct Version {
    pub(crate) etag: String,
    pub(crate) modified: Option<LastModified>,
    pub(crate) size: u64,
}

impl Version {
    pub(crate) fn of(object: &Object) -> Self {
        Self { etag: etag(object), modified: Some(last_modified(object)), size: object.size }
    }

    /// The range to send, or `None` for all of it. Otherwise the answer that is given in its place.
    pub(crate) fn select(
        &self,
        method: &Method,
        headers: &HeaderMap,
    ) -> ControlFlow<Response, Option<Range<u64>>> {
        ControlFlow::Break(match select(method, headers, self) {
            Selection::Whole => return ControlFlow::Continue(None),
            Selection::Part(range) => return ControlFlow::Continue(Some(range)),
            Selection::NotModified => {
                // The length is stated since axum would otherwise state 0, which RFC 9110 forbids.
                let headers = [
                    (header::ETAG, self.etag.clone()),
                    (header::CONTENT_LENGTH, self.size.to_string()),
                ];
                (StatusCode::NOT_MODIFIED, headers).into_response()
            }
            Selection::PreconditionFailed => {
                let detail = "it is not as the request's condition says";
                Problem::new(StatusCode::PRECONDITION_FAILED, ErrorKind::Conflict, detail)
                    .into_response()
            }
            Selection::Unsatisfiable => {
                let detail = format!("the range lies beyond its {} bytes", self.size);
                let problem =
                    Problem::new(StatusCode::RANGE_NOT_SATISFIABLE, ErrorKind::Invalid, detail);
                ([(header::CONTENT_RANGE, format!("bytes */{}", self.size))], problem)
                    .into_response()
            }
        })
    }

    /// The answer that has only `range` of the bytes.
    pub(crate) fn partial(&self, range: &Range<u64>, part: Response) -> Response {
        let place = format!("bytes {}-{}/{}", range.start, range.end - 1, self.size);
        (StatusCode::PARTIAL_CONTENT, [(header::CONTENT_RANGE, place)], part).into_response()
    }
}

/// What a request for bytes comes to.
#[derive(Debug, PartialEq, Eq)]
enum Selection {
    Whole,
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    Unsatisfiable,
}

/// Whether the answer depends on the object's row.
pub(crate) fn is_selective(headers: &HeaderMap) -> bool {
    headers.keys().any(|name| name == header::RANGE || name.as_str().starts_with("if-"))
}

pub(crate) fn etag(object: &Object) -> String {
    format!("\"{}\"", object.sha256)
}

pub(crate) fn last_modified(object: &Object) -> LastModified {
    let seconds = object.stored.as_second().clamp(0, 1 << 37).cast_unsigned();
    (SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(seconds)).into()
}

fn select(method: &Method, headers: &HeaderMap, version: &Version) -> Selection {
    let (tag_text, modified) = (&version.etag, version.modified);
    let Ok(tag) = tag_text.parse::<ETag>() else { return Selection::Whole };
    let passes = match headers.typed_get::<IfMatch>() {
        Some(condition) => condition.precondition_passes(&tag),
        None => headers
            .typed_get::<IfUnmodifiedSince>()
            .zip(modified)
            .is_none_or(|(since, modified)| since.precondition_passes(modified.into())),
    };
    let is_news = match headers.typed_get::<IfNoneMatch>() {
        Some(condition) => condition.precondition_passes(&tag),
        None => headers
            .typed_get::<IfModifiedSince>()
            .zip(modified)
            .is_none_or(|(since, modified)| since.is_modified(modified.into())),
    };
    // Only an exact match counts here, of a date too.
    let is_same = headers.get(header::IF_RANGE).is_none_or(|stated| {
        stated == tag_text
            || modified.is_some()
                && headers::Header::decode(&mut [stated].into_iter()).ok() == modified
    });
    let range = headers.get(header::RANGE).filter(|_| is_same && method == Method::GET);
    match range.and_then(|range| range.to_str().ok()) {
        _ if !passes => Selection::PreconditionFailed,
        _ if !is_news => Selection::NotModified,
        Some(range) => parse(range, version.size).unwrap_or(Selection::Whole),
        None => Selection::Whole,
    }
}

/// `None` for a header that is ignored: another unit, a malformed one, or several parts.
fn parse(header: &str, size: u64) -> Option<Selection> {
    let (_, specs) =
        header.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
    // Digits past 64 bits still mean "beyond the end".
    let number = |text: &str| {
        (!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| text.parse().unwrap_or(u64::MAX))
    };
    let mut ranges = Vec::new();
    for spec in specs.split(',').map(str::trim).filter(|spec| !spec.is_empty()) {
        ranges.push(match spec.split_once('-')? {
            ("", length) if size == 0 && number(length)? > 0 => return None,
            ("", length) => size.saturating_sub(number(length)?)..size,
            (first, "") => number(first)?..size,
            (first, last) if number(first)? <= number(last)? => {
                number(first)?..number(last)?.saturating_add(1).min(size)
            }
            _ => return None,
        });
    }
    ranges.first()?;
    ranges.retain(|range| !range.is_empty());
    match &ranges[..] {
        [] => Some(Selection::Unsatisfiable),
        [only] => Some(Selection::Part(only.clone())),
        _ => None,
    }
}
