//! Deposits and items.

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::ingest::ocfl::Depositary;
use crate::ingest::{DepositId, DepositInfo, Item, ItemDetail, ItemId, Publication, Published};
use crate::{Concern, Contractor, Error, ErrorKind, Observer, Repository, Result};

arguments! {
    /// One deposit, as it is now.
    GetDeposit {
        /// The deposit.
        id: DepositId,
    }
}

#[async_trait]
impl Operation for GetDeposit {
    type Report = ();
    type Outcome = DepositInfo;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<DepositInfo> {
        repository.deposit_info(self.id).await
    }
}

arguments! {
    /// Starts a failed deposit afresh.
    RetryDeposit {
        /// The deposit.
        id: DepositId,
    }
}

#[async_trait]
impl Operation for RetryDeposit {
    type Report = ();
    type Outcome = DepositInfo;

    fn concern(&self) -> Concern {
        Concern::Deposit(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<DepositInfo> {
        repository.ingest()?.retry_deposit(self.id).await
    }
}

arguments! {
    /// Forgets a deposit that has ended. The archive does not change.
    DeleteDeposit {
        /// The deposit.
        id: DepositId,
    }
}

#[async_trait]
impl Operation for DeleteDeposit {
    type Report = ();
    type Outcome = DepositInfo;

    fn concern(&self) -> Concern {
        Concern::Deposit(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<DepositInfo> {
        repository.ingest()?.delete_deposit(self.id).await
    }
}

arguments! {
    /// An item with its files, its rights and its history.
    GetItem {
        /// The item.
        id: ItemId,
    }
}

#[async_trait]
impl Operation for GetItem {
    type Report = ();
    type Outcome = ItemDetail;

    fn concern(&self) -> Concern {
        Concern::Item(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<ItemDetail> {
        repository.ingest()?.item_detail(self.id).await
    }
}

arguments! {
    /// Brings the DIP area in line with today's rights.
    Publish {}
}

#[async_trait]
impl Operation for Publish {
    type Report = Publication;
    type Outcome = Published;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<Publication>,
    ) -> Result<Published> {
        repository.ingest()?.publish(observer).await
    }
}

arguments! {
    /// The item that an OCFL import would add to: the one that was imported under a name, or else has it.
    GetImportedItem {
        /// The name.
        name: String,
    }
    optional {
        /// Whose it is. By default that is the caller's own contractor, or `default`.
        contractor: Option<Contractor>,
    }
}

#[async_trait]
impl Operation for GetImportedItem {
    type Report = ();
    type Outcome = Item;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Item> {
        let contractor = self.contractor.or(repository.contractor().cloned()).unwrap_or_default();
        let absent = || Error::not_found(format!("there is no item {:?}", self.name));
        if !repository.reaches(&contractor) {
            return Err(absent());
        }
        match repository.ingest()?.imported_item(&contractor, &self.name).await {
            Ok(item) if !repository.reaches(&item.contractor) => Err(absent()),
            // A contractor is told of no tombstone's author or reason.
            Err(error) if error.is(ErrorKind::Purged) && repository.contractor().is_some() => {
                Err(Error::new(ErrorKind::Purged, "its item was purged"))
            }
            outcome => outcome,
        }
    }
}
