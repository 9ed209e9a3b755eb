//! Learning what a sealed container holds: from its tail, or else from its journals.

use std::collections::{BTreeMap, BTreeSet};

use super::rebuilder::Rebuilder;
use crate::error::unless_corrupt;
use crate::format::cursor::File;
use crate::format::inspect::Inspection;
use crate::format::keys::{self, tier};
use crate::format::record::Table;
use crate::format::scan::{Beyond, Scan};
use crate::format::tail::{Seal, Tail};
use crate::{Container, ContainerId, Digest, Error, Progress, Result, TierId};

/// A sealed container, by its own account.
pub(super) struct Description {
    pub(super) table: Table,
    pub(super) seal: Option<Seal>,
    pub(super) size: u64,
    pub(super) sha256: Option<Digest>,
    /// Whether it comes from an intact tail, and so lacks nothing.
    pub(super) complete: bool,
    /// The media whose copy was seen to be damaged.
    pub(super) corrupt_on: BTreeSet<TierId>,
}

impl Rebuilder<'_> {
    /// Every copy's file and length, staging's first.
    fn files(&self, id: ContainerId) -> Vec<(File, u64)> {
        let staged =
            self.staged.get(&id).map(|&size| (self.staging.container(id).uncached(), size));
        let on_tiers = self
            .copies(id)
            .filter_map(|(medium, listed)| Some((medium.tier.file(id, tier::TAR), listed.size?)));
        staged.into_iter().chain(on_tiers).collect()
    }

    /// `None` for a container that is only in staging, and not soundly sealed there.
    /// One that is only there gets synced, since what is indexed must be durable.
    pub(super) async fn describe(
        &self,
        id: ContainerId,
        known: Option<&Container>,
    ) -> Result<Option<Description>> {
        let (mut tail, mut corrupt_on, mut unseen) = (None, BTreeSet::new(), None);
        for (medium, listed) in self.copies(id) {
            match unless_corrupt(listed.tail(medium.tier, id).await) {
                Ok(None) => drop(corrupt_on.insert(medium.id)),
                Err(error) => unseen = Some(medium.tier.blame(error)),
                Ok(intact) => {
                    tail = intact;
                    break;
                }
            }
        }
        if let (None, Some(&size)) = (&tail, self.staged.get(&id)) {
            tail = unless_corrupt(Tail::read(id, &self.staging.synced(id).await?, size).await)?;
        }
        let on_a_tier = self.copies(id).next().is_some();
        let mut description = match (tail, unseen) {
            (Some(Tail { seal, table, size }), _) => Description {
                table,
                seal: Some(seal),
                size,
                sha256: None,
                complete: true,
                corrupt_on,
            },
            (None, _) if !on_a_tier => return Ok(None),
            (None, Some(error)) if corrupt_on.is_empty() => return Err(error),
            (None, _) => Description { corrupt_on, ..self.scan_copies(id, known).await? },
        };
        description.sha256 = self.sha256(id, known).await?;
        Ok((on_a_tier || description.sha256.is_some()).then_some(description))
    }

    /// Takes from each copy the journals that are intact in it.
    async fn scan_copies(&self, id: ContainerId, known: Option<&Container>) -> Result<Description> {
        let (mut table, mut objects, mut sealed) = (Table::default(), BTreeMap::new(), None);
        let files = self.files(id);
        for (file, size) in &files {
            let Ok(scan) = Scan::of(id, file.clone(), 0..*size).await else { continue };
            if let Ok(seal) = Seal::read(id, file, *size).await {
                sealed = Some((seal, *size));
            }
            objects.extend(scan.table.objects.into_iter().map(|object| (object.offset, object)));
            table.origin = table.origin.or(scan.table.origin);
            table.records.extend(scan.table.records);
        }
        if table.origin.is_none()
            && objects.is_empty()
            && table.records.is_empty()
            && known.is_none()
        {
            return Err(Error::corrupt("nothing in it can be read. It is kept"));
        }
        table.objects = objects.into_values().collect();
        let longest = files.iter().map(|(_, size)| *size).max().unwrap_or(0);
        let size = known.filter(|row| row.is_sealed()).map_or(longest, |row| row.size);
        let (seal, size) = sealed.map_or((None, size), |(seal, size)| (Some(seal), size));
        Ok(Description {
            table,
            seal,
            size,
            sha256: None,
            complete: false,
            corrupt_on: BTreeSet::new(),
        })
    }

    /// What the `.sha256` files and the index agree on. Failing that, or where every copy has been
    /// called corrupt, which a rotten `.sha256` file would explain, that of a copy that proves itself.
    async fn sha256(&self, id: ContainerId, known: Option<&Container>) -> Result<Option<Digest>> {
        let mut claims: Vec<_> = known.and_then(|row| row.sha256).into_iter().collect();
        for (medium, _) in self.copies(id).filter(|(_, listed)| listed.counted.is_some()) {
            let line = medium.tier.read_small(&tier::file(id, tier::CHECKSUM)).await.ok().flatten();
            claims.extend(line.and_then(|line| keys::parse_checksum_line(id, &line)));
        }
        claims.dedup();
        let doubted = known.is_some_and(|row| {
            !row.copies.is_empty() && row.copies.iter().all(|copy| !row.counts_on(copy.tier_id))
        });
        if claims.len() != 1 || doubted {
            for (file, size) in self.files(id) {
                if let Ok(Some(sha256)) = sha256_if_sound(id, &file, size).await {
                    return Ok(Some(sha256));
                }
            }
        }
        Ok(claims.first().copied())
    }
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
