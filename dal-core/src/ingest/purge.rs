//! Purging objects that may be files of items.
//!
//! What must follow the purge is noted before it, since afterwards the object's name is gone.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::Package;
use super::items::{PurgedFile, layout};
use crate::archive::put::OWN_URN;
use crate::ingest::{DepositStatus, Ingest, ItemEvent};
use crate::store::{Erasure, Follower};
use crate::{
    Digest, Error, ErrorKind, Name, Object, ObjectId, Observer, PurgeOutcome, Result, Values,
};

/// A file of an item that is being purged.
#[derive(Serialize, Deserialize)]
struct Intent {
    object: ObjectId,
    package: Package,
    /// From the bag's root.
    path: String,
    /// In the item, if it is a submitted file.
    submitted: Option<Name>,
    sha256: Digest,
    entity: Option<String>,
}

#[async_trait::async_trait]
impl Follower for super::builder::Parts {
    async fn purge(
        self: std::sync::Arc<Self>,
        store: &crate::Store,
        ids: &[ObjectId],
        reason: &str,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<u64> {
        Ingest::of(store.clone(), self).purge(ids, reason, observer).await
    }
}

/// Purging.
impl Ingest {
    fn intents(&self) -> Values<Intent> {
        self.store.values("purge-intent")
    }

    /// The same as [`Store::purge`](crate::Store::purge). For a file of an item that also records an
    /// event, clears the areas of its bytes, and warns of where its name remains.
    pub async fn purge(
        &self,
        ids: &[ObjectId],
        reason: &str,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<u64> {
        self.require_one_path_each(ids).await?;
        for &id in ids {
            // The store says what is wrong with an id.
            let Ok(object) = self.store.as_stored(id).await else { continue };
            if let Some(intent) = self.intent_for(&object).await? {
                self.intents().set(&id.to_string(), &intent).await?;
            }
        }
        let purged = self.store.purge_objects(ids, reason, Erasure::default(), observer).await;
        let followed_up = self.finish_purges(observer).await;
        purged.and_then(|left| followed_up.map(|()| left.objects))
    }

    /// A package that replaces gives equal files one object, and a purge of one would take them all.
    async fn require_one_path_each(&self, ids: &[ObjectId]) -> Result<()> {
        let mut items = BTreeSet::new();
        for &id in ids {
            let Ok(object) = self.store.as_stored(id).await else { continue };
            items.extend(self.items.package_with(&object).await?.map(|package| package.item));
        }
        for item in items {
            let packages = self.items.packages(item).await?;
            if packages.iter().all(|package| package.replaces.is_none()) {
                continue;
            }
            let mut paths: BTreeMap<_, _> = ids.iter().map(|&id| (id, Vec::new())).collect();
            for file in self.items.newest_remaining(&packages, &BTreeSet::new()).await? {
                paths.entry(file.id).and_modify(|paths| paths.push(file.path.to_string()));
            }
            if let Some((id, paths)) = paths.iter().find(|(_, paths)| paths.len() > 1) {
                return Err(Error::refused(format!(
                    "object {id} is several files of item {item}, and a purge would take them all: {}. \
                     To keep any of them, do not purge, and drop the others with `dal ingest --replace`. \
                     To destroy these bytes, first drop all but one in that way",
                    super::ledger::some_of(paths, paths.len())
                )));
            }
        }
        Ok(())
    }

    async fn intent_for(&self, object: &Object) -> Result<Option<Intent>> {
        let package = self.items.package_with(object).await?;
        Ok(package.map(|package| {
            let (path, entity) =
                (package.path_of(object).into(), layout::entity_of(object).map(String::from));
            let submitted = layout::file_of(object, &package)
                .filter(|file| file.source.is_none())
                .map(|file| file.path);
            Intent { object: object.id, package, path, submitted, sha256: object.sha256, entity }
        }))
    }

    /// Does what must follow each purge that has happened, also one that a crash interrupted.
    pub(crate) async fn finish_purges<T>(&self, observer: &Observer<T>) -> Result<()> {
        let (mut intents, mut done) = (self.intents().scan(""), Vec::new());
        while let Some((_, intent)) = intents.try_next().await? {
            if self.store.stat(intent.object).await.is_err_and(|error| error.is(ErrorKind::Purged))
            {
                self.record_purge(&intent).await?;
                self.parts.uploads.delete(&intent.package.contractor, intent.sha256).await?;
                done.push(intent);
            }
        }
        if done.is_empty() {
            return Ok(());
        }
        self.sweep_uploads().await?;
        self.publisher().clear_backstage().await?;
        done.sort_by_key(|intent| intent.package.item);
        for of_item in done.chunk_by(|one, next| one.package.item == next.package.item) {
            self.publisher().publish_item(of_item[0].package.item, &Observer::default()).await?;
            self.tell_what_remains(of_item, observer).await?;
            for intent in of_item {
                self.intents().remove(&intent.object.to_string()).await?;
            }
        }
        Ok(())
    }

    async fn record_purge(
        &self,
        Intent { object, package, path, submitted, entity, .. }: &Intent,
    ) -> Result<()> {
        let Some(purge) =
            self.store.log(*object).await?.into_iter().find(|event| event.kind == "purge")
        else {
            return Ok(());
        };
        let detail = format!(
            "{} purged {path} from package {}: {}",
            purge.who,
            package.number,
            purge.detail.unwrap_or_default()
        );
        let event =
            ItemEvent::new(format!("{OWN_URN}purge:{object}"), purge.time, "deletion", detail);
        let file =
            PurgedFile { package: package.number, tx: Some(package.tx), path: submitted.clone() };
        self.items.record_purge(package, *object, file, &event, entity.clone()).await
    }

    async fn tell_what_remains<T>(&self, purged: &[Intent], observer: &Observer<T>) -> Result<()> {
        let item = self.item(purged[0].package.item).await?;
        let files = self.items.newest_remaining(&item.packages, &Default::default()).await?;
        for Intent { package, path, sha256, .. } in purged {
            observer.warn(format_args!(
                "the name of {path:?} remains in the stored manifests, ledger and premis.xml of {}, and in the entities and events of item {}",
                package.aip, item.id
            ));
            if !package.meta.is_empty() && super::description::may_describe(path) {
                observer.warn(format_args!(
                    "what {path:?} gave to the item's description remains, also where that is published: \
                     `dal item describe {} --unset K` takes a key out of use, and only `dal item purge` erases it",
                    item.id
                ));
            }
            let in_item = path.splitn(3, '/').nth(2);
            let is_converted = |file: &&super::ItemFile| {
                file.package == package.number
                    && file.source.as_ref().is_some_and(|source| Some(source.as_str()) == in_item)
            };
            for file in files.iter().filter(|file| {
                is_converted(file) || file.sha256 == *sha256 || Some(file.path.as_str()) == in_item
            }) {
                observer.warn(format_args!(
                    "{} ({}) is a copy, a version or a conversion of it, and remains",
                    file.path, file.id
                ));
            }
        }
        for package in item
            .packages
            .iter()
            .filter(|package| purged.iter().any(|file| file.package.tx == package.tx))
        {
            let mut tags = self.store.list_as_stored(&format!(
                "{}{}",
                package.prefix(),
                layout::Place::Tag("").path(package)
            ));
            while let Some(Object { name, id, meta, tx, .. }) = tags.try_next().await? {
                if tx == Some(package.tx) && meta.contains_key(layout::ORIGINAL) {
                    observer.warn(format_args!(
                        "{name} ({id}) is the submission as it came, and may hold what was purged: purge it too"
                    ));
                }
            }
        }
        for (deposit, _) in self.in_work_area().await? {
            if deposit.contractor == item.contractor && deposit.status != DepositStatus::Archived {
                let next = if deposit.status == DepositStatus::Failed {
                    "run `dal deposit delete` on it"
                } else {
                    "it is under way"
                };
                observer.warn(format_args!(
                    "deposit {} of the same contractor has its submission in the work area, which may hold it too: {next}",
                    deposit.id
                ));
            }
        }
        Ok(())
    }
}
