//! Headers that ask for what the gateway does not do. Ignoring one would be a promise that is not kept.

use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, request::Parts};
use s3s::{S3ErrorCode, S3Result};

use super::credentials::Query;
use super::errors::{not_offered, refusal};

/// The start of a header's name, the values that ask for nothing, and what any other asks for.
const WISHES: [(&str, &[&str], &str); 10] = [
    ("x-amz-server-side-encryption", &[], "encryption"),
    ("x-amz-copy-source-server-side-encryption", &[], "encryption"),
    ("x-amz-object-lock-", &["OFF"], "Object Lock"),
    ("x-amz-bucket-object-lock-enabled", &["false"], "Object Lock"),
    ("x-amz-tagging", &["COPY", "REPLACE"], "tags"),
    ("x-amz-acl", &["private", "bucket-owner-full-control", "bucket-owner-read"], "ACLs"),
    ("x-amz-grant-", &[], "ACLs"),
    ("x-amz-write-offset-bytes", &[], "appending"),
    ("x-amz-website-redirect-location", &[], "websites"),
    ("x-amz-if-match-", &[], "conditions on a size or a time"),
];

/// The parameters of the calls that change something. `s3s` would take a call with any other, which
/// it does not know, for a plain put or delete.
const PARAMETERS: [&str; 7] =
    ["delete", "partNumber", "uploadId", "uploads", "versionId", "versioning", "x-id"];

pub(super) fn require_understood(parts: &Parts, query: &Query) -> S3Result<()> {
    let headers = parts.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
    let parameters = query.0.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
    for (name, value) in headers.chain(parameters).filter(|(_, value)| !value.is_empty()) {
        let is_harmless =
            |all: &[&str]| all.iter().any(|own| own.as_bytes().eq_ignore_ascii_case(value));
        if let Some((.., what)) = WISHES
            .iter()
            .find(|(start, harmless, _)| name.starts_with(start) && !is_harmless(harmless))
        {
            return Err(not_offered(format_args!("{what}: leave out {name}")));
        }
    }
    let is_known =
        |name: &str| PARAMETERS.contains(&name) || name.to_lowercase().starts_with("x-amz-");
    if let Some((call, _)) =
        query.0.iter().find(|(name, _)| !parts.method.is_safe() && !is_known(name))
    {
        return Err(not_offered(format_args!("?{call}")));
    }
    if parts.method == Method::PUT
        && query.get("uploadId").is_some() != query.get("partNumber").is_some()
    {
        return Err(refusal(
            S3ErrorCode::InvalidArgument,
            "a part needs both uploadId and partNumber",
        ));
    }
    let kind = parts.headers.get(CONTENT_TYPE).map(|kind| kind.as_bytes().to_ascii_lowercase());
    if parts.method == Method::POST
        && kind.is_some_and(|kind| kind.starts_with(b"multipart/form-data"))
    {
        return Err(not_offered("uploads in a form: use a presigned PUT"));
    }
    Ok(())
}
