//! What ingest has to do once the store's index is rebuilt.

use super::areas::Publisher;
use super::{Ingest, Item, Publication, Published, Right};
use crate::{Observer, Result};

/// After a rebuild.
impl Ingest {
    /// Call this after [`Builder::rebuild`](crate::Builder::rebuild). It fills the archive's views,
    /// recalls the deposits in the work area, warns of each item to which two histories of the store
    /// have added packages, and takes down whatever the merged rights or a purge no longer allow.
    ///
    /// It publishes nothing.
    pub async fn after_rebuild(&self, observer: &Observer<Publication>) -> Result<Published> {
        self.archive().refill().await?;
        if !self.store.is_read_only() {
            self.recall_deposits().await?;
            self.forget_deposits_of_purged_items().await?;
            self.items.record_missed_purges().await?;
            // Another history may have added to a moved item, for its old contractor.
            for id in self.items.moved_items().await? {
                if self.items.find_item(id).await?.is_some() {
                    let item = self.item(id).await?;
                    self.hand_over(&item, &item.contractor).await?;
                }
            }
        }
        for id in self.items.purged_with_remains().await? {
            observer.warn(format_args!(
                "item {id} was purged, and another history has added to it. That is not published, and \
                 `dal ls` lists any files of it: run `dal item purge {id}` again to remove it too"
            ));
        }
        for Item { id, name, .. } in self.items.disputed_items().await? {
            observer.warn(format_args!(
                "two histories have changed item {name:?} ({id}), and its events show both. The narrower \
                 rights hold until `dal item publish` or `dal item withdraw` states others"
            ));
        }
        for id in self.items.merged_items().await? {
            let item = self.item(id).await?;
            self.renumber_deposits(&item).await?;
            observer.warn(describe(&item, &self.item_rights(id).await?));
        }
        for (item, folder) in self.publisher().unknown_folders().await? {
            if self.items.tombstone(item).await?.is_some() {
                self.publisher().take_down_all_of(item).await?;
                continue;
            }
            observer.warn(format_args!(
                "{} is published, and the store does not know its item: delete it unless it is \
                 another store's",
                folder.display()
            ));
        }
        Publisher { only_withdraws: true, ..self.publisher() }.publish(observer).await
    }

    async fn renumber_deposits(&self, item: &Item) -> Result<()> {
        for package in &item.packages {
            if let Some(mut deposit) = self.find_deposit(package.deposit).await?
                && deposit.aip.is_some()
            {
                deposit.item = Some(item.id);
                deposit.package = Some(package.number);
                deposit.aip = Some(package.aip.clone());
                self.save_deposit(&deposit).await?;
            }
        }
        Ok(())
    }
}

fn describe(Item { id, name, packages, .. }: &Item, rights: &[Right]) -> String {
    let rights: Vec<_> = rights.iter().map(Right::describe).collect();
    let rights = if rights.is_empty() { "not published".into() } else { rights.join(", ") };
    format!(
        "two histories have added packages to item {name:?} ({id}), and it keeps all {}. \
         The narrower rights hold until a deposit states others: {rights}",
        packages.len()
    )
}
