//! Looking everywhere else for the bytes of an object that its own container has lost.
//!
//! Bytes are found by their SHA-256 alone, so it does not matter whose they were.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;

use super::Listed;
use crate::format::account::Account;
use crate::format::cursor::{Cursor, File};
use crate::format::inspect::is_intact_in;
use crate::format::keys::staging::{ASIDE, ORIGINALS};
use crate::format::keys::tier::TAR;
use crate::format::member::{self, SECTOR};
use crate::format::object::table_length;
use crate::store::index::{Index, lineage};
use crate::store::staging::Staging;
use crate::store::tiers::Tiers;
use crate::{Container, ContainerState, Digest, ErrorKind, Object, Result};

/// Bytes that were just read, and have the wanted SHA-256.
#[derive(Clone)]
pub(super) struct Spare {
    pub(super) file: File,
    pub(super) offset: u64,
}

/// It remembers each answer for the length of one run, since a search reads every object's row.
pub(crate) struct Spares<'a> {
    index: &'a Index,
    staging: &'a Staging,
    tiers: &'a Tiers,
    known: parking_lot::Mutex<BTreeMap<Digest, Option<Spare>>>,
}

/// One object for each SHA-256 that is still to be found.
type Wanted = BTreeMap<Digest, Object>;

impl<'a> Spares<'a> {
    pub(crate) fn new(index: &'a Index, staging: &'a Staging, tiers: &'a Tiers) -> Self {
        Self { index, staging, tiers, known: Default::default() }
    }

    pub(super) fn of(&self, object: &Object) -> Option<Spare> {
        self.known.lock().get(&object.sha256).cloned().flatten()
    }

    pub(crate) fn has(&self, object: &Object) -> bool {
        self.of(object).is_some()
    }

    /// Looks for those of `objects` that it has not looked for yet, in the nearest places first.
    pub(crate) async fn search(&self, objects: &[Object]) -> Result<()> {
        let is_new = |object: &&Object| !self.known.lock().contains_key(&object.sha256);
        let by_digest = |object: &Object| (object.sha256, object.clone());
        let mut wanted: Wanted = objects.iter().filter(is_new).map(by_digest).collect();
        if wanted.is_empty() {
            return Ok(());
        }
        self.in_originals(&mut wanted).await?;
        self.in_aside(&mut wanted).await?;
        let staged = self.staging.containers().await?;
        let mut rows = self.index.containers();
        while let Some(row) = rows.try_next().await?.filter(|_| !wanted.is_empty()) {
            self.in_container(&row, &mut wanted).await?;
            // Another history has sealed it, so the file here may hold more than its copies do.
            if !row.is_staged() && staged.contains_key(&row.id) {
                self.in_own_tables(&row, &mut wanted).await?;
            }
        }
        self.known.lock().extend(wanted.into_keys().map(|sha256| (sha256, None)));
        Ok(())
    }

    /// A place that cannot be read now is passed over. Gives whether it is cold.
    async fn try_at(&self, sha256: Digest, file: &File, offset: u64, wanted: &mut Wanted) -> bool {
        let Some(object) = wanted.get(&sha256) else { return false };
        let outcome = is_intact_in(file, &Object { offset, ..object.clone() }).await;
        if matches!(outcome, Ok(true)) {
            wanted.remove(&sha256);
            self.known.lock().insert(sha256, Some(Spare { file: file.clone(), offset }));
        }
        outcome.is_err_and(|error| error.is(ErrorKind::Offline))
    }

    async fn in_originals(&self, wanted: &mut Wanted) -> Result<()> {
        for entry in self.staging.list(ORIGINALS).await? {
            if let Ok(sha256) = entry.key.file_name().parse() {
                self.try_at(sha256, &self.staging.file(entry.key), 0, wanted).await;
            }
        }
        Ok(())
    }

    /// A file there is a loose object, or a stretch of a container with its tar headers.
    async fn in_aside(&self, wanted: &mut Wanted) -> Result<()> {
        let (mut by_size, mut by_name) = (BTreeMap::<_, BTreeSet<_>>::new(), BTreeMap::new());
        for object in wanted.values() {
            for size in [object.size, object.size + table_length(object.size)] {
                by_size.entry(size).or_default().insert(object.sha256);
            }
            by_name.insert(object.id.to_string(), object.sha256);
        }
        for entry in self.staging.list(ASIDE).await? {
            let file = self.staging.file(entry.key);
            let mut starts = vec![(0, (String::new(), entry.size))];
            starts.extend(members(&file).await.unwrap_or_default());
            for (offset, (name, size)) in starts {
                let of_its_size = by_size.get(&size).into_iter().flatten();
                let candidates: Vec<_> =
                    by_name.get(&name).into_iter().chain(of_its_size).collect();
                for &sha256 in candidates {
                    self.try_at(sha256, &file, offset, wanted).await;
                }
            }
        }
        Ok(())
    }

    async fn in_container(&self, row: &Container, wanted: &mut Wanted) -> Result<()> {
        let has_unindexed_objects = row.state == ContainerState::Superseded
            || lineage::is_tangled(self.index, row.id).await?;
        if has_unindexed_objects {
            return self.in_own_tables(row, wanted).await;
        }
        for object in self.index.objects_in(row.id).await? {
            if !wanted.contains_key(&object.sha256) {
                continue;
            }
            self.try_at(object.sha256, &self.staging.holder(&object), object.offset, wanted).await;
            let mut media = self.tiers.media();
            media.retain(|medium| row.copy_on(medium.id).is_some() && !object.is_loose());
            for tier in media.iter().filter_map(|medium| medium.configured().ok()) {
                let file = tier.file(row.id, TAR);
                let is_cold = self.try_at(object.sha256, &file, object.offset, wanted).await;
                // Its own container has been tried before.
                if is_cold && wanted.get(&object.sha256).is_some_and(|lost| lost.id != object.id) {
                    tier.restore(row.id).await;
                }
            }
        }
        Ok(())
    }

    /// Goes by what each file says of itself.
    async fn in_own_tables(&self, row: &Container, wanted: &mut Wanted) -> Result<()> {
        if let Some(&size) = self.staging.containers().await?.get(&row.id) {
            let account = Account::of(row.id, &self.staging.container(row.id), size).await?;
            for object in account.table.objects {
                self.try_at(object.sha256, &self.staging.holder(&object), object.offset, wanted)
                    .await;
            }
        }
        for medium in self.tiers.media().iter().filter(|medium| row.copy_on(medium.id).is_some()) {
            let Ok(tier) = medium.configured() else { continue };
            let Ok(Some(listed)) = Listed::find(tier, row.id).await else { continue };
            let Ok(account) = listed.account(tier, row.id).await else { continue };
            let file = tier.file(row.id, TAR);
            for object in account.table.objects {
                if self.try_at(object.sha256, &file, object.offset, wanted).await {
                    tier.restore(row.id).await;
                    break;
                }
            }
        }
        Ok(())
    }
}

/// Where the content starts of each tar header in a file, with the name and the size that it states.
async fn members(file: &File) -> Result<Vec<(u64, (String, u64))>> {
    let (mut cursor, mut found) = (Cursor::new(file.whole().await?, 0), Vec::new());
    while cursor.has_more().await? {
        let header = member::peek(&cursor.take(SECTOR).await?);
        found.extend(header.map(|header| (cursor.position(), header)));
    }
    Ok(found)
}
