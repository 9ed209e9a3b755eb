//! Comparing files with the store, and dealing with what is lost.

use std::sync::Arc;

use axum::http::{Method, header};
use dal_core::backend::ByteStream;
use dal_core::ingest::{LostFile, PlaceInItem};
use dal_core::operations::{AcceptLoss, Compare, ListLosses, PlaceOf};
use dal_core::{Accepted, Comparison, Digest, ErrorKind, Loss, Object, Observer, Result, Sought};
use uuid::Uuid;

use super::Client;
use super::objects::measured;
use crate::error;
use crate::wire::headers::{REPR_DIGEST, stated_digest};

/// About the most JSON in one request, which is well within what the server takes.
const REQUEST_BYTES: usize = 3 << 20;

impl Client {
    /// Whether each of `files` is stored, and how safely, in the same order. No content is sent.
    pub async fn compare(&self, files: &[Sought]) -> Result<Vec<Comparison>> {
        let (mut found, mut batch, mut bytes) = (Vec::new(), Vec::new(), 0);
        for (at, file) in files.iter().enumerate() {
            bytes += serde_json::json!(file).to_string().len();
            batch.push(file.clone());
            if bytes >= REQUEST_BYTES || at + 1 == files.len() {
                found.extend(self.run(Compare::new(std::mem::take(&mut batch))).await?);
                bytes = 0;
            }
        }
        match found.len() == files.len() {
            true => Ok(found),
            false => Err(error(ErrorKind::Other, "the server did not answer for every file")),
        }
    }

    /// Up to `limit` of the lost objects, and at most 1,000, each with its item.
    pub async fn losses(&self, limit: usize) -> Result<Vec<LostFile>> {
        self.run(ListLosses::new().limit(Some(limit))).await
    }

    /// The item that an object is of, if any, and its path there.
    pub async fn place_of(&self, object: &Object) -> Result<Option<PlaceInItem>> {
        Ok(self.run(PlaceOf::new(object.id)).await?.item)
    }

    /// Gives the next [`repair`](Self::repair) a file to heal lost objects from.
    pub async fn supply_original(&self, body: ByteStream, size: u64, sha256: Digest) -> Result<()> {
        let request = self
            .request(Method::POST, "/v1/originals")
            .header(header::CONTENT_LENGTH, size)
            .header(REPR_DIGEST, stated_digest(sha256));
        let body = measured(body, Some(size), Arc::default()).await?;
        self.accept(self.send_body(request, body).await?).await.map(drop)
    }

    /// Gives up lost objects, or lost containers with their objects, so that audits pass again.
    pub async fn accept_loss(
        &self,
        ids: &[Uuid],
        reason: &str,
        observer: &Observer<Loss>,
    ) -> Result<Accepted> {
        self.run_with(AcceptLoss::new(ids.into(), reason.into()), observer).await
    }
}
