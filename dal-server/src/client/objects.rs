//! Objects and transactions.

use std::{ops::Range, sync::Arc};

use axum::http::{Method, StatusCode, header};
use bytes::Bytes;
use dal_core::backend::{ByteStream, stream_of};
use dal_core::operations::{
    Commit, GetTransaction, ListTransactions, Log, Prepare, Rollback, Stat,
};
use dal_core::{
    BeginOptions, Content, Digest, ErrorKind, Event, Finding, Findings, Hasher, ListOptions,
    Object, ObjectId, ObjectInfo, Observer, Page, PutOptions, Removed, Result, Transaction, TxId,
};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::{Client, with_query};
use crate::error;
use crate::wire::headers::{IDEMPOTENCY_KEY, META, MODE, REPR_DIGEST, encoded_meta, stated_digest};
use crate::wire::pages::{ObjectPage, cursor, parse_cursor};

impl Client {
    /// Stores a stream of bytes. It fails if the server's SHA-256 is not that of what was sent.
    pub async fn put(&self, body: ByteStream, options: PutOptions) -> Result<Object> {
        let (size, request) = (options.size, self.put_request(options, None));
        let _slot = self.slots.acquire().await;
        let hasher = Arc::new(Mutex::new(Hasher::default()));
        let object: Object = self
            .decode(self.send_body(request, measured(body, size, hasher.clone()).await?).await?)
            .await?;
        match std::mem::take(&mut *hasher.lock()).finish() {
            sent if sent == object.sha256 => Ok(object),
            _ => Err(error(
                ErrorKind::Corrupt,
                format!(
                    "the bytes changed on their way to the server: purge {}, and put them again",
                    object.id
                ),
            )),
        }
    }

    pub(super) fn put_request(
        &self,
        options: PutOptions,
        upload: Option<String>,
    ) -> reqwest::RequestBuilder {
        let PutOptions { name, tx, size, sha256, modified, mode, meta, idempotency_key, .. } =
            options;
        let query = [
            ("name", Some(name.into())),
            ("upload", upload),
            ("tx", tx.map(|tx| tx.to_string())),
            ("modified", modified.map(|time| time.to_string())),
        ];
        let headers = [
            (header::CONTENT_LENGTH.as_str(), size.map(|size| size.to_string())),
            (REPR_DIGEST.as_str(), sha256.map(stated_digest)),
            (META, encoded_meta(&meta)),
            (MODE, mode.map(String::from)),
            (IDEMPOTENCY_KEY, idempotency_key),
        ]
        .map(|(name, value)| value.map(|value| (name.to_owned(), value)));
        let request = self.request(Method::POST, &with_query("/v1/objects", query));
        headers
            .into_iter()
            .flatten()
            .fold(request, |request, (name, value)| request.header(name, value))
    }

    /// Stores bytes that are in memory.
    pub async fn put_bytes(
        &self,
        bytes: impl Into<Bytes>,
        mut options: PutOptions,
    ) -> Result<Object> {
        let bytes = bytes.into();
        options.size.get_or_insert(bytes.len() as u64);
        options.sha256.get_or_insert_with(|| Digest::of(&bytes));
        self.put(stream_of(bytes), options).await
    }

    /// An object's bytes. They end in an error unless they have its SHA-256.
    pub async fn get(&self, id: ObjectId) -> Result<Content> {
        self.get_range(id, 0..u64::MAX).await
    }

    /// Part of an object's bytes. A download that breaks off goes on from there.
    pub async fn get_range(&self, id: ObjectId, range: Range<u64>) -> Result<Content> {
        let object = self.stat(id).await?.object;
        let range = range.start.min(object.size)..range.end.max(range.start).min(object.size);
        if range.is_empty() {
            return Ok(Content::new(object, range, stream::empty().boxed()));
        }
        let (client, mut left, mut response) =
            (self.clone(), range.clone(), self.part(id, &range).await?);
        let (mut hasher, sha256) =
            ((range == (0..object.size)).then(Hasher::default), object.sha256);
        let bytes = async_stream::try_stream! {
            let mut advanced = false;
            while !left.is_empty() {
                let chunk = match response.chunk().await {
                    Ok(Some(chunk)) => chunk,
                    // If the server cut it for want of a good copy, it now says so.
                    _ if std::mem::take(&mut advanced) => {
                        response = client.part(id, &left).await?;
                        continue;
                    }
                    _ => Err(error(ErrorKind::Unreachable, format!("the download from {} broke off", client.url)))?,
                };
                (left.start, advanced) = (left.start + chunk.len() as u64, true);
                hasher.iter_mut().for_each(|hasher| hasher.update(&chunk));
                if hasher.take_if(|_| left.is_empty()).is_some_and(|hasher| hasher.finish() != sha256) {
                    Err(error(ErrorKind::Corrupt, "the bytes changed on their way from the server"))?;
                }
                yield chunk;
            }
        };
        Ok(Content::new(object, range, bytes.boxed()))
    }

    async fn part(&self, id: ObjectId, range: &Range<u64>) -> Result<reqwest::Response> {
        let request = self.request(Method::GET, &format!("/v1/objects/{id}"));
        let response = self
            .send(request.header(header::RANGE, format!("bytes={}-{}", range.start, range.end - 1)))
            .await?;
        let response = self.accept(response).await?;
        let is_whole = range.start == 0 && response.content_length() == Some(range.end);
        match response.status() == StatusCode::PARTIAL_CONTENT || is_whole {
            true => Ok(response),
            false => Err(error(
                ErrorKind::Other,
                format!("something before {} ignores ranges", self.url),
            )),
        }
    }

    /// Describes an object, with its copies.
    pub async fn stat(&self, id: ObjectId) -> Result<ObjectInfo> {
        self.run(Stat::new(id)).await
    }

    /// A page of the committed objects, in order of name and then from oldest to newest.
    pub async fn list_page(&self, options: ListOptions) -> Result<Page> {
        let query = [
            ("prefix", Some(options.prefix)),
            ("after", options.after.as_ref().map(cursor)),
            ("health", options.health.map(|health| health.to_string())),
            ("at", options.at.map(|at| at.to_string())),
            ("removed", (options.removed != Removed::Hidden).then(|| options.removed.to_string())),
            ("one_level", options.one_level.then(|| "true".into())),
            ("limit", Some(options.limit.to_string())),
        ];
        let (listed, mut page): (ObjectPage, _) =
            (self.fetch(&with_query("/v1/objects", query)).await?, Page::default());
        (page.objects, page.next) = (listed.objects, listed.next.as_deref().and_then(parse_cursor));
        page.folders = listed.folders;
        Ok(page)
    }

    /// Every committed object whose name starts with `prefix`, in the same order.
    pub fn list(&self, prefix: &str) -> stream::BoxStream<'static, Result<Object>> {
        self.list_with(ListOptions::prefix(prefix))
    }

    /// The objects of every page, from the one that `options` ask for.
    pub fn list_with(
        &self,
        mut options: ListOptions,
    ) -> stream::BoxStream<'static, Result<Object>> {
        let client = self.clone();
        Box::pin(async_stream::try_stream! {
            loop {
                let page = client.list_page(options.clone()).await?;
                for object in page.objects {
                    yield object;
                }
                let Some(next) = page.next else { break };
                options.after = Some(next);
            }
        })
    }

    /// The history of an object or a container, oldest first.
    pub async fn log(&self, id: impl Into<uuid::Uuid>) -> Result<Vec<Event>> {
        self.run(Log::new(id.into())).await
    }

    /// Recomputes an object's SHA-256 on every online copy, and records the results.
    pub async fn verify(&self, id: ObjectId, observer: &Observer<Finding>) -> Result<Findings> {
        let mut findings = Findings::default();
        for finding in self.post::<Vec<Finding>>(&format!("/v1/objects/{id}/verify")).await? {
            findings.report(finding, observer);
        }
        Ok(findings)
    }

    /// Begins a transaction.
    pub async fn begin(&self) -> Result<Transaction> {
        self.begin_with(BeginOptions::default()).await
    }

    /// Begins a transaction, with options.
    pub async fn begin_with(&self, options: BeginOptions) -> Result<Transaction> {
        self.post(&format!("/v1/transactions?transient={}", options.transient)).await
    }

    /// Ends the adding of objects.
    pub async fn prepare(&self, tx: TxId) -> Result<Transaction> {
        self.run(Prepare::new(tx)).await
    }

    /// Makes a transaction's objects permanent. Safe to repeat.
    pub async fn commit(&self, tx: TxId) -> Result<Transaction> {
        self.run(Commit::new(tx)).await
    }

    /// Discards a transaction's objects. Safe to repeat.
    pub async fn rollback(&self, tx: TxId) -> Result<Transaction> {
        self.run(Rollback::new(tx)).await
    }

    /// One transaction, in any state.
    pub async fn transaction(&self, tx: TxId) -> Result<Transaction> {
        self.run(GetTransaction::new(tx)).await
    }

    /// The transactions that are open or prepared.
    pub async fn transactions(&self) -> Result<Vec<Transaction>> {
        self.run(ListTransactions::new()).await
    }
}

/// Hashes `body`, and holds its last chunk back until it has ended well with the stated size. The
/// server takes an upload as whole once it has that many bytes.
pub(super) async fn measured(
    mut body: ByteStream,
    size: Option<u64>,
    hasher: Arc<Mutex<Hasher>>,
) -> Result<ByteStream> {
    let checked = async_stream::try_stream! {
        let (mut seen, mut held) = (0, None);
        while let Some(chunk) = body.try_next().await?.filter(|_| size.is_none_or(|size| seen <= size)) {
            seen += chunk.len() as u64;
            hasher.lock().update(&chunk);
            if !chunk.is_empty() && size.is_none_or(|size| seen <= size) && let Some(earlier) = held.replace(chunk) {
                yield earlier;
            }
        }
        if let Some(size) = size.filter(|&size| size != seen) {
            Err(crate::invalid(format!("the bytes are not the {size} stated")))?;
        }
        yield held.unwrap_or_default();
    };
    // An empty body is never read by the sender, so its end is awaited here.
    let mut checked: ByteStream = checked.boxed();
    Ok(stream::iter(checked.try_next().await?.map(Ok)).chain(checked).boxed())
}
