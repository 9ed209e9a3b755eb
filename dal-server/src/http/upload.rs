//! A request's body on its way into the store, within the limits on number and idle time.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{FromRequest, Request};
use axum::http::header::{CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, TRANSFER_ENCODING};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use dal_core::backend::ByteStream;
use dal_core::{Digest, ErrorKind};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Has;
use super::digests::{self, Stated};
use crate::invalid;
use crate::wire::{Answer, Problem};

/// The limits on the bodies of requests. Clones share them.
#[derive(Clone)]
pub(crate) struct Bodies {
    idle: Duration,
    max_uploads: usize,
    slots: Arc<Semaphore>,
}

impl Bodies {
    pub(crate) fn new(idle: Duration, max_uploads: usize) -> Self {
        Self { idle, max_uploads, slots: Arc::new(Semaphore::new(max_uploads)) }
    }

    /// A place among the uploads under way.
    pub(crate) fn slot(&self) -> Answer<OwnedSemaphorePermit> {
        self.slots.clone().try_acquire_owned().map_err(|_| {
            Problem::busy(format!(
                "the limit of {} uploads at once is reached: try again",
                self.max_uploads
            ))
        })
    }

    /// It ends in an error if the sender stalls or breaks off.
    pub(crate) fn watched(&self, body: Body) -> ByteStream {
        with_trailers(body, self.idle).0
    }

    /// A whole body of at most `limit` bytes.
    pub(super) async fn small(&self, body: Body, limit: usize) -> Answer<Vec<u8>> {
        whole(self.watched(body), limit).await
    }
}

pub(crate) async fn whole(mut chunks: ByteStream, limit: usize) -> Answer<Vec<u8>> {
    let mut bytes = Vec::new();
    while let Some(chunk) = chunks.try_next().await? {
        bytes.extend(chunk);
        if bytes.len() > limit {
            let detail = format!("the body is past the limit of {limit} bytes");
            return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, ErrorKind::Invalid, detail));
        }
    }
    Ok(bytes)
}

pub(crate) struct Upload {
    /// It ends in an error if the sender stalls or breaks off, or if any digest but `sha256` is wrong.
    pub(crate) body: ByteStream,
    pub(crate) size: Option<u64>,
    /// Left for the store to check, since it computes one anyway.
    pub(crate) sha256: Option<Digest>,
    pub(crate) headers: HeaderMap,
    /// To hold until the upload is stored.
    pub(crate) slot: OwnedSemaphorePermit,
}

impl Upload {
    /// Takes the body, with a check of its stated SHA-256 too.
    pub(crate) fn checked_body(&mut self) -> ByteStream {
        let (mut body, stated) =
            (std::mem::replace(&mut self.body, futures::stream::empty().boxed()), self.sha256);
        Box::pin(async_stream::try_stream! {
            let mut hasher = stated.map(|_| dal_core::Hasher::default());
            while let Some(chunk) = body.next().await.transpose()? {
                hasher.iter_mut().for_each(|hasher| hasher.update(&chunk));
                yield chunk;
            }
            digests::compare("SHA-256", hasher.map(|hasher| *hasher.finish().as_bytes()), stated.map(|stated| *stated.as_bytes()))?;
        })
    }
}

impl<D: Has<Bodies>> FromRequest<Arc<D>> for Upload {
    type Rejection = Problem;

    async fn from_request(request: Request, door: &Arc<D>) -> Answer<Self> {
        let limits = door.part();
        let (parts, body) = request.into_parts();
        let headers = parts.headers;
        if let Some(detail) = wrapping(&headers) {
            return Err(Problem::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                ErrorKind::Invalid,
                detail,
            ));
        }
        if headers.contains_key(CONTENT_RANGE) {
            return Err(Problem::bad_request("an upload must be whole, with no Content-Range"));
        }
        let stated = Stated::in_headers(&headers)?;
        let slot = limits.slot()?;
        let (size, sha256) = (body.size_hint().exact(), stated.sha256);
        let (body, trailers) = with_trailers(body, limits.idle);
        let mut body = stated.check(body);
        // Only a body in chunks can have trailers.
        if size.is_none() {
            body = digests::check_trailers(body, &headers, trailers);
        }
        Ok(Self { body, size, sha256, headers, slot })
    }
}

/// Why the body is not the file itself, if it is not. The wrapping would be preserved in its place.
fn wrapping(headers: &HeaderMap) -> Option<&'static str> {
    let is_form = |stated: &[u8]| stated.to_ascii_lowercase().starts_with(b"multipart/form-data");
    let is_coded = |codings: &HeaderValue| !codings.as_bytes().eq_ignore_ascii_case(b"chunked");
    if headers.get_all(CONTENT_ENCODING).iter().any(|coding| coding != "identity") {
        Some("send the bytes as they are to be stored, with no Content-Encoding")
    } else if headers.get_all(TRANSFER_ENCODING).iter().any(is_coded) {
        Some("send the bytes as they are to be stored, with no Transfer-Encoding but chunked")
    } else if headers.get(CONTENT_TYPE).is_some_and(|stated| is_form(stated.as_bytes())) {
        Some("send the file as the whole body, not in a form: with curl, use -X POST -T FILE")
    } else {
        None
    }
}

/// The trailers are there once the stream has ended.
fn with_trailers(mut body: Body, idle: Duration) -> (ByteStream, Arc<OnceLock<HeaderMap>>) {
    let trailers = Arc::new(OnceLock::new());
    let received = trailers.clone();
    let chunks = async_stream::try_stream! {
        let stalled = |_| invalid(format!("the upload stood still for {idle:?}, which is the limit"));
        loop {
            let next = poll_fn(|context| Pin::new(&mut body).poll_frame(context));
            let Some(frame) = tokio::time::timeout(idle, next).await.map_err(stalled)? else { break };
            match frame.map_err(|error| invalid(format!("the upload broke off: {error}")))?.into_data() {
                Ok(chunk) => yield chunk,
                Err(other) => drop(received.set(other.into_trailers().unwrap_or_default())),
            }
        }
    };
    (Box::pin(chunks), trailers)
}
