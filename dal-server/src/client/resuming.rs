//! Puts and deposits that go on where they broke off, in this process or in a later one.

use std::time::Duration;

use axum::http::header::{CONTENT_TYPE, LOCATION};
use axum::http::{Method, StatusCode};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::{Bytes, BytesMut};
use dal_core::backend::{ByteStream, stream_of};
use dal_core::ingest::{DepositInfo, DepositOptions};
use dal_core::{Digest, ErrorKind, Hasher, Object, PutOptions, Result};
use futures::{StreamExt, TryStreamExt};
use reqwest::{RequestBuilder, Response};
use tokio::time::Instant;

use super::Client;
use crate::error;
use crate::wire::headers::IDEMPOTENCY_KEY;
use crate::wire::tus;

/// The bytes of one request. Anything shorter is sent whole.
const CHUNK: usize = 8 << 20;

/// How long it tries again while the server takes nothing.
const PATIENCE: Duration = Duration::from_secs(120);

/// How long one request may take, since a line that has dropped may never say so.
const SLOWEST: Duration = Duration::from_mins(10);

/// Bytes that can be read again from their start.
pub trait Rereadable: Send + Sync {
    /// What they are known by from one run to the next, such as a path. The bytes that the server has
    /// under it are compared before they count.
    fn key(&self) -> String;

    /// The bytes.
    fn open(&self) -> Result<ByteStream>;
}

/// A stream, in pieces of [`CHUNK`] bytes.
struct Reader {
    stream: ByteStream,
    ahead: BytesMut,
    has_ended: bool,
}

impl Reader {
    fn new(stream: ByteStream) -> Self {
        Self { stream, ahead: BytesMut::new(), has_ended: false }
    }

    /// Gives whether more than [`CHUNK`] bytes are left.
    async fn has_more(&mut self) -> Result<bool> {
        while !self.has_ended && self.ahead.len() <= CHUNK {
            match self.stream.try_next().await? {
                Some(bytes) => self.ahead.extend_from_slice(&bytes),
                None => self.has_ended = true,
            }
        }
        Ok(self.ahead.len() > CHUNK)
    }

    async fn take(&mut self, most: u64) -> Result<Bytes> {
        self.has_more().await?;
        Ok(self.ahead.split_to(most.min(CHUNK.min(self.ahead.len()) as u64) as usize).freeze())
    }

    fn is_empty(&self) -> bool {
        self.has_ended && self.ahead.is_empty()
    }

    fn into_stream(self) -> ByteStream {
        let first = stream_of(self.ahead.freeze());
        if self.has_ended { first } else { first.chain(self.stream).boxed() }
    }
}

/// What the server says that it has.
struct Kept {
    offset: u64,
    sha256: Digest,
    is_whole: bool,
}

fn header<T: std::str::FromStr>(response: &Response, name: &str) -> Result<T> {
    let parsed = response.headers().get(name).and_then(|value| value.to_str().ok()?.parse().ok());
    parsed.ok_or_else(|| {
        error(ErrorKind::Other, format!("the server's answer lacks the header {name}"))
    })
}

impl Kept {
    fn of(response: &Response) -> Result<Self> {
        let (offset, sha256) = (header(response, tus::OFFSET)?, header(response, tus::SHA256)?);
        Ok(Self { offset, sha256, is_whole: response.headers().contains_key(tus::REFERENCE) })
    }
}

/// How the bytes reach the request that stores them.
enum Carried {
    InItsBody(ByteStream),
    /// In the upload with this id, and with this SHA-256.
    Before(String, Digest),
}

/// Sending what may break off.
impl Client {
    /// As [`put`](Self::put). Past 8 MiB it waits out a server that is away for two minutes, and after a
    /// failure the next call sends only the rest.
    pub async fn put_resuming(
        &self,
        source: &dyn Rereadable,
        mut options: PutOptions,
    ) -> Result<Object> {
        if options.size.is_some_and(|size| size <= CHUNK as u64) {
            return self.put(source.open()?, options).await;
        }
        match self.carry(source).await? {
            Carried::InItsBody(body) => self.put(body, options).await,
            Carried::Before(upload, sha256) => {
                (options.size, options.sha256) = (Some(0), options.sha256.or(Some(sha256)));
                self.call(self.put_request(options, Some(upload))).await
            }
        }
    }

    /// As [`deposit`](Self::deposit), and it resumes as [`put_resuming`](Self::put_resuming) does.
    pub async fn deposit_resuming(
        &self,
        source: &dyn Rereadable,
        mut options: DepositOptions,
    ) -> Result<DepositInfo> {
        match self.carry(source).await? {
            Carried::InItsBody(content) => self.deposit(content, options).await,
            Carried::Before(upload, sha256) => {
                options.sha256.get_or_insert(sha256);
                self.call(self.deposit_request(options, Some(upload))?).await
            }
        }
    }

    fn tus(&self, method: Method, path: &str) -> RequestBuilder {
        self.request(method, path).header(tus::RESUMABLE, tus::VERSION).timeout(SLOWEST)
    }

    async fn carry(&self, source: &dyn Rereadable) -> Result<Carried> {
        if self.is_local {
            return source.open().map(Carried::InItsBody);
        }
        let key = Digest::of(source.key()).to_string();
        // The second round is for bytes that have changed, or an upload that is gone.
        for _ in 0..2 {
            let mut reader = Reader::new(source.open()?);
            if !reader.has_more().await? {
                return Ok(Carried::InItsBody(reader.into_stream()));
            }
            let begin = self.tus(Method::POST, tus::PATH).header(tus::DEFER_LENGTH, 1);
            let response = self.send(begin.header(IDEMPOTENCY_KEY, &key)).await?;
            // Such as from release 1, or a server with no archive. The whole request says what else is wrong.
            if response.status() != StatusCode::CREATED {
                return Ok(Carried::InItsBody(reader.into_stream()));
            }
            let location: String = header(&response, LOCATION.as_str())?;
            let id = location.rsplit('/').next().unwrap_or_default();
            let path = format!("{}/{id}", tus::PATH);
            let sent = self.send_rest(&path, reader, Kept::of(&response)?).await;
            match sent {
                Ok(Some(sha256)) => return Ok(Carried::Before(id.into(), sha256)),
                Err(error) if error.is(ErrorKind::Unreachable) => {
                    return Err(
                        error.context("the upload broke off, and the same command resumes it")
                    );
                }
                _ => drop(self.send(self.tus(Method::DELETE, &path)).await),
            }
            match sent {
                // The work area has no room for it, and staging may have.
                Err(error) if error.is(ErrorKind::Full) => {
                    return source.open().map(Carried::InItsBody);
                }
                other => other.map(drop)?,
            }
        }
        Err(error(
            ErrorKind::Conflict,
            "the server's part of the upload differs from the source: is it being sent twice at once?",
        ))
    }

    /// `None` if what the server has is not the start of these bytes.
    async fn send_rest(
        &self,
        path: &str,
        mut reader: Reader,
        mut kept: Kept,
    ) -> Result<Option<Digest>> {
        let (mut hasher, mut read) = (Hasher::default(), 0);
        while read < kept.offset && !reader.is_empty() {
            let bytes = reader.take(kept.offset - read).await?;
            hasher.update(&bytes);
            read += bytes.len() as u64;
        }
        if read > 0 {
            tracing::info!("The server has {} of an earlier upload.", bytesize::ByteSize(read));
        }
        while kept.sha256 == hasher.clone().finish() {
            let bytes = reader.take(u64::MAX).await?;
            if kept.is_whole {
                return Ok(bytes.is_empty().then_some(kept.sha256));
            }
            hasher.update(&bytes);
            match self.send_chunk(path, kept.offset, bytes, reader.is_empty()).await? {
                Some(now) => kept = now,
                None => break,
            }
        }
        Ok(None)
    }

    /// `None` if the upload is gone.
    async fn send_chunk(
        &self,
        path: &str,
        offset: u64,
        bytes: Bytes,
        is_last: bool,
    ) -> Result<Option<Kept>> {
        let checksum = format!("sha256 {}", BASE64_STANDARD.encode(Digest::of(&bytes).as_bytes()));
        let length = is_last.then_some(offset + bytes.len() as u64);
        let attempt = async |is_again: bool| {
            // The answer may be all that was lost.
            if is_again {
                let response = self.send(self.tus(Method::HEAD, path)).await?;
                let has_moved =
                    Kept::of(&response).is_ok_and(|kept| kept.offset != offset || kept.is_whole);
                if has_moved || response.status().is_client_error() {
                    return Ok(response);
                }
            }
            let request = self.tus(Method::PATCH, path).header(CONTENT_TYPE, tus::MEDIA_TYPE);
            let request = request.header(tus::OFFSET, offset).header(tus::CHECKSUM, &checksum);
            let request = length
                .into_iter()
                .fold(request, |request, length| request.header(tus::LENGTH, length));
            self.send(request.body(bytes.clone())).await
        };
        let (mut first_failure, mut pause) = (None::<Instant>, Duration::from_millis(250));
        loop {
            let failure = match attempt(first_failure.is_some()).await {
                Ok(response) if response.status() == StatusCode::NOT_FOUND => return Ok(None),
                Ok(response) => {
                    let may_pass = matches!(
                        response.status().as_u16(),
                        400 | 408 | 409 | 429 | 460 | 502..=504
                    );
                    match self.accept(response).await {
                        Ok(response) => return Kept::of(&response).map(Some),
                        Err(error) if may_pass => error,
                        Err(error) => return Err(error),
                    }
                }
                Err(error) => error,
            };
            if first_failure.is_none() {
                tracing::warn!(
                    "the upload broke off, and is tried again for two minutes: {failure}"
                );
            }
            if first_failure.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                return Err(error(ErrorKind::Unreachable, failure));
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_secs(4));
        }
    }
}
