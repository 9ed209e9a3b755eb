//! Learning what a sealed container holds: from its tail, or else from its journals.

use std::collections::{BTreeMap, BTreeSet};

use super::rebuilder::Rebuilder;
use crate::error::unless_corrupt;
use crate::format::account::Account;
use crate::format::cursor::File;
use crate::format::inspect::Inspection;
use crate::format::keys::tier;
use crate::format::record::Table;
use crate::format::scan::{Beyond, Scan};
use crate::format::tail::{Seal, Tail};
use crate::store::gate::is_rival;
use crate::{Container, ContainerId, Digest, Progress, Result, TierId};

/// A sealed container, by its own account. Where two histories have sealed its id, this is one of them.
pub(super) struct Description {
    pub(super) account: Account,
    pub(super) size: u64,
    pub(super) sha256: Option<Digest>,
    /// The medium that has the tail, unless that is staging or none.
    source: Option<TierId>,
    /// The media whose copy was seen to be damaged.
    pub(super) corrupt_on: BTreeSet<TierId>,
    /// Where the file of this id is another history's: on a tier, or else in staging.
    pub(super) strays: BTreeSet<Option<TierId>>,
}

impl Description {
    fn new(account: Account, size: u64, source: Option<TierId>) -> Self {
        let (corrupt_on, strays) = Default::default();
        Self { account, size, sha256: None, source, corrupt_on, strays }
    }

    fn of_tail(tail: Tail, source: Option<TierId>) -> Self {
        let size = tail.size;
        Self::new(tail.into(), size, source)
    }

    /// Whether the row is of another sealing of the same id.
    pub(super) fn contradicts(&self, row: &Container) -> bool {
        let differs = |seal: &Seal| {
            (Some(seal.sealed), seal.previous, self.size) != (row.sealed, row.previous, row.size)
        };
        row.sealed.is_some() && self.account.seal.as_ref().is_some_and(differs)
    }
}

impl Rebuilder<'_> {
    /// `None` for a container that is only in staging, and not soundly sealed there.
    /// One that is only there gets synced, since what is indexed must be durable.
    pub(super) async fn describe(
        &self,
        id: ContainerId,
        known: Option<&Container>,
    ) -> Result<Option<Description>> {
        let Some(mut description) = self.read_account(id, known).await? else { return Ok(None) };
        let known = known.filter(|row| !description.contradicts(row));
        let alike = self.tell_files_apart(id, known, &mut description).await?;
        description.sha256 = sha256(id, known, &alike).await;
        let on_a_tier = self.copies(id).next().is_some();
        Ok((on_a_tier || description.sha256.is_some()).then_some(description))
    }

    /// What a container holds, if it has a file within reach.
    pub(super) async fn table_of(&self, row: &Container) -> Result<Option<Table>> {
        let sealed = match self.read_account(row.id, Some(row)).await {
            Err(_) => return Ok(None),
            Ok(sealed) => sealed.map(|description| description.account.table),
        };
        match self.staged.get(&row.id).filter(|_| sealed.is_none()) {
            Some(&size) => {
                Ok(Some(Scan::of(row.id, self.staging.container(row.id), 0..size).await?.table))
            }
            None => Ok(sealed),
        }
    }

    /// A tier's word goes before staging's, and the sealing that the index knows before another.
    async fn read_account(
        &self,
        id: ContainerId,
        known: Option<&Container>,
    ) -> Result<Option<Description>> {
        let (mut found, mut corrupt_on, mut unseen) = (None, BTreeSet::new(), None);
        for (medium, listed) in self.copies(id) {
            match unless_corrupt(listed.tail(medium.tier, id).await) {
                Ok(None) => drop(corrupt_on.insert(medium.id)),
                Err(error) => unseen = Some(medium.tier.blame(error)),
                Ok(Some(tail)) => {
                    let description = Description::of_tail(tail, Some(medium.id));
                    if known.is_none_or(|row| !description.contradicts(row)) {
                        found = Some(description);
                        break;
                    }
                    found = found.or(Some(description));
                }
            }
        }
        if let (None, Some(&size)) = (&found, self.staged.get(&id)) {
            let tail = unless_corrupt(Tail::read(id, &self.staging.synced(id).await?, size).await)?;
            found = tail.map(|tail| Description::of_tail(tail, None));
        }
        let description = match (found, unseen) {
            (Some(description), _) => description,
            (None, _) if self.copies(id).next().is_none() => return Ok(None),
            (None, Some(error)) if corrupt_on.is_empty() => return Err(error),
            (None, _) => self.scan_copies(id, known).await?,
        };
        Ok(Some(Description { corrupt_on, ..description }))
    }

    /// Takes from each copy the journals that are intact in it.
    async fn scan_copies(&self, id: ContainerId, known: Option<&Container>) -> Result<Description> {
        let on_tiers = self
            .copies(id)
            .map(|(medium, listed)| (medium.tier.file(id, tier::TAR), listed.size.unwrap_or(0)));
        let mut files: Vec<_> = on_tiers.collect();
        let longest = files.iter().map(|(_, size)| *size).max().unwrap_or(0);
        let size =
            known.filter(|row| row.is_sealed() && !row.is_unread()).map_or(longest, |row| row.size);
        if self.staged.get(&id) == Some(&size) {
            files.push((self.staging.container(id).uncached(), size));
        }

        let (mut table, mut objects) = (Table::default(), BTreeMap::new());
        let mut sealed = None::<(Seal, u64)>;
        for (file, size) in &files {
            let Ok(found) = Account::of_journals(id, file, *size).await else { continue };
            if let Some(seal) = found.seal
                && sealed.get_or_insert((seal.clone(), *size)).0 != seal
            {
                continue;
            }
            objects.extend(found.table.objects.into_iter().map(|object| (object.offset, object)));
            table.origin = table.origin.or(found.table.origin);
            table.records.extend(found.table.records);
        }
        let is_blank = table.origin.is_none() && objects.is_empty() && table.records.is_empty();
        if is_blank && known.is_none_or(Container::is_unread) {
            return Ok(Description::new(Account { table, seal: None, complete: false }, 0, None));
        }
        table.objects = objects.into_values().collect();
        let (seal, size) = sealed.map_or((None, size), |(seal, size)| (Some(seal), size));
        Ok(Description::new(Account { table, seal, complete: false }, size, None))
    }

    /// Notes the files that are another history's, and gives the rest, staging's first.
    ///
    /// A tier's copy is only opened if something about it differs from the one that was read.
    async fn tell_files_apart(
        &self,
        id: ContainerId,
        known: Option<&Container>,
        description: &mut Description,
    ) -> Result<Vec<Alike>> {
        let (ours, mut alike) = (&description.account, Vec::new());
        if let Some(&size) = self.staged.get(&id) {
            let file = self.staging.container(id).uncached();
            let is_source = description.source.is_none() && ours.complete;
            if is_source
                || size == description.size && !is_rival(&Account::of(id, &file, size).await?, ours)
            {
                alike.push(Alike { file, size, stated: None });
            } else {
                description.strays.insert(None);
            }
        }
        let mut stated = BTreeMap::new();
        for (medium, _) in self.copies(id).filter(|(_, listed)| listed.counted.is_some()) {
            let line = medium.tier.stated_sha256(id).await.ok().flatten();
            stated.extend(line.map(|sha256| (medium.id, sha256)));
        }
        let of_source = description.source.and_then(|source| stated.get(&source));
        for (medium, listed) in self.copies(id) {
            let (size, stated) = (listed.size.unwrap_or(0), stated.get(&medium.id));
            let agrees = size == description.size
                && stated.is_some()
                && stated == of_source
                && known
                    .is_none_or(|row| row.counts_on(medium.id) || row.copy_on(medium.id).is_none());
            if !agrees && description.source != Some(medium.id) {
                let Ok(found) = listed.account(medium.tier, id).await else { continue };
                if is_rival(&found, ours) {
                    description.strays.insert(Some(medium.id));
                    continue;
                }
            }
            alike.push(Alike {
                file: medium.tier.file(id, tier::TAR),
                size,
                stated: stated.copied(),
            });
        }
        Ok(alike)
    }
}

/// A file of the sealing that is described, though it may be damaged.
struct Alike {
    file: File,
    size: u64,
    /// What its `.sha256` file says.
    stated: Option<Digest>,
}

/// What the `.sha256` files and the index agree on. Failing that, or where every copy has been
/// called corrupt, which a rotten `.sha256` file would explain, that of a copy that proves itself.
async fn sha256(id: ContainerId, known: Option<&Container>, files: &[Alike]) -> Option<Digest> {
    let stated = files.iter().filter_map(|alike| alike.stated);
    let mut claims: Vec<_> = known.and_then(|row| row.sha256).into_iter().chain(stated).collect();
    claims.dedup();
    let doubted = known.is_some_and(|row| {
        !row.copies.is_empty() && row.copies.iter().all(|copy| !row.counts_on(copy.tier_id))
    });
    if claims.len() != 1 || doubted {
        for Alike { file, size, .. } in files {
            if let Ok(Some(sha256)) = sha256_if_sound(id, file, *size).await {
                return Some(sha256);
            }
        }
    }
    claims.first().copied()
}

/// Reads a whole copy, and checks its every byte against its own checksums.
async fn sha256_if_sound(id: ContainerId, file: &File, size: u64) -> Result<Option<Digest>> {
    let scan = Scan::of(id, file.clone(), 0..size).await?;
    let mut inspection = Inspection::of(id, file, &scan, &Progress::default()).await?;
    if scan.beyond != Beyond::Tail
        || !inspection.is_clean()
        || size - scan.end > crate::format::tail::MAX_LENGTH
    {
        return Ok(None);
    }
    let tail = file.bytes(scan.end..size).await?;
    inspection.hasher.update(&tail);
    Tail::parse(id, scan.end, &tail).map(|_| Some(inspection.hasher.finish()))
}
