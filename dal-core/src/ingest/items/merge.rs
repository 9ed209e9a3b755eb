//! Items to which two histories of the store have each added packages.
//!
//! Two packages may then have one number, and one name may have two ids. No record is changed. The
//! packages are put in one order and numbered anew whenever they are read, so every rebuild agrees.

use std::collections::BTreeSet;

use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt};

use super::{BY_CONTRACTOR, ITEM, Item, ItemId, Items, PACKAGE, Package, PurgedFile};
use crate::Result;

/// One item, as all of its histories together make it.
pub(crate) struct Merged {
    /// Every id that its name was given. The first is the item's, and the others lead to it.
    pub(crate) ids: Vec<ItemId>,
    /// Oldest first.
    entries: Vec<Entry>,
}

struct Entry {
    package: Package,
    /// The number that it was made with.
    recorded: u32,
}

impl Merged {
    fn of(ids: Vec<ItemId>, mut packages: Vec<Package>) -> Self {
        packages.sort_by_key(|package| (package.number, package.tx));
        packages.dedup_by_key(|package| package.tx);
        let (mut entries, mut addresses, mut number) = (Vec::new(), BTreeSet::new(), 0);
        for rivals in packages.chunk_by(|one, next| one.number == next.number) {
            for package in rivals {
                // A gap stays a gap, since that is how a lost package shows.
                number = package.number.max(number + 1);
                let is_taken = !addresses.insert(&package.aip);
                let aip = if is_taken { package.second_address() } else { package.aip.clone() };
                entries.push(Entry {
                    package: Package { item: ids[0], number, aip, ..package.clone() },
                    recorded: package.number,
                });
            }
        }
        Self { ids, entries }
    }

    pub(crate) fn packages(self) -> Vec<Package> {
        self.entries.into_iter().map(|entry| entry.package).collect()
    }

    /// The number now of the package that a file was purged from. In doubt it is the later one.
    pub(super) fn number_of(&self, file: &PurgedFile) -> u32 {
        let is_its = |entry: &&Entry| match file.tx {
            Some(tx) => entry.package.tx == tx,
            None => entry.recorded == file.package,
        };
        self.entries.iter().rfind(is_its).map_or(file.package, |entry| entry.package.number)
    }
}

impl Items {
    /// `None` for an item that has had one history.
    pub(crate) async fn merged(&self, id: ItemId) -> Result<Option<Merged>> {
        self.merged_of(self.ids_of(id).await?).await
    }

    pub(super) async fn merged_of(&self, ids: Vec<ItemId>) -> Result<Option<Merged>> {
        let mut packages = Vec::new();
        for id in &ids {
            let rivals = self.store.rival_facts::<Package>(PACKAGE, &format!("{id}/"));
            packages.extend(rivals.try_collect::<Vec<_>>().await?);
        }
        if ids.len() == 1 && packages.is_empty() {
            return Ok(None);
        }
        for id in &ids {
            packages.extend(self.store.facts(PACKAGE).all(&format!("{id}/")).await?);
        }
        Ok(Some(Merged::of(ids, packages)))
    }

    /// Every id of the item that has this one, its own first.
    pub(crate) fn ids_of(&self, id: ItemId) -> BoxFuture<'_, Result<Vec<ItemId>>> {
        Box::pin(async move {
            let Some(item) = self.store.facts::<Item>(ITEM).get(&id.to_string()).await? else {
                return Ok(vec![id]);
            };
            let key = format!("{}/{}", item.contractor, item.name);
            let rivals = self.store.rival_facts::<Item>(BY_CONTRACTOR, &format!("{key}#"));
            let rivals: Vec<_> = rivals.try_collect().await?;
            let namesakes = rivals.iter().filter(|rival| rival.name == item.name);
            let mut ids: BTreeSet<_> = namesakes.map(|rival| rival.id).collect();
            // It may have taken a name that those have given up.
            if !ids.contains(&id) {
                return Ok(vec![id]);
            }
            let own =
                self.store.facts::<Item>(BY_CONTRACTOR).get(&key).await?.map_or(id, |own| own.id);
            ids.remove(&own);
            Ok([own].into_iter().chain(ids).collect())
        })
    }

    /// The items that have had several histories, each by its own id.
    pub(crate) async fn merged_items(&self) -> Result<BTreeSet<ItemId>> {
        let by_number = self.store.rival_facts::<Package>(PACKAGE, "").map_ok(|rival| rival.item);
        let by_name = self.store.rival_facts::<Item>(BY_CONTRACTOR, "").map_ok(|rival| rival.id);
        let (mut ids, mut own) = (by_number.chain(by_name), BTreeSet::new());
        while let Some(id) = ids.try_next().await? {
            own.insert(self.ids_of(id).await?[0]);
        }
        Ok(own)
    }
}
