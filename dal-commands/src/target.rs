//! Where a command's work is done: in a store that this process has open, or by a server.
//!
//! Any [operation](dal_core::operations) runs on either. What streams bytes or rows is listed here,
//! since both sides have methods of the same names for that.

use std::{ops::Range, sync::Arc};

use dal_core::archive::{Archive, EntitySummary, EntityType};
use dal_core::backend::ByteStream;
use dal_core::ingest::ocfl::Depositary;
use dal_core::ingest::{
    Bag, DepositId, DepositInfo, DepositOptions, Ingest, Item, ItemId, ItemQuery, PlaceInItem,
    SignatureFile,
};
use dal_core::{
    BeginOptions, Comparison, Container, Content, Contractor, Digest, Finding, Findings, Folder,
    ListOptions, Name, Object, ObjectId, Observer, Page, PutOptions, Repository, Result, Sought,
    Store, Transaction, TxId,
};
use futures::stream::BoxStream;

use crate::remote::{Client, Offered, ask};
use crate::sending::Sending;

#[derive(Clone)]
pub(crate) enum Target {
    Local(Arc<Local>),
    Remote(Arc<Client>),
}

pub(crate) struct Local {
    repository: Repository,
    pub(crate) store: Store,
    pub(crate) ingest: Ingest,
    archive: Archive,
}

impl Local {
    pub(crate) fn new(repository: Repository) -> Result<Self> {
        Ok(Self {
            store: repository.store().clone(),
            ingest: repository.ingest()?,
            archive: repository.archive()?,
            repository,
        })
    }
}

impl Target {
    pub(crate) async fn run<O: Offered>(&self, operation: O) -> Result<O::Outcome> {
        self.run_with(operation, &Observer::default()).await
    }

    pub(crate) async fn run_with<O: Offered>(
        &self,
        operation: O,
        observer: &Observer<O::Report>,
    ) -> Result<O::Outcome> {
        match self {
            Self::Local(local) => local.repository.run_with(operation, observer).await,
            Self::Remote(client) => {
                ask!(client => Box::pin(client.run_with(operation, observer)).await)
            }
        }
    }
}

/// Declares methods that go to a part of [`Local`], or to the client.
macro_rules! either {
    (async $($part:ident.$method:ident($($argument:ident: $type:ty),*) -> $result:ty;)+) => {
        impl Target {$(
            pub(crate) async fn $method(&self, $($argument: $type),*) -> Result<$result> {
                match self {
                    Self::Local(local) => local.$part.$method($($argument),*).await,
                    Self::Remote(client) => ask!(client => Box::pin(client.$method($($argument),*)).await),
                }
            }
        )+}
    };
    (streams $($part:ident.$method:ident($($argument:ident: $type:ty),*) -> $life:lifetime $row:ty;)+) => {
        impl Target {$(
            pub(crate) fn $method(&self, $($argument: $type),*) -> BoxStream<$life, Result<$row>> {
                match self {
                    Self::Local(local) => local.$part.$method($($argument),*),
                    Self::Remote(client) => ask!(client => client.$method($($argument),*)),
                }
            }
        )+}
    };
}

either! {
    async
    store.put_folders(folders: &[Folder], tx: Option<TxId>) -> ();
    store.get(id: ObjectId) -> Content;
    store.get_range(id: ObjectId, range: Range<u64>) -> Content;
    store.list_page(options: ListOptions) -> Page;
    store.begin_with(options: BeginOptions) -> Transaction;
    store.verify(id: ObjectId, observer: &Observer<Finding>) -> Findings;
    store.compare(files: &[Sought]) -> Vec<Comparison>;
    store.supply_original(body: ByteStream, size: u64, sha256: Digest) -> ();
    ingest.await_deposit(id: DepositId) -> DepositInfo;
    ingest.submit_transfer(contractor: &Contractor, file: &Name) -> DepositInfo;
    ingest.load_signatures(file: bytes::Bytes) -> SignatureFile;
    ingest.ocfl_tar(item: ItemId) -> ByteStream;
    ingest.place_of(object: &Object) -> Option<PlaceInItem>;
    archive.put_dcp(document: bytes::Bytes) -> Vec<EntitySummary>;
    archive.entity_dip(id: &str, logic: &str, observer: &Observer<()>) -> ByteStream;
    archive.list_entities(kind: Option<EntityType>, after: Option<&str>, limit: usize) -> Vec<EntitySummary>;
}

either! {
    streams
    store.list(prefix: &str) -> 'static Object;
    store.list_with(options: ListOptions) -> 'static Object;
    store.folders(prefix: &str, after: Option<&Name>) -> 'static Folder;
    store.containers() -> '_ Container;
    ingest.deposits(contractor: Option<Contractor>, after: Option<DepositId>) -> '_ DepositInfo;
    ingest.items(query: ItemQuery) -> '_ Item;
}

impl Target {
    pub(crate) async fn put(&self, sending: Sending<'_>, options: PutOptions) -> Result<Object> {
        match self {
            Self::Local(local) => local.store.put(sending.bytes()?, options).await,
            Self::Remote(client) if sending.path.is_none() => {
                ask!(client => Box::pin(client.put(sending.bytes()?, options)).await)
            }
            Self::Remote(client) => {
                ask!(client => Box::pin(client.put_resuming(&sending, options)).await)
            }
        }
    }

    pub(crate) async fn deposit(
        &self,
        sending: Sending<'_>,
        options: DepositOptions,
    ) -> Result<DepositInfo> {
        match self {
            Self::Local(local) => local.ingest.deposit(sending.bytes()?, options).await,
            Self::Remote(client) => {
                ask!(client => Box::pin(client.deposit_resuming(&sending, options)).await)
            }
        }
    }

    pub(crate) fn depositary(&self) -> &dyn Depositary {
        match self {
            Self::Local(local) => &local.ingest,
            Self::Remote(client) => ask!(client => &**client),
        }
    }

    pub(crate) async fn aip_tar(
        &self,
        address: &str,
        observer: &Observer<()>,
    ) -> Result<ByteStream> {
        match self {
            Self::Local(local) => Ok(as_tar(local.ingest.aip(address).await?, observer)),
            Self::Remote(client) => ask!(client => client.aip_tar(address, observer).await),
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
            Self::Remote(client) => ask!(client => client.dip_tar(item, package, observer).await),
        }
    }
}

fn as_tar(bag: Bag, observer: &Observer<()>) -> ByteStream {
    observer.progress().expect(bag.tar_size());
    bag.into_tar()
}
