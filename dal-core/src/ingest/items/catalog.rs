//! Looking items and packages up.

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use unicode_normalization::UnicodeNormalization;

use super::merge::Merged;
use super::{
    BY_CONTRACTOR, BY_DEPOSIT, BY_NAME, ITEM, Item, ItemDetail, ItemId, ItemQuery, Items, PACKAGE,
    PURGED, Package, PurgedFile, RIGHTS, package_key, record,
};
use crate::archive::LinkKind;
use crate::ingest::{DepositId, ItemEvent, Right};
use crate::{Contractor, Error, Health, Object, Result};

impl Items {
    /// Without its packages.
    pub(crate) async fn find_item(&self, id: ItemId) -> Result<Option<Item>> {
        self.store.facts(ITEM).get(&self.ids_of(id).await?[0].to_string()).await
    }

    /// The contractor's item with this id, or else with this name.
    pub(crate) async fn item_named(
        &self,
        contractor: &Contractor,
        name: &str,
    ) -> Result<Option<Item>> {
        if let Ok(id) = name.parse()
            && let Some(item) =
                self.find_item(id).await?.filter(|item| item.contractor == *contractor)
        {
            return Ok(Some(item));
        }
        self.store.facts(BY_CONTRACTOR).get(&format!("{contractor}/{name}")).await
    }

    /// Two first deposits of one name get one id, since that is settled here.
    pub(crate) async fn reserve_item(&self, contractor: &Contractor, name: &str) -> Result<ItemId> {
        if let Some(item) = self.item_named(contractor, name).await? {
            return Ok(item.id);
        }
        self.store
            .values("item-id")
            .update(&format!("{contractor}/{name}"), |id| {
                Ok(id.unwrap_or_else(|| self.store.new_id()))
            })
            .await
    }

    pub(crate) async fn item(&self, id: ItemId) -> Result<Item> {
        let item = self
            .find_item(id)
            .await?
            .ok_or_else(|| Error::not_found(format!("there is no item {id}")))?;
        Ok(Item { packages: self.packages(id).await?, ..item })
    }

    pub(crate) fn items(&self, query: ItemQuery) -> BoxStream<'static, Result<Item>> {
        let (items, prefix) = (self.clone(), query.prefix.nfc().collect::<String>());
        Box::pin(async_stream::try_stream! {
            let after = match query.after {
                Some(id) => Some(items.item(id).await?),
                None => None,
            };
            let (table, start, after) = match &query.contractor {
                Some(only) => (BY_CONTRACTOR, format!("{only}/{prefix}"), after.map(|item| format!("{only}/{}", item.name))),
                None => (BY_NAME, prefix.clone(), after.map(|item| format!("{}/{}", item.name, item.contractor))),
            };
            let mut rows = items.store.facts::<Item>(table).scan_after(&start, after);
            while let Some((_, item)) = rows.try_next().await? {
                if item.name.starts_with(&prefix) {
                    yield Item { packages: items.packages(item.id).await?, ..item };
                }
            }
        })
    }

    pub(crate) async fn item_detail(&self, id: ItemId) -> Result<ItemDetail> {
        let item = self.item(id).await?;
        let (health, each) = self.unsafe_objects(&item.packages).await?;
        let mut files = self.files_of(&item.packages).await?;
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
        let mut events = Vec::new();
        for id in self.ids_of(id).await? {
            for event in self.archive.referrers(&id.to_string(), LinkKind::EventTarget).await? {
                events.push(record::event_of(&self.archive.entity(&event).await?)?);
            }
        }
        events.sort_by_key(|event| event.time);
        Ok(events)
    }

    pub(crate) async fn contractors(&self) -> Result<Vec<Contractor>> {
        let (items, mut found, mut after) =
            (self.store.facts::<Item>(BY_CONTRACTOR), Vec::new(), None);
        while let Some((_, item)) = items.page("", after.as_deref(), 1).await?.pop() {
            // `0` follows `/`, so this passes over the rest of its items.
            after = Some(format!("{}0", item.contractor));
            found.push(item.contractor);
        }
        Ok(found)
    }

    /// Oldest first.
    pub(crate) async fn packages(&self, item: ItemId) -> Result<Vec<Package>> {
        if let Some(merged) = self.merged(item).await? {
            return Ok(merged.packages());
        }
        let mut packages = self.store.facts(PACKAGE).all(&format!("{item}/")).await?;
        packages.reverse();
        Ok(packages)
    }

    pub(crate) async fn newest_package(&self, item: ItemId) -> Result<Option<Package>> {
        if let Some(merged) = self.merged(item).await? {
            return Ok(merged.packages().pop());
        }
        Ok(self
            .store
            .facts(PACKAGE)
            .page(&format!("{item}/"), None, 1)
            .await?
            .pop()
            .map(|(_, package)| package))
    }

    pub(crate) async fn package_of(&self, deposit: DepositId) -> Result<Option<Package>> {
        let recorded: Option<Package> =
            self.store.facts(BY_DEPOSIT).get(&deposit.to_string()).await?;
        let Some(recorded) = recorded else { return Ok(None) };
        let merged = self.merged(recorded.item).await?.map(Merged::packages).unwrap_or_default();
        Ok(merged.into_iter().find(|package| package.tx == recorded.tx).or(Some(recorded)))
    }

    pub(crate) async fn package_at(&self, address: &str) -> Result<Package> {
        let bare = address.trim().trim_end_matches(".tar");
        let is_at =
            |package: &Package| package.aip.trim_end_matches(".tar").eq_ignore_ascii_case(bare);
        let package = self.packages_near(bare).await?.into_iter().find(is_at);
        package.ok_or_else(|| Package::absent(address))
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
        if let Some(merged) = self.merged(item).await? {
            return Ok(merged.rights());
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
    pub(crate) fn items_with_rights(&self) -> BoxStream<'static, Result<ItemId>> {
        let (rows, mut last) = (self.store.facts::<Vec<Right>>(RIGHTS).scan(""), None);
        let ids = rows
            .and_then(async |(key, _)| key.split('/').next().unwrap_or_default().parse::<ItemId>());
        ids.try_filter(move |&id| std::future::ready(last.replace(id) != Some(id))).boxed()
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
