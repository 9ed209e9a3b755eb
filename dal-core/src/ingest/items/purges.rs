//! Purges that an item has no record of.
//!
//! A tombstone reaches the tiers with the purge, and the item's own record of it only with the next
//! preserve. A restore can come between. The item would then stay published with the file.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;

use super::{ItemQuery, Items, PURGED, Package, PurgedFile};
use crate::ingest::bag::listed_paths;
use crate::store::NewFacts;
use crate::{Name, ObjectId, Result, TxId};

impl Items {
    /// Gives every tombstone of a package's object its record in the item.
    pub(crate) async fn record_missed_purges(&self) -> Result<()> {
        let (mut tombstones, mut purged) =
            (self.store.tombstones(), BTreeMap::<TxId, BTreeSet<_>>::new());
        while let Some(tombstone) = tombstones.try_next().await? {
            if let Some(tx) = tombstone.tx {
                purged.entry(tx).or_default().insert(tombstone.id);
            }
        }
        if purged.is_empty() {
            return Ok(());
        }
        let mut items = self.items(ItemQuery::default());
        while let Some(item) = items.try_next().await? {
            for package in &item.packages {
                if let Some(objects) = purged.remove(&package.tx) {
                    self.record_missed(package, objects).await?;
                }
            }
        }
        Ok(())
    }

    async fn record_missed(
        &self,
        package: &Package,
        mut objects: BTreeSet<ObjectId>,
    ) -> Result<()> {
        let mut named = BTreeSet::new();
        for id in self.ids_of(package.item).await? {
            for object in objects.clone() {
                let key = format!("{id}/{object}");
                if let Some(file) = self.store.facts::<PurgedFile>(PURGED).get(&key).await? {
                    objects.remove(&object);
                    named.extend(file.path);
                }
            }
        }
        if objects.is_empty() {
            return Ok(());
        }
        // A tombstone has no name. It does not matter which of them gets which path.
        let mut paths = self.absent_paths(package).await?;
        paths.retain(|path| !named.contains(path));
        let (mut paths, mut facts) = (paths.into_iter(), NewFacts::default());
        for object in objects {
            let file =
                PurgedFile { package: package.number, tx: Some(package.tx), path: paths.next() };
            facts.add(PURGED, format_args!("{}/{object}", package.item), &file);
        }
        self.store.record_facts(facts).await
    }

    /// The paths in the item of the submitted files that the package's manifest lists, and that it
    /// no longer has. There are none if the manifest cannot be read.
    async fn absent_paths(&self, package: &Package) -> Result<Vec<Name>> {
        let objects: Vec<_> = self.objects_of(package).try_collect().await?;
        let present: BTreeMap<_, _> =
            objects.iter().map(|object| (package.path_of(object), object.id)).collect();
        let Some(&manifest) = present.get("manifest-sha256.txt") else { return Ok(Vec::new()) };
        let manifest = async { self.store.get(manifest).await?.bytes().await }.await;
        let manifest = manifest.unwrap_or_default();
        let absent = listed_paths(&manifest, package.layout == 1)
            .filter(|path| !present.contains_key(path.as_str()));
        let submitted = |path: String| {
            let (folder, path) = path.strip_prefix("data/")?.split_once('/')?;
            path.parse().ok().filter(|_| folder.ends_with("+a"))
        };
        Ok(absent.filter_map(submitted).collect())
    }
}
