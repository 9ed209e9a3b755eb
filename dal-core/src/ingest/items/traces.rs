//! All that is recorded of an item, for its purge, and the tombstone that takes its place.

use std::collections::BTreeSet;

use futures::TryStreamExt;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::names::{key_of_identifier, keys_of};
use super::{
    BY_CONTRACTOR, BY_DEPOSIT, BY_IDENTIFIER, BY_NAME, CHANGE, ChangeKind, ITEM, Item, ItemId,
    Items, KEPT, PACKAGE, PURGED, Package, RIGHTS, TOMBSTONE, record,
};
use crate::archive::Cluster;
use crate::format::record::Json;
use crate::ingest::description::identifiers;
use crate::store::Erasure;
use crate::{Contractor, Error, ErrorKind, ObjectId, Result};

/// The record that an item was purged. It holds neither its name nor its contractor.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ItemTombstone {
    /// The item that is gone.
    pub id: ItemId,
    /// When it was purged.
    pub time: Timestamp,
    /// Who purged it.
    pub who: String,
    /// Why.
    pub reason: String,
}

impl ItemTombstone {
    pub(super) fn as_error(&self) -> Error {
        let Self { id, time, who, reason } = self;
        Error::new(
            ErrorKind::Purged,
            format!("item {id} was purged at {time} by {who}: {reason:?}"),
        )
    }
}

impl Items {
    pub(crate) async fn tombstone(&self, id: ItemId) -> Result<Option<ItemTombstone>> {
        Ok(self
            .store
            .facts(TOMBSTONE)
            .page(&format!("{id}/"), None, 1)
            .await?
            .pop()
            .map(|(_, first)| first))
    }

    /// The purged items of which another history of the store has recorded more.
    pub(crate) async fn purged_with_remains(&self) -> Result<BTreeSet<ItemId>> {
        let mut found = BTreeSet::new();
        let mut tombstones = self.store.facts::<ItemTombstone>(TOMBSTONE).scan("");
        while let Some((_, ItemTombstone { id, .. })) = tombstones.try_next().await? {
            if !self.packages(id).await?.is_empty() || !self.changes(id).await?.is_empty() {
                found.insert(id);
            }
        }
        Ok(found)
    }

    /// The entities of the item that has these packages.
    pub(crate) async fn cluster(&self, id: ItemId, packages: &[Package]) -> Result<Cluster> {
        let mut roots: Vec<_> = self.ids_of(id).await?.iter().map(ItemId::to_string).collect();
        for package in packages {
            roots.extend(["a", "b"].map(|which| record::representation_id(package, which)));
        }
        self.archive.cluster(roots).await
    }

    /// The objects that are left of these packages.
    pub(crate) async fn objects_left(
        &self,
        packages: &[Package],
    ) -> Result<Vec<(ObjectId, crate::Digest)>> {
        let mut objects = Vec::new();
        for package in packages {
            let own = self.objects_of(package).map_ok(|object| (object.id, object.sha256));
            objects.extend(own.try_collect::<Vec<_>>().await?);
        }
        Ok(objects)
    }

    /// Each name that the item has had, and each contractor.
    pub(crate) async fn all_names(
        &self,
        id: ItemId,
    ) -> Result<(BTreeSet<String>, BTreeSet<Contractor>)> {
        let mut names = BTreeSet::new();
        let mut contractors = BTreeSet::new();
        for id in self.ids_of(id).await? {
            if let Some(made) = self.store.facts::<Item>(ITEM).get(&id.to_string()).await? {
                names.insert(made.name);
                contractors.insert(made.contractor);
            }
        }
        for change in self.changes(id).await? {
            match change.kind {
                ChangeKind::Rename { from, name } => names.extend([from, name]),
                ChangeKind::Move { from, contractor } => contractors.extend([from, contractor]),
                ChangeKind::Describe { .. } | ChangeKind::Rights { .. } => {}
            }
        }
        Ok((names, contractors))
    }

    /// Every fact of the item. What it is found by comes last, so that a purge which is cut off can
    /// be asked for again.
    pub(crate) async fn erasure(
        &self,
        packages: &[Package],
        cluster: &Cluster,
        tombstone: &ItemTombstone,
    ) -> Result<Erasure> {
        let store = &self.store;
        let ids = self.ids_of(tombstone.id).await?;
        let mut facts = self.archive.facts_of(cluster).await?;
        for folder in packages.iter().map(Package::item_folder).collect::<BTreeSet<_>>() {
            facts.extend(store.folders_to_erase(folder).await?);
        }
        let mut known_as = BTreeSet::new();
        for package in packages {
            facts.extend(store.facts_to_erase(BY_DEPOSIT, &package.deposit.to_string()).await?);
            known_as.extend(package.identifiers());
        }
        for change in self.changes(tombstone.id).await? {
            if let ChangeKind::Describe { set, .. } = &change.kind {
                known_as.extend(identifiers(set));
            }
        }
        for id in &ids {
            for identifier in &known_as {
                facts.extend(
                    store
                        .facts_to_erase(BY_IDENTIFIER, &key_of_identifier(identifier, *id))
                        .await?,
                );
            }
            for table in [KEPT, PURGED, RIGHTS, PACKAGE] {
                facts.extend(store.facts_to_erase(table, &format!("{id}/")).await?);
            }
        }
        facts.extend(self.name_facts(tombstone.id, &ids).await?);
        for id in &ids {
            facts.extend(store.facts_to_erase(CHANGE, &format!("{id}/")).await?);
            facts.extend(store.facts_to_erase(ITEM, &id.to_string()).await?);
        }
        let is_first = self.tombstone(tombstone.id).await?.is_none();
        let each = |id: &ItemId| {
            let key = format!("{TOMBSTONE}/{id}/{}", store.new_id::<uuid::Uuid>());
            (key, Json::of(&ItemTombstone { id: *id, ..tombstone.clone() }))
        };
        let mut last = self.marks_of_import(tombstone.id, packages).await?;
        last.extend(ids.iter().filter(|_| is_first).map(each));
        Ok(Erasure { facts, last })
    }

    async fn name_facts(&self, id: ItemId, ids: &[ItemId]) -> Result<Vec<(String, Json)>> {
        let is_own = |(_, value): &(String, Json)| {
            serde_json::from_str::<Item>(value.text()).is_ok_and(|row| ids.contains(&row.id))
        };
        let (names, contractors) = self.all_names(id).await?;
        let of_name = |name: &'_ String| {
            contractors.iter().flat_map(|owner| keys_of(name, owner)).collect::<Vec<_>>()
        };
        let keys: Vec<_> = match self.tombstone(id).await? {
            None => names.iter().flat_map(of_name).collect(),
            // What another history has added does not say both the name and the contractor.
            Some(_) => vec![(BY_NAME, String::new()), (BY_CONTRACTOR, String::new())],
        };
        let mut facts = Vec::new();
        for (table, key) in keys {
            facts.extend(self.store.facts_to_erase(table, &key).await?.into_iter().filter(is_own));
        }
        Ok(facts)
    }
}
