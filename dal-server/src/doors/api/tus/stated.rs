//! What the headers of a tus request say.

use axum::http::{HeaderMap, StatusCode, header::CONTENT_TYPE};
use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::backend::ByteStream;
use dal_core::{Error, ErrorKind};
use futures::TryStreamExt;
use sha2::digest::DynDigest;

use crate::wire::{Answer, Problem, tus};

pub(super) const ALGORITHMS: &str = "sha256,sha512,sha1,md5";

/// The most bytes of an upload, as of any object.
pub(super) const MAX_SIZE: u64 = 4 << 40;

const MAX_METADATA: usize = 16 << 10;

pub(super) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Answer<Option<&'a str>> {
    let wrong = |_| Problem::bad_request(format!("the header {name} is not ASCII"));
    headers.get(name).map(|value| value.to_str().map_err(wrong)).transpose()
}

pub(super) fn number(headers: &HeaderMap, name: &str) -> Answer<Option<u64>> {
    let wrong = || Problem::bad_request(format!("the header {name} is not a number of bytes"));
    let digits =
        |text: &str| text.parse().ok().filter(|_| !text.starts_with('+')).ok_or_else(wrong);
    text(headers, name)?.map(digits).transpose()
}

pub(super) fn length(headers: &HeaderMap) -> Answer<Option<u64>> {
    match number(headers, tus::LENGTH)? {
        Some(length) if length > MAX_SIZE => Err(Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            ErrorKind::Invalid,
            "an upload can be at most 4 TiB",
        )),
        length => Ok(length),
    }
}

pub(super) fn require_version(headers: &HeaderMap) -> Answer<()> {
    if text(headers, tus::RESUMABLE)? == Some(tus::VERSION) {
        return Ok(());
    }
    let detail = format!("this needs the header `Tus-Resumable: {}`", tus::VERSION);
    Err(Problem::new(StatusCode::PRECONDITION_FAILED, ErrorKind::Invalid, detail))
}

pub(super) fn has_bytes(headers: &HeaderMap) -> bool {
    headers.get(CONTENT_TYPE).is_some_and(|stated| stated == tus::MEDIA_TYPE)
}

/// `Upload-Metadata` as it was sent, and the value of its key `contractor`.
pub(super) fn metadata(headers: &HeaderMap) -> Answer<(String, Option<String>)> {
    let stated = text(headers, tus::METADATA)?.unwrap_or_default();
    if stated.len() > MAX_METADATA {
        return Err(Problem::bad_request("Upload-Metadata can be at most 16 KiB"));
    }
    let mut contractor = None;
    for pair in stated.split(',').map(str::trim).filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once(' ').unwrap_or((pair, ""));
        let wrong = |_| {
            Problem::bad_request(format!("the value of {key:?} in Upload-Metadata is not base64"))
        };
        let value = BASE64_STANDARD.decode(value).map_err(wrong)?;
        if key == "contractor" {
            contractor = Some(String::from_utf8_lossy(&value).into());
        }
    }
    Ok((stated.into(), contractor))
}

pub(super) struct Checksum {
    hasher: Box<dyn DynDigest + Send>,
    stated: Vec<u8>,
}

impl Checksum {
    pub(super) fn stated_in(headers: &HeaderMap) -> Answer<Option<Self>> {
        let Some(stated) = text(headers, tus::CHECKSUM)? else { return Ok(None) };
        let (algorithm, sum) = stated.split_once(' ').unwrap_or((stated, ""));
        let hasher: Box<dyn DynDigest + Send> = match algorithm.to_lowercase().as_str() {
            "sha256" => Box::new(sha2::Sha256::default()),
            "sha512" => Box::new(sha2::Sha512::default()),
            "sha1" => Box::new(sha1::Sha1::default()),
            "md5" => Box::new(md5::Md5::default()),
            _ => {
                return Err(Problem::bad_request(format!(
                    "the algorithm of Upload-Checksum is not one of: {ALGORITHMS}"
                )));
            }
        };
        let stated = BASE64_STANDARD
            .decode(sum)
            .map_err(|_| Problem::bad_request("Upload-Checksum is not in base64"))?;
        Ok(Some(Self { hasher, stated }))
    }

    /// The stream ends in an error unless it has this checksum.
    pub(super) fn check(self, mut body: ByteStream) -> ByteStream {
        let Self { mut hasher, stated } = self;
        Box::pin(async_stream::try_stream! {
            while let Some(chunk) = body.try_next().await? {
                hasher.update(&chunk);
                yield chunk;
            }
            let mut found = vec![0; hasher.output_size()];
            if hasher.finalize_into_reset(&mut found).is_err() || found != stated {
                Err(Error::wrong_digest("checksum", const_hex::encode(found), const_hex::encode(stated)))?;
            }
        })
    }
}
