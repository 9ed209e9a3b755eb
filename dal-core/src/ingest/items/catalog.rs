//! Looking items and packages up.

use futures::{StreamExt, TryStreamExt, stream::BoxStream};

use super::changes::moved_to;
use super::merge::Merged;
use super::{
    BY_DEPOSIT, Change, ITEM, Item, ItemDetail, ItemId, Items, PACKAGE, PURGED, Package,
    PurgedFile, RIGHTS, package_key, record, timeline,
};
use crate::archive::LinkKind;
use crate::ingest::{DepositId, ItemEvent, Right};
use crate::{Error, Health, Object, Result};

impl Items {
    /// As it is named now, without its packages and its description.
    pub(crate) async fn find_item(&self, id: ItemId) -> Result<Option<Item>> {
        Ok(self.corrected(&self.ids_of(id).await?).await?.map(|(item, _)| item))
    }

    async fn corrected(&self, ids: &[ItemId]) -> Result<Option<(Item, Vec<Change>)>> {
        let Some(mut item) = self.store.facts(ITEM).get(&ids[0].to_string()).await? else {
            return Ok(None);
        };
        if self.tombstone(ids[0]).await?.is_some() {
            return Ok(None);
        }
        let changes = self.changes_of(ids).await?;
        changes.iter().for_each(|change| change.apply_to(&mut item));
        Ok(Some((item, changes)))
    }

    /// With its packages and its description.
    pub(super) async fn find_whole(&self, id: ItemId) -> Result<Option<Item>> {
        let ids = self.ids_of(id).await?;
        let Some((item, changes)) = self.corrected(&ids).await? else { return Ok(None) };
        let packages = self.packages_of(ids, &changes).await?;
        Ok(Some(Item { meta: timeline::description(&packages, &changes), packages, ..item }))
    }

    pub(crate) async fn item(&self, id: ItemId) -> Result<Item> {
        if let Some(item) = self.find_whole(id).await? {
            return Ok(item);
        }
        Err(match self.tombstone(id).await? {
            Some(tombstone) => tombstone.as_error(),
            None => Error::not_found(format!("there is no item {id}")),
        })
    }

    pub(crate) async fn item_detail(&self, id: ItemId) -> Result<ItemDetail> {
        let item = self.item(id).await?;
        let (health, each) = self.unsafe_objects(&item.packages).await?;
        let mut files = self.files_of(&item.packages).await?;
        self.add_formats(&mut files).await?;
        for file in &mut files {
            file.health = Some(each.get(&file.id).copied().unwrap_or(Health::Safe));
        }
        Ok(ItemDetail {
            health,
            files,
            rights: self.item_rights(id).await?,
            held_back: self.held_back(&item.packages).await?.into_iter().collect(),
            events: self.item_events(id).await?,
            item,
        })
    }

    pub(crate) async fn item_events(&self, id: ItemId) -> Result<Vec<ItemEvent>> {
        let ids = self.ids_of(id).await?;
        let mut events: Vec<_> = self.changes_of(&ids).await?.iter().map(Change::event).collect();
        for id in ids {
            for event in self.archive.referrers(&id.to_string(), LinkKind::EventTarget).await? {
                events.push(record::event_of(&self.archive.entity(&event).await?)?);
            }
        }
        events.sort_by_key(|event| event.time);
        Ok(events)
    }

    /// Oldest first.
    pub(crate) async fn packages(&self, item: ItemId) -> Result<Vec<Package>> {
        let ids = self.ids_of(item).await?;
        let changes = self.changes_of(&ids).await?;
        self.packages_of(ids, &changes).await
    }

    async fn packages_of(&self, ids: Vec<ItemId>, changes: &[Change]) -> Result<Vec<Package>> {
        let own = ids[0];
        let mut packages = match self.merged_of(ids).await? {
            Some(merged) => merged.packages(),
            None => {
                self.store.facts(PACKAGE).all(&format!("{own}/")).await?.into_iter().rev().collect()
            }
        };
        if let Some(holder) = moved_to(changes) {
            packages.iter_mut().for_each(|package| package.contractor = holder.clone());
        }
        Ok(packages)
    }

    /// A package as it is recorded, with the contractor that has its item now.
    async fn as_held_now(&self, package: Option<Package>) -> Result<Option<Package>> {
        let Some(package) = package else { return Ok(None) };
        let holder = moved_to(&self.changes(package.item).await?).cloned();
        Ok(Some(Package { contractor: holder.unwrap_or(package.contractor), ..package }))
    }

    pub(crate) async fn newest_package(&self, item: ItemId) -> Result<Option<Package>> {
        let newest = match self.merged(item).await? {
            Some(merged) => merged.packages().pop(),
            None => {
                let mut first =
                    self.store.facts(PACKAGE).page(&format!("{item}/"), None, 1).await?;
                first.pop().map(|(_, package)| package)
            }
        };
        self.as_held_now(newest).await
    }

    pub(crate) async fn package_of(&self, deposit: DepositId) -> Result<Option<Package>> {
        let recorded: Option<Package> =
            self.store.facts(BY_DEPOSIT).get(&deposit.to_string()).await?;
        let Some(recorded) = recorded else { return Ok(None) };
        let merged = self.merged(recorded.item).await?.map(Merged::packages).unwrap_or_default();
        let renumbered = merged.into_iter().find(|package| package.tx == recorded.tx);
        self.as_held_now(renumbered.or(Some(recorded))).await
    }

    pub(crate) async fn package_at(&self, address: &str) -> Result<Package> {
        let bare = address.trim().trim_end_matches(".tar");
        let is_at =
            |package: &Package| package.aip.trim_end_matches(".tar").eq_ignore_ascii_case(bare);
        let package = self.packages_near(bare).await?.into_iter().find(is_at);
        self.as_held_now(package).await?.ok_or_else(|| Package::absent(address))
    }

    /// The package that an object is part of.
    pub(crate) async fn package_with(&self, object: &Object) -> Result<Option<Package>> {
        let address: Vec<_> = object.name.as_str().split('/').take(3).collect();
        let packages = self.packages_near(&address.join("/")).await?;
        Ok(packages.into_iter().find(|package| {
            object.tx == Some(package.tx) && object.name.as_str().starts_with(&package.prefix())
        }))
    }

    /// The packages that an address without its `.tar` may mean.
    async fn packages_near(&self, address: &str) -> Result<Vec<Package>> {
        let place = address.rsplit('/').next().and_then(|name| name.split_once(".pack_"));
        let Some((Ok(item), number)) = place.map(|(item, number)| (item.parse(), number)) else {
            return Ok(Vec::new());
        };
        Ok(match (self.merged(item).await?, number.parse()) {
            (Some(merged), _) => merged.packages(),
            (None, Ok(number)) => {
                Vec::from_iter(self.store.facts(PACKAGE).get(&package_key(item, number)).await?)
            }
            (None, Err(_)) => Vec::new(),
        })
    }

    pub(crate) async fn item_rights(&self, item: ItemId) -> Result<Vec<Right>> {
        if self.tombstone(item).await?.is_some() {
            return Ok(Vec::new());
        }
        let changes = self.changes(item).await?;
        if !changes.is_empty() || self.merged(item).await?.is_some() {
            return Ok(timeline::rights(&self.packages(item).await?, &changes));
        }
        Ok(self
            .store
            .facts(RIGHTS)
            .page(&format!("{item}/"), None, 1)
            .await?
            .pop()
            .map(|(_, rights)| rights)
            .unwrap_or_default())
    }

    /// The items that anything was ever said of the rights of.
    pub(crate) fn items_with_rights(
        &self,
        after: Option<ItemId>,
    ) -> BoxStream<'static, Result<ItemId>> {
        // A zero sorts after the slash that follows the id in its keys.
        let start = after.map(|id| format!("{id}0"));
        let (rows, mut last) = (self.store.facts::<Vec<Right>>(RIGHTS).scan_after("", start), None);
        let ids = rows
            .and_then(async |(key, _)| key.split('/').next().unwrap_or_default().parse::<ItemId>());
        ids.try_filter(move |&id| std::future::ready(last.replace(id) != Some(id))).boxed()
    }

    /// The corrected items whose last steps were made without sight of each other.
    pub(crate) async fn disputed_items(&self) -> Result<Vec<Item>> {
        let keys = self.store.facts::<Change>(super::CHANGE).scan("").map_ok(|(key, _)| key);
        let ids =
            keys.and_then(async |key| key.split('/').next().unwrap_or_default().parse::<ItemId>());
        let mut disputed = Vec::new();
        for id in ids.try_collect::<std::collections::BTreeSet<ItemId>>().await? {
            if let Some(item) = self.find_whole(id).await?
                && timeline::ends_in_dispute(&item.packages, &self.changes(id).await?)
            {
                disputed.push(item);
            }
        }
        Ok(disputed)
    }

    pub(crate) async fn purged_files(&self, item: ItemId) -> Result<Vec<PurgedFile>> {
        let purged = self.store.facts::<PurgedFile>(PURGED);
        let Some(merged) = self.merged(item).await? else {
            return purged.all(&format!("{item}/")).await;
        };
        let mut files = Vec::new();
        for &id in &merged.ids {
            files.extend(purged.all(&format!("{id}/")).await?);
        }
        files.iter_mut().for_each(|file| file.package = merged.number_of(file));
        Ok(files)
    }
}
