//! Where a command's work is done: in a store that this process has open, or by a server.
//!
//! Both sides have methods of the same names, so a command is written once.

use std::{ops::Range, path::Path, sync::Arc};

use dal_backends::redb::RedbIndex;
use dal_core::archive::{Archive, EntitySummary, EntityType};
use dal_core::backend::ByteStream;
use dal_core::ingest::{
    Bag, DepositId, DepositInfo, DepositOptions, Ingest, Item, ItemDetail, ItemId, ItemQuery,
    LostFile, PlaceInItem, Publication, Published,
};
use dal_core::{
    Accepted, AuditOptions, BeginOptions, Comparison, Container, Content, Contractor, Digest,
    Event, Finding, Findings, Folder, ListOptions, Loss, Name, NodeId, Object, ObjectId,
    ObjectInfo, Observer, Page, PreserveOptions, Preserved, PurgeOutcome, PutOptions, Rebuilt,
    Result, RetireOptions, Sought, Status, Store, TierName, Transaction, TxId,
};
use dal_server::{Client, NewToken, ReportOptions, Token, TokenOptions, Tokens};
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use uuid::Uuid;

#[derive(Clone)]
pub(crate) enum Target {
    Local(Arc<Local>),
    Remote(Arc<Client>),
}

pub(crate) struct Local {
    pub(crate) store: Store,
    tokens: Tokens,
    pub(crate) ingest: Ingest,
    archive: Archive,
}

impl Local {
    pub(crate) fn new(ingest: Ingest) -> Self {
        let (store, archive) = (ingest.store().clone(), ingest.archive().clone());
        Self { tokens: Tokens::new(&store), store, ingest, archive }
    }
}

/// Declares methods that go to a part of [`Local`], or to the client.
macro_rules! either {
    ($($part:ident { $($method:ident($($argument:ident: $type:ty),*) -> $result:ty;)+ })+) => {
        impl Target {$($(
            pub(crate) async fn $method(&self, $($argument: $type),*) -> Result<$result> {
                match self {
                    Self::Local(local) => local.$part.$method($($argument),*).await,
                    Self::Remote(client) => Box::pin(client.$method($($argument),*)).await,
                }
            }
        )+)+}
    };
}

either! {
    store {
        put(body: ByteStream, options: PutOptions) -> Object;
        put_folders(folders: &[Folder], tx: Option<TxId>) -> ();
        get(id: ObjectId) -> Content;
        get_range(id: ObjectId, range: Range<u64>) -> Content;
        stat(id: ObjectId) -> ObjectInfo;
        list_page(options: ListOptions) -> Page;
        log(id: ObjectId) -> Vec<Event>;
        begin_with(options: BeginOptions) -> Transaction;
        prepare(tx: TxId) -> Transaction;
        commit(tx: TxId) -> Transaction;
        rollback(tx: TxId) -> Transaction;
        transactions() -> Vec<Transaction>;
        status() -> Status;
        preserve() -> Preserved;
        preserve_with(options: PreserveOptions, observer: &Observer<Container>) -> Preserved;
        verify(id: ObjectId, observer: &Observer<Finding>) -> Findings;
        audit(options: AuditOptions, observer: &Observer<Finding>) -> Findings;
        repair(observer: &Observer<Finding>) -> Findings;
        plan_repair(observer: &Observer<Finding>) -> Findings;
        add_tier(name: &TierName) -> ();
        replace_tier(name: &TierName) -> ();
        retire_tier_with(name: &TierName, options: RetireOptions, observer: &Observer<()>) -> ();
        compare(files: &[Sought]) -> Vec<Comparison>;
        supply_original(body: ByteStream, size: u64, sha256: Digest) -> ();
        accept_loss(ids: &[Uuid], reason: &str, observer: &Observer<Loss>) -> Accepted;
        forget_node(node: NodeId, observer: &Observer<Object>) -> u64;
    }
    ingest {
        purge(ids: &[ObjectId], reason: &str, observer: &Observer<PurgeOutcome>) -> u64;
        deposit(content: ByteStream, options: DepositOptions) -> DepositInfo;
        deposit_info(id: DepositId) -> DepositInfo;
        await_deposit(id: DepositId) -> DepositInfo;
        retry_deposit(id: DepositId) -> DepositInfo;
        delete_deposit(id: DepositId) -> DepositInfo;
        submit_transfer(contractor: &Contractor, file: &Name) -> DepositInfo;
        place_of(object: &Object) -> Option<PlaceInItem>;
        item_detail(id: ItemId) -> ItemDetail;
        publish(observer: &Observer<Publication>) -> Published;
    }
    archive {
        put_dcp(document: bytes::Bytes) -> Vec<EntitySummary>;
        entity_dip(id: &str, logic: &str, observer: &Observer<()>) -> ByteStream;
        list_entities(kind: Option<EntityType>, after: Option<&str>, limit: usize) -> Vec<EntitySummary>;
    }
    tokens {
        create_token(options: TokenOptions) -> NewToken;
        tokens() -> Vec<Token>;
        revoke_token(id: Uuid) -> Token;
    }
}

impl Target {
    pub(crate) fn list(&self, prefix: &str) -> BoxStream<'static, Result<Object>> {
        self.list_with(ListOptions::prefix(prefix))
    }

    pub(crate) fn list_with(&self, options: ListOptions) -> BoxStream<'static, Result<Object>> {
        match self {
            Self::Local(local) => local.store.list_with(options),
            Self::Remote(client) => client.list_with(options),
        }
    }

    pub(crate) fn folders(&self, prefix: &str) -> BoxStream<'static, Result<Folder>> {
        match self {
            Self::Local(local) => local.store.folders(prefix, None),
            Self::Remote(client) => client.folders(prefix, None),
        }
    }

    pub(crate) async fn losses(&self, limit: usize) -> Result<Vec<LostFile>> {
        match self {
            Self::Local(local) => local.ingest.losses().take(limit).try_collect().await,
            Self::Remote(client) => client.losses(limit).await,
        }
    }

    pub(crate) fn containers(&self) -> BoxStream<'_, Result<Container>> {
        match self {
            Self::Local(local) => local.store.containers(),
            Self::Remote(client) => client.containers(),
        }
    }

    pub(crate) fn deposits(
        &self,
        contractor: Option<Contractor>,
    ) -> BoxStream<'_, Result<DepositInfo>> {
        match self {
            Self::Local(local) => local.ingest.deposits(contractor, None),
            Self::Remote(client) => client.deposits(contractor, None),
        }
    }

    pub(crate) fn items(&self, query: ItemQuery) -> BoxStream<'_, Result<Item>> {
        match self {
            Self::Local(local) => local.ingest.items(query),
            Self::Remote(client) => client.items(query),
        }
    }

    pub(crate) async fn aip_tar(
        &self,
        address: &str,
        observer: &Observer<()>,
    ) -> Result<ByteStream> {
        match self {
            Self::Local(local) => Ok(as_tar(local.ingest.aip(address).await?, observer)),
            Self::Remote(client) => client.aip_tar(address, observer).await,
        }
    }

    pub(crate) async fn dip_tar(
        &self,
        item: ItemId,
        package: Option<u32>,
        observer: &Observer<()>,
    ) -> Result<ByteStream> {
        match self {
            Self::Local(local) => Ok(as_tar(local.ingest.dip(item, package).await?, observer)),
            Self::Remote(client) => client.dip_tar(item, package, observer).await,
        }
    }

    pub(crate) async fn report(&self, options: ReportOptions) -> Result<ByteStream> {
        match self {
            Self::Local(local) => {
                dal_server::report(&local.store, Some(&local.ingest), options).await
            }
            Self::Remote(client) => client.report(options).await,
        }
    }

    /// The scratch index goes in the store's `folder`, since the system's temporary one may be small.
    pub(crate) async fn check_rebuild(
        &self,
        folder: &Path,
        observer: &Observer<Container>,
    ) -> Result<Rebuilt> {
        match self {
            Self::Local(local) => {
                let scratch = tempfile::tempdir_in(folder).or_else(|_| tempfile::tempdir())?;
                local
                    .store
                    .check_rebuild(
                        Arc::new(RedbIndex::new(scratch.path().join("index.redb"))),
                        observer,
                    )
                    .await
            }
            Self::Remote(client) => client.check_rebuild(observer).await,
        }
    }
}

fn as_tar(bag: Bag, observer: &Observer<()>) -> ByteStream {
    observer.progress().expect(bag.tar_size());
    bag.into_tar()
}
