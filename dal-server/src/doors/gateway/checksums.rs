//! S3's checksums: computing them as a body passes, and comparing them with what its sender stated.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode};
use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::backend::ByteStream;
use dal_core::{Error, ErrorKind};
use futures::StreamExt;
use parking_lot::Mutex;
use s3s::crypto::{Checksum, Crc32, Crc32c, Crc64Nvme, Md5, Sha1, Sha256};
use s3s::{S3Error, S3ErrorCode as Code, S3Result, TrailingHeaders};
use sha2::Digest;

use super::errors::{self, custom, not_offered, refusal};
use crate::invalid;

/// What the name of a checksum's header starts with. The algorithm follows.
pub(super) const HEADER: &str = "x-amz-checksum-";

pub(super) const MD5: &str = "md5";

/// In base64, by algorithm in lower case.
pub(super) type Sums = BTreeMap<String, String>;

trait Summer: Send {
    fn add(&mut self, bytes: &[u8]);
    fn sum(self: Box<Self>) -> Vec<u8>;
}

struct OfS3<C>(C);

impl<C: Checksum + Send> Summer for OfS3<C> {
    fn add(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn sum(self: Box<Self>) -> Vec<u8> {
        self.0.finalize().as_ref().into()
    }
}

impl Summer for sha2::Sha512 {
    fn add(&mut self, bytes: &[u8]) {
        self.update(bytes);
    }

    fn sum(self: Box<Self>) -> Vec<u8> {
        self.finalize().to_vec()
    }
}

fn summer(algorithm: &str) -> S3Result<Box<dyn Summer>> {
    Ok(match algorithm {
        "crc32" => Box::new(OfS3(Crc32::new())),
        "crc32c" => Box::new(OfS3(Crc32c::new())),
        "crc64nvme" => Box::new(OfS3(Crc64Nvme::new())),
        "sha1" => Box::new(OfS3(Sha1::new())),
        "sha256" => Box::new(OfS3(Sha256::new())),
        "sha512" => Box::new(sha2::Sha512::new()),
        MD5 => Box::new(OfS3(Md5::new())),
        other => return Err(not_offered(format_args!("the checksum {other:?}"))),
    })
}

/// The algorithm that a request asks to have computed, in lower case.
pub(super) fn asked_for(headers: &HeaderMap) -> S3Result<Option<String>> {
    let stated =
        headers.get("x-amz-checksum-algorithm").or(headers.get("x-amz-sdk-checksum-algorithm"));
    let algorithm = stated.map(|name| name.to_str().unwrap_or_default().to_lowercase());
    algorithm.map(|algorithm| summer(&algorithm).map(|_| algorithm)).transpose()
}

/// The checksums in headers or trailers.
pub(super) fn stated(headers: &HeaderMap) -> Sums {
    let sum = |(name, value): (&axum::http::HeaderName, &axum::http::HeaderValue)| {
        let algorithm = name
            .as_str()
            .strip_prefix(HEADER)
            .filter(|own| !["algorithm", "type", "mode"].contains(own))?;
        Some((algorithm.into(), value.to_str().unwrap_or_default().into()))
    };
    headers.iter().filter_map(sum).collect()
}

/// The checksum of checksums, in bytes.
pub(super) fn of_parts<'a>(
    algorithm: &str,
    parts: impl Iterator<Item = &'a Sums>,
) -> S3Result<Vec<u8>> {
    let mut summer = summer(algorithm)?;
    parts.filter_map(|sums| sums.get(algorithm)).for_each(|sum| summer.add(&bytes_of(sum)));
    Ok(summer.sum())
}

pub(super) fn bytes_of(sum: &str) -> Vec<u8> {
    BASE64_STANDARD.decode(sum).unwrap_or_default()
}

pub(super) fn mismatch(algorithm: &str) -> S3Error {
    refusal(
        Code::BadDigest,
        format_args!("the bytes do not have the stated {}", algorithm.to_uppercase()),
    )
}

/// What to compute of a body, and what that must come to.
#[derive(Default)]
pub(super) struct Checks {
    summers: BTreeMap<String, Box<dyn Summer>>,
    stated: Vec<(String, String)>,
    /// The algorithms whose checksums follow the body.
    trailing: Vec<String>,
    trailers: Option<TrailingHeaders>,
    pub(super) size: Option<u64>,
    /// The algorithms that the sender has named, and so will want to be told of.
    pub(super) named: Vec<String>,
}

impl Checks {
    pub(super) fn stated_in(
        headers: &HeaderMap,
        trailers: Option<TrailingHeaders>,
    ) -> S3Result<Self> {
        let mut checks = Self { trailers, ..Self::default() };
        for (algorithm, sum) in stated(headers) {
            checks.name(&algorithm)?;
            checks.expect(algorithm, sum, Code::InvalidRequest)?;
        }
        if let Some(sum) = headers.get("content-md5") {
            checks.expect(
                MD5.into(),
                sum.to_str().unwrap_or_default().into(),
                Code::InvalidDigest,
            )?;
        }
        let announced =
            headers.get("x-amz-trailer").and_then(|names| names.to_str().ok()).unwrap_or_default();
        for name in announced.to_lowercase().split(',') {
            if let Some(algorithm) = name.trim().strip_prefix(HEADER) {
                checks.name(algorithm)?;
                checks.trailing.push(algorithm.into());
            }
        }
        asked_for(headers)?.map_or(Ok(()), |algorithm| checks.name(&algorithm))?;
        Ok(checks)
    }

    pub(super) fn compute(&mut self, algorithm: &str) -> S3Result<()> {
        self.summers.insert(algorithm.into(), summer(algorithm)?);
        Ok(())
    }

    pub(super) fn name(&mut self, algorithm: &str) -> S3Result<()> {
        self.named.push(algorithm.into());
        self.compute(algorithm)
    }

    /// `code` is for a text that can be no such checksum.
    pub(super) fn expect(&mut self, algorithm: String, sum: String, code: Code) -> S3Result<()> {
        if bytes_of(&sum).len() != summer(&algorithm)?.sum().len() {
            return Err(refusal(
                code,
                format_args!("the stated {} is none in base64", algorithm.to_uppercase()),
            ));
        }
        self.compute(&algorithm)?;
        self.stated.push((algorithm, sum));
        Ok(())
    }

    /// The body then ends in an error unless it is as stated.
    pub(super) fn on(mut self, mut body: ByteStream) -> (ByteStream, Received) {
        let received = Received::default();
        let outcome = received.0.clone();
        let checked = async_stream::try_stream! {
            let mut size = 0;
            while let Some(chunk) = body.next().await.transpose()? {
                size += chunk.len() as u64;
                self.summers.values_mut().for_each(|summer| summer.add(&chunk));
                yield chunk;
            }
            let is_sound = outcome.lock().insert(self.conclude(size)).is_ok();
            is_sound.then_some(()).ok_or_else(|| invalid("the body is not as stated"))?;
        };
        (Box::pin(checked), received)
    }

    fn conclude(mut self, size: u64) -> S3Result<Sums> {
        if self.size.is_some_and(|stated| stated != size) {
            return Err(refusal(Code::IncompleteBody, "the body does not have its stated length"));
        }
        let trailers = self.trailers.and_then(|trailers| trailers.read(stated)).unwrap_or_default();
        if let Some(absent) = self.trailing.iter().find(|own| !trailers.contains_key(*own)) {
            return Err(refusal(
                Code::IncompleteBody,
                format_args!("the announced {absent} did not follow the body"),
            ));
        }
        self.stated.extend(trailers);
        let sums: Sums = self
            .summers
            .into_iter()
            .map(|(name, own)| (name, BASE64_STANDARD.encode(own.sum())))
            .collect();
        match self.stated.iter().find(|(algorithm, sum)| sums.get(algorithm) != Some(sum)) {
            Some((algorithm, _)) => Err(mismatch(algorithm)),
            None => Ok(sums),
        }
    }
}

/// How a body has ended, once it has.
#[derive(Clone, Default)]
pub(super) struct Received(Arc<Mutex<Option<S3Result<Sums>>>>);

impl Received {
    pub(super) fn sums(&self) -> Sums {
        self.0
            .lock()
            .as_ref()
            .and_then(|outcome| outcome.as_ref().ok())
            .cloned()
            .unwrap_or_default()
    }

    /// The error to give for whatever failed while it read the body.
    pub(super) fn explain(&self, error: Error) -> S3Error {
        if let Some(Err(own)) = self.0.lock().take() {
            return own;
        }
        // `s3s` has no public types for these.
        let said = error.to_string();
        match error.kind() {
            ErrorKind::Invalid if said.contains("Sha256Mismatch") => custom(
                "XAmzContentSHA256Mismatch",
                StatusCode::BAD_REQUEST,
                "the bytes do not have the signed SHA-256",
            ),
            ErrorKind::Invalid if said.contains("SignatureMismatch") => {
                refusal(Code::SignatureDoesNotMatch, "a chunk does not have its signature")
            }
            ErrorKind::Invalid if said.contains("stood still") => {
                refusal(Code::RequestTimeout, said)
            }
            _ => errors::of(error),
        }
    }
}
