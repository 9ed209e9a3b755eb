//! Finding items by their names and their persistent identifiers.
//!
//! A key is only ever given one value, and a name can pass from item to item. So only the first item
//! that is made with a name has the plain key, and any other has its id after it. A row counts only
//! while its item still has that name.

use std::collections::BTreeSet;

use futures::{TryStreamExt, stream::BoxStream};
use unicode_normalization::UnicodeNormalization;

use super::{BY_CONTRACTOR, BY_IDENTIFIER, BY_NAME, Item, ItemId, ItemQuery, Items};
use crate::ingest::description::identifiers;
use crate::store::NewFacts;
use crate::{Contractor, Digest, Metadata, Result};

/// It sorts before any letter, so a listing stays in order of name.
const SHARED: char = '\u{1}';

/// The item's plain key in each table of names.
pub(super) fn keys_of(name: &str, contractor: &Contractor) -> [(&'static str, String); 2] {
    [(BY_NAME, format!("{name}/{contractor}")), (BY_CONTRACTOR, format!("{contractor}/{name}"))]
}

pub(super) fn key_of_identifier(identifier: &str, item: ItemId) -> String {
    format!("{}/{item}", Digest::of(identifier))
}

impl Items {
    /// Who has the plain key of an item's name.
    async fn first_with_name(&self, item: &Item) -> Result<Option<ItemId>> {
        let key = format!("{}/{}", item.contractor, item.name);
        Ok(self.store.facts::<Item>(BY_CONTRACTOR).get(&key).await?.map(|first| first.id))
    }

    /// For a new item. Two histories that make one under the same name give the plain key two values,
    /// and so the two are merged.
    pub(super) async fn add_first_name(&self, facts: &mut NewFacts, item: &Item) -> Result<()> {
        match self.first_with_name(item).await? {
            Some(first) if first != item.id => self.add_later_name(facts, item).await,
            _ => {
                for (table, key) in keys_of(&item.name, &item.contractor) {
                    facts.add(table, key, item);
                }
                Ok(())
            }
        }
    }

    pub(super) async fn add_later_name(&self, facts: &mut NewFacts, item: &Item) -> Result<()> {
        if self.first_with_name(item).await? != Some(item.id) {
            let bare = Item { packages: Vec::new(), meta: Metadata::new(), ..item.clone() };
            for (table, key) in keys_of(&item.name, &item.contractor) {
                facts.add(table, format_args!("{key}{SHARED}{}", item.id), &bare);
            }
        }
        Ok(())
    }

    pub(super) fn add_identifiers(
        &self,
        facts: &mut NewFacts,
        item: ItemId,
        all: BTreeSet<String>,
    ) {
        for identifier in all {
            facts.add(BY_IDENTIFIER, key_of_identifier(&identifier, item), &item);
        }
    }

    /// The item of a row of names, if it still has that name.
    async fn still_named(&self, row: &Item) -> Result<Option<Item>> {
        let item = self.find_item(row.id).await?;
        Ok(item.filter(|item| item.name == row.name && item.contractor == row.contractor))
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
        let table = self.store.facts::<Item>(BY_CONTRACTOR);
        let key = format!("{contractor}/{name}");
        let mut rows = Vec::from_iter(table.get(&key).await?);
        rows.extend(table.all(&format!("{key}{SHARED}")).await?);
        for row in rows.iter().filter(|row| row.name == name) {
            if let Some(item) = self.still_named(row).await? {
                return Ok(Some(item));
            }
        }
        Ok(None)
    }

    /// The items whose description has this identifier, which is in its plain form.
    pub(crate) async fn items_identified(&self, identifier: &str) -> Result<Vec<Item>> {
        let mut items: Vec<Item> = Vec::new();
        let prefix = format!("{}/", Digest::of(identifier));
        for id in self.store.facts(BY_IDENTIFIER).all(&prefix).await? {
            if let Some(item) = self.find_whole(id).await?
                && identifiers(&item.meta).contains(identifier)
                && items.iter().all(|other| other.id != item.id)
            {
                items.push(item);
            }
        }
        Ok(items)
    }

    /// Two first deposits under one `key` get one id, since that is settled here.
    pub(crate) async fn reserve_id(&self, contractor: &Contractor, key: &str) -> Result<ItemId> {
        let reserved = self.store.values::<ItemId>("item-id");
        let key = format!("{contractor}/{key}");
        // Its item has come to be, and was then renamed, moved or purged.
        let mut spent = None;
        if let Some(id) = reserved.get(&key).await? {
            let item = self.find_item(id).await?;
            let has_left = item.is_some() && !self.changes(id).await?.is_empty();
            spent = (has_left || self.tombstone(id).await?.is_some()).then_some(id);
        }
        let keep_or_make = |id: Option<ItemId>| {
            Ok(id.filter(|_| id != spent).unwrap_or_else(|| self.store.new_id()))
        };
        reserved.update(&key, keep_or_make).await
    }

    pub(crate) fn items(&self, query: ItemQuery) -> BoxStream<'static, Result<Item>> {
        let items = self.clone();
        let prefix: String = query.prefix.nfc().collect();
        Box::pin(async_stream::try_stream! {
            let (table, start) = match &query.contractor {
                Some(only) => (BY_CONTRACTOR, format!("{only}/{prefix}")),
                None => (BY_NAME, prefix.clone()),
            };
            let mut last = query.after;
            let after = match last {
                Some(id) => Some(items.key_in(table, &items.item(id).await?).await?),
                None => None,
            };
            let mut rows = items.store.facts::<Item>(table).scan_after(&start, after);
            while let Some((_, row)) = rows.try_next().await? {
                if !row.name.starts_with(&prefix) {
                    continue;
                }
                let is_current = |item: &Item| item.name == row.name && item.contractor == row.contractor;
                let item = items.find_whole(row.id).await?.filter(is_current);
                if let Some(item) = item.filter(|item| last.replace(item.id) != Some(item.id)) {
                    yield item;
                }
            }
        })
    }

    async fn key_in(&self, table: &str, item: &Item) -> Result<String> {
        let [(_, by_name), (_, by_contractor)] = keys_of(&item.name, &item.contractor);
        let key = if table == BY_NAME { by_name } else { by_contractor };
        let is_first = self.first_with_name(item).await? == Some(item.id);
        Ok(if is_first { key } else { format!("{key}{SHARED}{}", item.id) })
    }

    /// Those that have an item now.
    pub(crate) async fn contractors(&self) -> Result<Vec<Contractor>> {
        let table = self.store.facts::<Item>(BY_CONTRACTOR);
        let mut found = Vec::new();
        let mut after = None;
        while let Some((key, row)) = table.page("", after.as_deref(), 1).await?.pop() {
            after = Some(key);
            if let Some(item) = self.still_named(&row).await? {
                // `0` follows `/`, so this passes over the rest of its items.
                after = Some(format!("{}0", item.contractor));
                found.push(item.contractor);
            }
        }
        Ok(found)
    }
}
