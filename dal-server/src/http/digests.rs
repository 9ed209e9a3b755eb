//! The digests that a request states, and the one that a response does.

use std::sync::{Arc, OnceLock};

use axum::http::HeaderMap;
use axum::http::header::TRAILER;
use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::backend::ByteStream;
use dal_core::{Digest, Error, Result};
use futures::TryStreamExt;
use sha2::Digest as _;

use crate::invalid;

#[derive(Default)]
pub(super) struct Stated {
    pub(super) sha256: Option<Digest>,
    sha512: Option<[u8; 64]>,
    md5: Option<[u8; 16]>,
}

impl Stated {
    /// A header with no digest that can be checked is refused, since its sender counts on a check.
    pub(super) fn in_headers(headers: &HeaderMap) -> Result<Self> {
        let mut stated = Self::default();
        for header in ["repr-digest", "content-digest", "digest"] {
            let values: Vec<_> = headers
                .get_all(header)
                .iter()
                .map(|value| String::from_utf8_lossy(value.as_bytes()))
                .collect();
            let mut checkable = values.is_empty();
            for member in values.iter().flat_map(|value| value.split(',')) {
                let (algorithm, value) = member.split_once('=').unwrap_or_default();
                let value = value.split(';').next().unwrap_or_default().trim().trim_matches(':');
                checkable |= stated.add(header, &algorithm.trim().to_ascii_lowercase(), value)?;
            }
            if !checkable {
                return Err(invalid(format!(
                    "{header} must have sha-256, sha-512 or md5, like sha-256=:BASE64:"
                )));
            }
        }
        for value in headers.get_all("content-md5") {
            stated.add("content-md5", "md5", value.to_str().unwrap_or_default().trim())?;
        }
        Ok(stated)
    }

    /// Gives whether the algorithm is known.
    fn add(&mut self, header: &str, algorithm: &str, value: &str) -> Result<bool> {
        fn set<const N: usize, T: From<[u8; N]> + PartialEq + Copy>(
            slot: &mut Option<T>,
            text: &str,
        ) -> Result<(), &'static str> {
            let base64 = || BASE64_STANDARD.decode(text).ok()?.try_into().ok();
            let digest: [u8; N] = const_hex::decode_to_array(text)
                .ok()
                .or_else(base64)
                .ok_or("is neither base64 nor hex of the right length")?;
            if *slot.get_or_insert(digest.into()) == digest.into() {
                Ok(())
            } else {
                Err("differs from another that is stated")
            }
        }
        let added = match algorithm {
            "sha-256" => set(&mut self.sha256, value),
            "sha-512" => set(&mut self.sha512, value),
            "md5" => set(&mut self.md5, value),
            _ => return Ok(false),
        };
        added
            .map(|()| true)
            .map_err(|fault| invalid(format!("the {algorithm} in {header} {fault}")))
    }

    /// Ends `body` in an error unless it has the stated SHA-512 and MD5.
    pub(super) fn check(self, mut body: ByteStream) -> ByteStream {
        let Self { sha512, md5, .. } = self;
        if sha512.is_none() && md5.is_none() {
            return body;
        }
        Box::pin(async_stream::try_stream! {
            let (mut as_sha512, mut as_md5) = (sha512.map(|_| sha2::Sha512::new()), md5.map(|_| md5::Md5::new()));
            while let Some(chunk) = body.try_next().await? {
                as_sha512.iter_mut().for_each(|hasher| hasher.update(&chunk));
                as_md5.iter_mut().for_each(|hasher| hasher.update(&chunk));
                yield chunk;
            }
            compare("SHA-512", as_sha512.map(|hasher| hasher.finalize().into()), sha512)?;
            compare("MD5", as_md5.map(|hasher| hasher.finalize().into()), md5)?;
        })
    }
}

/// Ends `body` in an error unless it has the digests that its `trailers` state.
///
/// The slower algorithms run only if the `Trailer` header announces a digest.
pub(super) fn check_trailers(
    mut body: ByteStream,
    headers: &HeaderMap,
    trailers: Arc<OnceLock<HeaderMap>>,
) -> ByteStream {
    let names =
        headers.get_all(TRAILER).iter().map(|names| String::from_utf8_lossy(names.as_bytes()));
    let names = names.collect::<String>().to_ascii_lowercase();
    let is_announced = names.contains("digest") || names.contains("content-md5");
    Box::pin(async_stream::try_stream! {
        let mut as_sha256 = sha2::Sha256::new();
        let mut others = is_announced.then(|| (sha2::Sha512::new(), md5::Md5::new()));
        while let Some(chunk) = body.try_next().await? {
            as_sha256.update(&chunk);
            if let Some((as_sha512, as_md5)) = &mut others {
                as_sha512.update(&chunk);
                as_md5.update(&chunk);
            }
            yield chunk;
        }
        let Stated { sha256, sha512, md5 } = trailers.get().map(Stated::in_headers).transpose()?.unwrap_or_default();
        compare("SHA-256", Some(as_sha256.finalize().into()), sha256.map(|stated| *stated.as_bytes()))?;
        match others {
            Some((as_sha512, as_md5)) => {
                compare("SHA-512", Some(as_sha512.finalize().into()), sha512)?;
                compare("MD5", Some(as_md5.finalize().into()), md5)?;
            }
            None if sha512.is_some() || md5.is_some() => {
                Err(invalid("a trailer with sha-512 or md5 must be announced in the Trailer header"))?;
            }
            None => {}
        }
    })
}

pub(super) fn compare<const N: usize>(
    algorithm: &str,
    found: Option<[u8; N]>,
    stated: Option<[u8; N]>,
) -> Result<()> {
    match found.zip(stated).filter(|(found, stated)| found != stated) {
        Some((found, stated)) => {
            let (found, stated) = (const_hex::encode(found), const_hex::encode(stated));
            Err(Error::wrong_digest(algorithm, found, stated))
        }
        None => Ok(()),
    }
}
