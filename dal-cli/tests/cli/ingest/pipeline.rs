//! The pipeline on a store in memory, for tests that make thousands of deposits.

use std::sync::Arc;

use dal_backends::memory::{MemoryIndex, MemoryStaging, MemoryTier};
use dal_core::archive::Archive;
use dal_core::backend::stream_of;
use dal_core::ingest::{Areas, DepositInfo, DepositOptions, Ingest};
use dal_core::{Role, Store, Tier};

use crate::desk::Desk;

pub(super) struct Pipeline(pub(super) Ingest);

impl Pipeline {
    /// Its areas are where the desk's own store would have them.
    pub(super) async fn at(desk: &Desk) -> Self {
        let tier = Tier::new(
            "vault".parse().unwrap(),
            Role::Preservation,
            Arc::new(MemoryTier::default()),
        );
        let builder =
            Store::builder(Arc::new(MemoryStaging::default()), Arc::new(MemoryIndex::default()));
        let store = builder.tier(tier).init().await.unwrap();
        Self(
            Ingest::builder(Archive::new(&store), Areas::within(desk.path("dal-store/areas")))
                .build(),
        )
    }

    pub(super) async fn deposit(&self, bytes: Vec<u8>, options: DepositOptions) -> DepositInfo {
        let id = self.0.deposit(stream_of(bytes), options).await.unwrap().id;
        self.0.await_deposit(id).await.unwrap();
        self.0.delete_deposit(id).await.unwrap()
    }
}
