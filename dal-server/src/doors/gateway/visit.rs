//! One call's caller at one bucket. No handler reaches the store but through this.

use std::ops::Range;
use std::sync::Arc;

use dal_core::backend::ByteStream;
use dal_core::{Name, Object, Repository, Store, Version};
use futures::{StreamExt, TryStreamExt};
use s3s::dto::StreamingBlob;
use s3s::{S3ErrorCode as Code, S3Request, S3Result};
use tokio::sync::OwnedSemaphorePermit;

use super::Gateway;
use super::credentials::Signer;
use super::errors::{self, InS3, refusal};
use crate::{Caller, Role, invalid};

#[derive(Clone)]
pub(super) struct Visit {
    pub(super) gateway: Arc<Gateway>,
    pub(super) repository: Repository,
    pub(super) bucket: String,
    signer: Arc<Signer>,
}

impl Visit {
    /// With no bucket yet.
    pub(super) fn of<T>(
        gateway: &Arc<Gateway>,
        request: &S3Request<T>,
        needs: Role,
    ) -> S3Result<Self> {
        let checked = request.credentials.as_ref().map(|credentials| &credentials.access_key);
        let signer = request
            .extensions
            .get::<Arc<Signer>>()
            .filter(|own| checked == Some(&own.access_key_id));
        let signer =
            signer.ok_or_else(|| refusal(Code::AccessDenied, "the request is not signed"))?.clone();
        let Caller { role, .. } = signer.caller;
        if role < needs {
            return Err(refusal(
                Code::AccessDenied,
                format_args!("this needs the role {needs}, and the key has {role}"),
            ));
        }
        let repository = signer.caller.view_of(&gateway.repository);
        Ok(Self { gateway: gateway.clone(), repository, bucket: String::new(), signer })
    }

    /// Another contractor's is refused whether or not it is there.
    pub(super) fn at(self, bucket: &str) -> S3Result<Self> {
        if !self.repository.reaches_bucket(bucket) {
            return Err(refusal(
                Code::AccessDenied,
                "a contractor's key has only the bucket of that name",
            ));
        }
        Ok(Self { bucket: bucket.into(), ..self })
    }

    pub(super) fn store(&self) -> &Store {
        self.repository.store()
    }

    pub(super) async fn require_bucket(&self) -> S3Result<()> {
        let found = self.repository.bucket(&self.bucket).await.s3()?;
        found.map(drop).ok_or_else(|| {
            refusal(Code::NoSuchBucket, format_args!("there is no bucket {}", self.bucket))
        })
    }

    /// Before an answer which says that keys are absent. A client that syncs would delete its own.
    pub(super) async fn require_current_bucket(&self) -> S3Result<()> {
        if self.store().is_behind().await.s3()? {
            let cause = "the index is behind what is stored, and may lack keys: run `dal rebuild`";
            return Err(refusal(Code::ServiceUnavailable, cause));
        }
        self.require_bucket().await
    }

    /// A name that is not UTF-8 is listed with its escapes, and is found by them.
    pub(super) fn name_of(&self, key: &str) -> S3Result<Name> {
        let text = format!("{}/{key}", self.bucket);
        let escaped = text
            .parse()
            .ok()
            .filter(|name: &Name| name.as_str() == text && key.contains('\u{FFFD}'));
        let escaped = escaped.filter(|name| std::str::from_utf8(&name.to_bytes()).is_err());
        escaped.map_or_else(|| Name::from_bytes(text), Ok).s3()
    }

    pub(super) fn key_of(&self, name: &Name) -> String {
        let text = String::from_utf8(name.to_bytes()).unwrap_or_else(|_| name.as_str().into());
        text.split_once('/').map_or(String::new(), |(_, key)| key.into())
    }

    /// The name of a key that may be changed.
    pub(super) async fn writable(&self, key: &str) -> S3Result<Name> {
        let name = self.name_of(key)?;
        if self.repository.is_in_item(&name).await.s3()? {
            return Err(refusal(
                Code::AccessDenied,
                "the key lies in an archived item, which is read-only here",
            ));
        }
        if self.store().is_read_only() {
            return Err(refusal(Code::AccessDenied, "the store is read-only"));
        }
        Ok(name)
    }

    /// Oldest first. An item that has moved to another contractor has none.
    pub(super) async fn versions(&self, name: &Name) -> S3Result<Vec<Version>> {
        match self.repository.holds(name.as_str()).await.s3()? {
            true => self.store().versions_of(name).await.s3(),
            false => Ok(Vec::new()),
        }
    }

    /// From whichever node has the bytes.
    pub(super) async fn read(&self, object: &Object, range: Range<u64>) -> S3Result<ByteStream> {
        let error = match self.store().get_range(object.id, range.clone()).await {
            Ok(content) => return Ok(content.boxed()),
            Err(error) => error,
        };
        let node = error.node().ok_or_else(|| errors::of(error))?;
        let peer = self.gateway.peers.client(node, &self.signer.caller).await.s3()?;
        let is_whole = range == (0..object.size);
        let content = if is_whole {
            peer.get(object.id).await
        } else {
            peer.get_range(object.id, range).await
        };
        Ok(content.s3()?.boxed())
    }

    /// A place among the uploads under way.
    pub(super) fn slot(&self) -> S3Result<OwnedSemaphorePermit> {
        self.gateway.bodies.slot().map_err(|problem| refusal(Code::SlowDown, problem.detail))
    }
}

pub(super) fn bytes_of(body: Option<StreamingBlob>) -> ByteStream {
    let chunks = futures::stream::iter(body).flatten();
    chunks.map_err(|cause| invalid(format!("the body is not sound: {cause}"))).boxed()
}

/// Runs `change` as a task of its own, so that a caller who hangs up leaves nothing half done.
pub(super) async fn to_its_end<T: Send + 'static>(
    change: impl Future<Output = S3Result<T>> + Send + 'static,
) -> S3Result<T> {
    tokio::spawn(change).await.map_err(|cause| errors::of(cause.into()))?
}
