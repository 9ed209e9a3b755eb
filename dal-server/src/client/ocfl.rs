//! OCFL in and out.

use std::path::Path;

use dal_core::backend::{ByteStream, async_trait};
use dal_core::ingest::ocfl::{self, Depositary, ImportOptions, Imported};
use dal_core::ingest::{DepositId, DepositInfo, DepositOptions, Item, ItemId};
use dal_core::operations::GetImportedItem;
use dal_core::{Contractor, Observer, Result};

use super::Client;

impl Client {
    /// Validates the OCFL objects at a path of this machine, and has the server archive them, as
    /// [`ocfl::import`] says.
    pub async fn import_ocfl(
        &self,
        path: &Path,
        options: &ImportOptions,
        observer: &Observer<Imported>,
    ) -> Result<u64> {
        ocfl::import(self, path, options, observer).await
    }

    /// An item as an OCFL object, in a tar that a [`StorageRoot`](ocfl::StorageRoot) takes.
    pub async fn ocfl_tar(&self, item: ItemId) -> Result<ByteStream> {
        self.download(&format!("/v1/items/{item}/ocfl"), &Observer::default()).await
    }
}

#[async_trait]
impl Depositary for Client {
    async fn imported_item(&self, contractor: &Contractor, name: &str) -> Result<Item> {
        // The server's default is the token's own.
        let stated = Some(contractor.clone()).filter(|own| *own != Contractor::default());
        self.run(GetImportedItem::new(name.into()).contractor(stated)).await
    }

    async fn deposit_and_wait(
        &self,
        content: ByteStream,
        options: DepositOptions,
    ) -> Result<DepositInfo> {
        self.await_deposit(self.deposit(content, options).await?.id).await
    }

    async fn discard(&self, deposit: DepositId) -> Result<()> {
        self.delete_deposit(deposit).await.map(drop)
    }
}
