//! Correcting items, and purging them.

use std::collections::BTreeMap;

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::ingest::{CorrectedItem, ItemId, PurgedItem, Right};
use crate::{Concern, Contractor, Error, Observer, PurgeOutcome, Repository, Result};

arguments! {
    /// Amends an item's description.
    DescribeItem {
        /// The item.
        id: ItemId,
    }
    optional {
        /// The keys to add or to replace.
        set: BTreeMap<String, String>,
        /// The keys to take away.
        unset: Vec<String>,
    }
}

#[async_trait]
impl Operation for DescribeItem {
    type Report = ();
    type Outcome = CorrectedItem;

    fn concern(&self) -> Concern {
        Concern::Item(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<CorrectedItem> {
        repository.ingest()?.describe_item(self.id, self.set, self.unset).await
    }
}

arguments! {
    /// Gives an item another name.
    RenameItem {
        /// The item.
        id: ItemId,
        /// Its new name.
        name: String,
    }
}

#[async_trait]
impl Operation for RenameItem {
    type Report = ();
    type Outcome = CorrectedItem;

    fn concern(&self) -> Concern {
        Concern::Item(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<CorrectedItem> {
        repository.ingest()?.rename_item(self.id, &self.name).await
    }
}

arguments! {
    /// Gives an item to another contractor.
    MoveItem {
        /// The item.
        id: ItemId,
        /// Whose it is to be.
        contractor: Contractor,
    }
}

#[async_trait]
impl Operation for MoveItem {
    type Report = ();
    type Outcome = CorrectedItem;

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<CorrectedItem> {
        repository.ingest()?.move_item(self.id, self.contractor).await
    }
}

arguments! {
    /// Publishes an item for these audiences, and for no others.
    PublishItem {
        /// The item.
        id: ItemId,
        /// Each is `public` or `institution`, perhaps with the end of an embargo: `public=2031-05-01`.
        audiences: Vec<String>,
    }
}

#[async_trait]
impl Operation for PublishItem {
    type Report = ();
    type Outcome = CorrectedItem;

    fn concern(&self) -> Concern {
        Concern::Item(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<CorrectedItem> {
        if self.audiences.iter().all(|audience| audience.trim().is_empty()) {
            return Err(Error::invalid("name an audience, or withdraw the item"));
        }
        let rights = Right::parse_list(&self.audiences.join(","))?;
        repository.ingest()?.publish_item(self.id, rights).await
    }
}

arguments! {
    /// Takes an item out of the DIP area, for every audience.
    WithdrawItem {
        /// The item.
        id: ItemId,
    }
}

#[async_trait]
impl Operation for WithdrawItem {
    type Report = ();
    type Outcome = CorrectedItem;

    fn concern(&self) -> Concern {
        Concern::Item(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<CorrectedItem> {
        repository.ingest()?.publish_item(self.id, Vec::new()).await
    }
}

arguments! {
    /// Removes all of an item for good, and leaves a tombstone.
    PurgeItem {
        /// The item.
        id: ItemId,
        /// Why. It is kept for ever.
        reason: String,
    }
}

#[async_trait]
impl Operation for PurgeItem {
    type Report = PurgeOutcome;
    type Outcome = PurgedItem;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<PurgedItem> {
        repository.ingest()?.purge_item(self.id, &self.reason, observer).await
    }
}
