//! Getting an object, or its headers.

use std::ops::Range;

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode};
use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::{Object, Version};
use futures::TryStreamExt;
use headers::HeaderMapExt;
use s3s::dto::{self, GetObjectInput, GetObjectOutput, HeadObjectInput, HeadObjectOutput};
use s3s::{S3Error, S3ErrorCode as Code, S3Request, S3Response, S3Result};

use super::conditions;
use super::credentials::Query;
use super::description::{self, set};
use super::errors::{InS3, custom, not_offered, refusal};
use super::visit::Visit;
use crate::http::ranges::last_modified;

const HEALTH: &str = "dal-health";

/// The current object of a key, or that of a version.
pub(super) async fn find(visit: &Visit, key: &str, version: Option<&str>) -> S3Result<Object> {
    let versions = visit.versions(&visit.name_of(key)?).await?;
    // What is stored before versioning is turned on has that id in S3.
    let version = version.filter(|id| *id != "null");
    let found = match version {
        Some(id) => {
            versions.iter().map(|own| &own.object).find(|object| object.id.to_string() == id)
        }
        None => Version::current(&versions),
    };
    if let Some(object) = found {
        return Ok(object.clone());
    }
    visit.require_current_bucket().await?;
    let mut removals =
        versions.iter().rev().filter_map(|own| own.removal).map(|removal| removal.id.to_string());
    let marker = removals.find(|own| version.is_none_or(|id| id == own));
    let mut error = match (version, &marker) {
        (None, _) => refusal(Code::NoSuchKey, "there is no such key"),
        (Some(_), None) => refusal(Code::NoSuchVersion, "the key has no such version"),
        (Some(_), Some(_)) => refusal(Code::MethodNotAllowed, "that version is a delete marker"),
    };
    if let Some(marker) = marker {
        error = with(error, &[("x-amz-delete-marker", "true"), ("x-amz-version-id", &marker)]);
    }
    Err(error)
}

fn with(mut error: S3Error, pairs: &[(&str, &str)]) -> S3Error {
    let mut headers = HeaderMap::new();
    set(&mut headers, "content-type", "application/xml");
    pairs.iter().for_each(|(name, value)| set(&mut headers, name, value));
    error.set_headers(headers);
    error
}

/// The bytes to send, and the headers to send with them.
async fn select<T>(
    visit: &Visit,
    request: &S3Request<T>,
    object: &Object,
    (range, part): (Option<dto::Range>, Option<i32>),
) -> S3Result<(Range<u64>, HeaderMap)> {
    let etag = format!("\"{}\"", description::etag_text(object));
    if !conditions::is_news(&request.headers, "", object)? {
        return Err(with(refusal(Code::NotModified, "it has not changed"), &[("etag", &etag)]));
    }
    match (part, description::parts_of(object)) {
        (None, _) | (Some(1), None | Some(1)) => {}
        (Some(_), None) => {
            return Err(custom(
                "InvalidPartNumber",
                StatusCode::RANGE_NOT_SATISFIABLE,
                "it has one part",
            ));
        }
        (Some(_), Some(_)) => return Err(not_offered("reading by part number: ask for a range")),
    }
    let is_same = request.headers.get("if-range").is_none_or(|stated| *stated == etag);
    let beyond = || {
        let error = refusal(
            Code::InvalidRange,
            format_args!("the range lies beyond its {} bytes", object.size),
        );
        with(error, &[("content-range", &format!("bytes */{}", object.size))])
    };
    let within = |range: dto::Range| {
        range.check(object.size).ok().filter(|own| !own.is_empty()).ok_or_else(beyond)
    };
    let range = range.filter(|_| is_same).map(within).transpose()?;

    let mut headers = description::headers_of(object, &Query::of(&request.uri));
    headers.typed_insert(last_modified(object));
    set(&mut headers, "etag", &etag);
    set(&mut headers, "accept-ranges", "bytes");
    set(&mut headers, "x-amz-version-id", &object.id.to_string());
    for found in visit.store().assess(std::slice::from_ref(object)).await.s3()? {
        set(&mut headers, HEALTH, found.health.as_str());
    }
    match &range {
        Some(Range { start, end }) => set(
            &mut headers,
            "content-range",
            &format!("bytes {start}-{}/{}", end - 1, object.size),
        ),
        None if request.headers.contains_key("x-amz-checksum-mode") => {
            add_checksums(&mut headers, object)
        }
        None => {}
    }
    Ok((range.unwrap_or(0..object.size), headers))
}

fn add_checksums(headers: &mut HeaderMap, object: &Object) {
    let mut sums = description::sums_of(object);
    if sums.is_empty() {
        sums.insert("sha256".into(), BASE64_STANDARD.encode(object.sha256.as_bytes()));
    }
    headers.extend(description::checksum_headers(&sums));
    set(headers, "x-amz-checksum-type", description::checksum_type(&sums).unwrap_or_default());
}

/// If a later block has no good copy, the connection is cut short of the stated length.
pub(super) async fn get(
    visit: Visit,
    request: S3Request<GetObjectInput>,
) -> S3Result<S3Response<GetObjectOutput>> {
    let input = &request.input;
    let object = find(&visit, &input.key, input.version_id.as_deref()).await?;
    let (range, headers) =
        select(&visit, &request, &object, (input.range, input.part_number)).await?;
    let content_length = Some((range.end - range.start).cast_signed());
    let bytes = visit
        .read(&object, range)
        .await?
        .inspect_err(|error| tracing::warn!("a download was cut short: {error}"));
    let (metadata, missing_meta) = description::user_metadata(&object);
    let output = GetObjectOutput {
        body: Some(s3s::Body::http_body_unsync(Body::from_stream(bytes)).into()),
        content_length,
        metadata: Some(metadata),
        missing_meta,
        ..Default::default()
    };
    Ok(S3Response::with_headers(output, headers))
}

pub(super) async fn head(
    visit: Visit,
    request: S3Request<HeadObjectInput>,
) -> S3Result<S3Response<HeadObjectOutput>> {
    let input = &request.input;
    let object = find(&visit, &input.key, input.version_id.as_deref()).await?;
    let (range, headers) =
        select(&visit, &request, &object, (input.range, input.part_number)).await?;
    let (metadata, missing_meta) = description::user_metadata(&object);
    let output = HeadObjectOutput {
        content_length: Some((range.end - range.start).cast_signed()),
        metadata: Some(metadata),
        missing_meta,
        ..Default::default()
    };
    Ok(S3Response::with_headers(output, headers))
}
