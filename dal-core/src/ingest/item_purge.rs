//! Purging a whole item.
//!
//! The order is: withdraw it, forget its deposits, purge its objects, erase its facts, and record its
//! tombstone. Until that last step it can still be named, so a purge that is cut off is asked for again.

use futures::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::items::ChangeKind;
use super::services::settle_claim;
use super::{DepositStatus, Ingest, ItemId, ItemTombstone, Package};
use crate::store::Erasure;
use crate::{Error, ErrorKind, Observer, PurgeOutcome, Result, TierName};

/// What became of a purged item.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PurgedItem {
    /// Its tombstone.
    #[serde(flatten)]
    pub tombstone: ItemTombstone,
    /// How many objects were purged with it.
    pub objects: u64,
    /// The tiers that may still hold something of it, and `staging` for another node's.
    pub pending: Vec<TierName>,
}

/// Purging items.
impl Ingest {
    /// Removes an item for good: its objects, its names, its description, its entities and its
    /// history, from staging, the tiers and the areas. It leaves a tombstone, and reports each object's.
    ///
    /// Purging it again retries what is pending, and takes what another history of the store has added.
    pub async fn purge_item(
        &self,
        id: ItemId,
        reason: &str,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<PurgedItem> {
        let id = match self.item(id).await {
            Err(error) if error.is(ErrorKind::Purged) => id,
            item => item?.id,
        };
        // Whatever would refuse the purge does so before anything has changed.
        let quiet = Observer::default().on_warning(drop);
        self.store.purge_objects(&[], reason, Erasure::default(), &quiet).await?;
        let _alone = self.parts.running.lock_item(id).await;
        settle_claim(self, id).await?;
        self.finish_purges(observer).await?;
        let packages = self.items.packages(id).await?;
        self.require_all_here(&packages).await?;

        self.withdraw_for_good(id).await?;
        self.forget_deposits(id, &packages, observer).await?;
        let cluster = self.items.cluster(id, &packages).await?;
        for failure in self.archive().remove_copies(&cluster).await {
            observer.warn(failure.context("the item's entities remain in a store of their own"));
        }
        let objects = self.items.objects_left(&packages).await?;
        for contractor in self.items.all_names(id).await?.1 {
            for (_, sha256) in &objects {
                self.parts.uploads.delete(&contractor, *sha256).await?;
            }
        }

        let new = ItemTombstone {
            id,
            time: self.store.now(),
            who: self.store.who().into(),
            reason: reason.into(),
        };
        let tombstone = self.items.tombstone(id).await?.unwrap_or(new);
        let erasure = self.items.erasure(&packages, &cluster, &tombstone).await?;
        let ids: Vec<_> = objects.iter().map(|(id, _)| *id).collect();
        let left = self.store.purge_objects(&ids, reason, erasure, observer).await;
        let again =
            format!("item {id} is withdrawn, and its purge is not finished, so run it again");
        let left = left.map_err(|error| error.context(again))?;
        // Staging alone would lose the tombstone and the marks to a restore.
        let quiet = Observer::default().on_warning(drop);
        if let Err(error) = self.store.preserve_with(Default::default(), &quiet).await {
            observer.warn(
                error.context("the item's tombstone may be only in staging, so run `dal preserve`"),
            );
        }
        let pending = left.places.into_iter().collect();
        Ok(PurgedItem { tombstone, objects: ids.len() as u64, pending })
    }

    /// Only a node rewrites what is in its own staging, and only it clears its work area.
    async fn require_all_here(&self, packages: &[Package]) -> Result<()> {
        for package in packages {
            if let Some(deposit) = self.find_deposit(package.deposit).await?
                && !deposit.is_completed()
            {
                let id = deposit.id;
                return Err(Error::refused(format!(
                    "deposit {id} of the item has not ended: run `dal deposit retry {id}`"
                )));
            }
        }
        let ids: Vec<_> =
            self.items.objects_left(packages).await?.into_iter().map(|(id, _)| id).collect();
        match self.store.other_node_with(&ids).await? {
            Some(node) => Err(Error::refused(format!(
                "some of the item is in the staging of node {node}: run `dal preserve` there first"
            ))),
            None => Ok(()),
        }
    }

    async fn withdraw_for_good(&self, id: ItemId) -> Result<()> {
        if !self.item_rights(id).await?.is_empty() {
            let withdrawal = ChangeKind::Rights { rights: Vec::new() };
            self.items.record_change(&self.item(id).await?, withdrawal).await?;
        }
        self.publisher().take_down_all_of(id).await
    }

    /// A restored index can have them again.
    pub(super) async fn forget_deposits_of_purged_items(&self) -> Result<()> {
        let mut deposits = self.deposits(None, None);
        while let Some(deposit) = deposits.try_next().await? {
            if let Some(item) = deposit.item.filter(|_| deposit.status == DepositStatus::Archived)
                && self.items.tombstone(item).await?.is_some()
            {
                self.clear_work_area(deposit.id).await?;
                self.forget_deposit(deposit.id).await?;
            }
        }
        Ok(())
    }

    async fn forget_deposits<T>(
        &self,
        id: ItemId,
        packages: &[Package],
        observer: &Observer<T>,
    ) -> Result<()> {
        for package in packages {
            self.clear_work_area(package.deposit).await?;
            self.forget_deposit(package.deposit).await?;
        }
        let (names, contractors) = self.items.all_names(id).await?;
        for (deposit, _) in self.in_work_area().await? {
            let is_for_it = names.contains(&deposit.name)
                || deposit.name == id.to_string()
                || self.items_identified(&deposit.name).await?.iter().any(|item| item.id == id);
            if is_for_it && contractors.contains(&deposit.contractor) {
                let next = if deposit.status == DepositStatus::Failed {
                    "run `dal deposit delete` on it"
                } else {
                    "it is under way"
                };
                observer.warn(format_args!("deposit {} was meant for the item, and its submission is in the work area: {next}", deposit.id));
            }
        }
        for name in &names {
            for contractor in &contractors {
                self.store
                    .values::<ItemId>("item-id")
                    .remove(&format!("{contractor}/{name}"))
                    .await?;
            }
        }
        Ok(())
    }
}
