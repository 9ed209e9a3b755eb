//! Deposits, items and entities.

use std::time::Duration;

use axum::http::{HeaderValue, Method, StatusCode, header};
use bytes::Bytes;
use dal_core::archive::{EntitySummary, EntityType};
use dal_core::backend::ByteStream;
use dal_core::ingest::{
    DepositId, DepositInfo, DepositOptions, Item, ItemDetail, ItemId, ItemQuery, Publication,
    Published, StagedFile,
};
use dal_core::operations::{DeleteDeposit, GetDeposit, GetItem, Publish, RetryDeposit};
use dal_core::{Contractor, ErrorKind, Name, Observer, Result};
use futures::stream::BoxStream;

use super::{Client, with_query};
use crate::error;
use crate::wire::headers::{
    META, MODE, REPR_DIGEST, WARNING, encoded, encoded_meta, stated_digest,
};
use crate::wire::pages::{DepositPage, EntityPage, ItemPage};

fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

fn broke_off() -> dal_core::Error {
    let message = "the download broke off. If a file has no good copy, the server's log says so";
    error(ErrorKind::Unreachable, message)
}

/// These do what the methods of [`Ingest`](dal_core::ingest::Ingest) and
/// [`Archive`](dal_core::archive::Archive) with their names do.
impl Client {
    /// Hands over a submission. Once this returns it is safe, and the server ingests it.
    pub async fn deposit(
        &self,
        content: ByteStream,
        options: DepositOptions,
    ) -> Result<DepositInfo> {
        self.decode(self.send_body(self.deposit_request(options, None)?, content).await?).await
    }

    pub(super) fn deposit_request(
        &self,
        options: DepositOptions,
        upload: Option<String>,
    ) -> Result<reqwest::RequestBuilder> {
        let right = |right: &dal_core::ingest::Right| {
            right
                .start
                .map_or(right.audience.to_string(), |start| format!("{}={start}", right.audience))
        };
        let is_named = !options.has_default_name();
        let publish = options.publish.map(|rights| {
            let is_plain = rights
                .iter()
                .all(|right| right.law.is_none() && !right.restricted && !right.withheld);
            let stated =
                rights.iter().map(right).chain(["none".into()]).collect::<Vec<_>>().join(",");
            if is_plain {
                Ok(stated)
            } else {
                Err(crate::invalid("state a law or a restriction in a premis.xml"))
            }
        });
        let query = [
            // The server's default is the token's own.
            (
                "contractor",
                text(Some(options.contractor).filter(|own| *own != Contractor::default())),
            ),
            ("name", is_named.then_some(options.name)),
            ("new", text(options.new.then_some(true))),
            ("replace", text(options.replace.then_some(true))),
            ("encoding", options.encoding),
            ("filename", Some(options.file_name.into())),
            ("packaging", Some(options.packaging)),
            ("publish", publish.transpose()?),
            ("no_publish", text(options.no_publish.then_some(true))),
            ("modified", text(options.modified)),
            ("upload", upload),
        ];
        let mut request = self.request(Method::POST, &with_query("/v1/deposits", query));
        for (name, value) in [
            (REPR_DIGEST, options.sha256.map(stated_digest)),
            (header::CONTENT_TYPE, options.content_type),
            (header::HeaderName::from_static(META), encoded_meta(&options.meta)),
            (header::HeaderName::from_static(MODE), text(options.mode)),
        ] {
            request =
                value.into_iter().fold(request, |request, value| request.header(&name, value));
        }
        Ok(request)
    }

    /// Keeps a file for a later deposit by the same contractor, and gives its reference.
    pub async fn upload(&self, contractor: &Contractor, content: ByteStream) -> Result<StagedFile> {
        let request = self.request(
            Method::POST,
            &with_query("/v1/uploads", [("contractor", text(Some(contractor)))]),
        );
        self.decode(self.send_body(request, content).await?).await
    }

    /// One deposit, as it is now.
    pub async fn deposit_info(&self, id: DepositId) -> Result<DepositInfo> {
        self.run(GetDeposit::new(id)).await
    }

    /// Waits until a deposit has ended, or has met an error that it must wait out.
    pub async fn await_deposit(&self, id: DepositId) -> Result<DepositInfo> {
        let mut pause = Duration::from_millis(10);
        loop {
            match self.deposit_info(id).await? {
                deposit if deposit.is_completed() || deposit.error.is_some() => return Ok(deposit),
                _ => tokio::time::sleep(pause).await,
            }
            pause = (pause * 3 / 2).min(Duration::from_secs(1));
        }
    }

    /// The deposits of one contractor or of all, newest first, from the one that follows `after`.
    pub fn deposits(
        &self,
        contractor: Option<Contractor>,
        mut after: Option<DepositId>,
    ) -> BoxStream<'_, Result<DepositInfo>> {
        Box::pin(async_stream::try_stream! {
            loop {
                let query = [("contractor", text(contractor.as_ref())), ("after", text(after))];
                let page: DepositPage = self.fetch(&with_query("/v1/deposits", query)).await?;
                for deposit in page.deposits {
                    yield deposit;
                }
                after = page.next;
                if after.is_none() {
                    break;
                }
            }
        })
    }

    /// Starts a failed deposit afresh.
    pub async fn retry_deposit(&self, id: DepositId) -> Result<DepositInfo> {
        self.run(RetryDeposit::new(id)).await
    }

    /// Forgets a deposit that has ended.
    pub async fn delete_deposit(&self, id: DepositId) -> Result<DepositInfo> {
        self.run(DeleteDeposit::new(id)).await
    }

    /// Moves a finished transfer from the server's user area to its ingest area.
    pub async fn submit_transfer(
        &self,
        contractor: &Contractor,
        file: &Name,
    ) -> Result<DepositInfo> {
        self.post(&with_query(
            "/v1/transfers",
            [("contractor", text(Some(contractor))), ("file", text(Some(file.as_str())))],
        ))
        .await
    }

    /// Items with their packages, in order of name.
    pub fn items(&self, mut query: ItemQuery) -> BoxStream<'_, Result<Item>> {
        Box::pin(async_stream::try_stream! {
            loop {
                let pairs = [("contractor", text(query.contractor.as_ref())), ("prefix", Some(query.prefix.clone())), ("after", text(query.after))];
                let page: ItemPage = self.fetch(&with_query("/v1/items", pairs)).await?;
                for item in page.items {
                    yield item;
                }
                query.after = page.next;
                if query.after.is_none() {
                    break;
                }
            }
        })
    }

    /// An item with its files, its rights and its history.
    pub async fn item_detail(&self, id: ItemId) -> Result<ItemDetail> {
        self.run(GetItem::new(id)).await
    }

    pub(super) async fn download(&self, path: &str, observer: &Observer<()>) -> Result<ByteStream> {
        let response = self.accept(self.send(self.request(Method::GET, path)).await?).await?;
        for warning in response.headers().get_all(WARNING) {
            observer.warn(percent_encoding::percent_decode(warning.as_bytes()).decode_utf8_lossy());
        }
        observer.progress().expect(response.content_length().unwrap_or(0));
        let (client, path, mut response) = (self.clone(), path.to_owned(), response);
        let etag = response.headers().get(header::ETAG).cloned();
        Ok(Box::pin(async_stream::try_stream! {
            let (mut received, mut asked_from) = (0, 0);
            loop {
                match (response.chunk().await, &etag) {
                    (Ok(Some(chunk)), _) => {
                        received += chunk.len() as u64;
                        yield chunk;
                    }
                    (Ok(None), _) => break,
                    (Err(_), Some(etag)) if received > asked_from => {
                        response = client.rest_of(&path, etag, received).await?;
                        asked_from = received;
                    }
                    (Err(_), _) => Err(broke_off())?,
                }
            }
        }))
    }

    /// Goes on with a download, unless what it is of has changed.
    async fn rest_of(
        &self,
        path: &str,
        etag: &HeaderValue,
        from: u64,
    ) -> Result<reqwest::Response> {
        let request = self.request(Method::GET, path).header(header::IF_RANGE, etag);
        let response = self.send(request.header(header::RANGE, format!("bytes={from}-"))).await;
        let goes_on =
            |response: &reqwest::Response| response.status() == StatusCode::PARTIAL_CONTENT;
        response.ok().filter(goes_on).ok_or_else(broke_off)
    }

    /// A package, as a tar. `observer` is told its length.
    pub async fn aip_tar(&self, address: &str, observer: &Observer<()>) -> Result<ByteStream> {
        self.download(&format!("/v1/aips/{}", encoded(address)), observer).await
    }

    /// An item's files as of a package, by default the newest, as a tar. `observer` is told its length.
    pub async fn dip_tar(
        &self,
        item: ItemId,
        package: Option<u32>,
        observer: &Observer<()>,
    ) -> Result<ByteStream> {
        self.download(
            &with_query(&format!("/v1/items/{item}/dip"), [("package", text(package))]),
            observer,
        )
        .await
    }

    /// Brings the DIP area in line with today's rights.
    pub async fn publish(&self, observer: &Observer<Publication>) -> Result<Published> {
        self.run_with(Publish::new(), observer).await
    }

    /// Puts the entities of a DCP document.
    pub async fn put_dcp(&self, document: Bytes) -> Result<Vec<EntitySummary>> {
        self.call(self.request(Method::POST, "/v1/entities").body(document)).await
    }

    /// An entity and those that `logic` chooses, as a DCP document.
    pub async fn entity_dip(
        &self,
        id: &str,
        logic: &str,
        observer: &Observer<()>,
    ) -> Result<ByteStream> {
        self.download(
            &with_query(&format!("/v1/entities/{}", encoded(id)), [("dip", text(Some(logic)))]),
            observer,
        )
        .await
    }

    /// Up to `limit` entities, and at most 1,000. `after` is the last id of the page before.
    pub async fn list_entities(
        &self,
        kind: Option<EntityType>,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<EntitySummary>> {
        let query = [("type", text(kind)), ("after", text(after)), ("limit", text(Some(limit)))];
        Ok(self.fetch::<EntityPage>(&with_query("/v1/entities", query)).await?.entities)
    }
}
