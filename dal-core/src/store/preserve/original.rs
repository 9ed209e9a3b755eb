//! A container that is about to be sealed or replaced.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::unless_corrupt;
use crate::format;
use crate::format::cursor::File;
use crate::format::record::Record;
use crate::format::scan::{Beyond, Scan};
use crate::format::tail::Tail;
use crate::store::index::Index;
use crate::store::staging::Staging;
use crate::{Container, ContainerId, Error, Object, ObjectId, Result, TxId};

/// A container as both its file and the index tell it.
pub(crate) struct Original {
    pub(crate) row: Container,
    pub(crate) file: File,
    /// The file's length.
    pub(crate) size: u64,
    pub(crate) scan: Scan,
    /// The index's rows, in order of offset.
    pub(crate) indexed: Vec<Object>,
    /// Whether it was sealed, and neither its tail nor its journals give all of its records.
    pub(super) lacks_records: bool,
}

impl Original {
    pub(crate) async fn staged(index: &Index, staging: &Staging, row: Container) -> Result<Self> {
        let Some(size) = staging.length_of(&row).await? else {
            return Err(Error::corrupt(format!(
                "its file is missing from staging: put it back, or give it up with \
                 `dal repair --accept-loss {} --reason TEXT --yes`",
                row.id
            )));
        };
        Self::read(index, staging.container(row.id), size, row).await
    }

    pub(crate) async fn read(index: &Index, file: File, size: u64, row: Container) -> Result<Self> {
        let mut scan = Scan::of(row.id, file.clone(), 0..size).await?;
        let mut lacks_records = row.is_sealed() && (scan.damaged || scan.beyond != Beyond::Tail);
        // The tail has every record that matters, even where a journal is damaged.
        if row.is_sealed()
            && let Some(tail) = unless_corrupt(Tail::read(row.id, &file, size).await)?
        {
            (scan.table, lacks_records) = (tail.table, false);
        }
        let indexed = index.objects_in(row.id).await?;
        Ok(Self { row, file, size, scan, indexed, lacks_records })
    }

    /// A container of which no file is left.
    pub(crate) async fn nowhere(index: &Index, row: Container) -> Result<Self> {
        Self::read(index, File::empty(), 0, row).await
    }

    /// A staged file by its journals alone.
    pub(crate) async fn unindexed(staging: &Staging, id: ContainerId, size: u64) -> Result<Self> {
        let (row, file) = (Container { id, ..Container::default() }, staging.container(id));
        let scan = Scan::of(id, file.clone(), 0..size).await?;
        Ok(Self { row, file, size, scan, indexed: Vec::new(), lacks_records: false })
    }

    /// Every transaction that it mentions.
    pub(super) fn transactions(&self) -> Vec<TxId> {
        let recorded = self.scan.table.records.iter().filter_map(|record| match record {
            Record::Transaction(row) => Some(row.id),
            _ => None,
        });
        self.indexed
            .iter()
            .chain(&self.scan.table.objects)
            .filter_map(|object| object.tx)
            .chain(recorded)
            .collect()
    }

    /// Every object that the journal or the index knows, in the order that they lie in.
    pub(crate) fn objects(&self) -> Vec<&Object> {
        // The journal's version wins, since it has a checksum.
        let all: BTreeMap<_, _> = self
            .indexed
            .iter()
            .chain(&self.scan.table.objects)
            .map(|object| (object.id, object))
            .collect();
        let mut objects: Vec<_> = all.into_values().collect();
        objects.sort_by_key(|object| object.offset);
        objects
    }

    /// Whether it may have had objects that neither the index nor what is left of it knows of.
    pub(crate) fn may_lack_objects(&self) -> bool {
        self.lacks_records && self.row.sealed.is_none()
    }

    /// Keeps the bytes of an original that no record accounts for. Gives a warning for each stretch.
    pub(crate) async fn set_aside(
        &self,
        staging: &Staging,
        torn: &BTreeSet<ObjectId>,
    ) -> Result<Vec<String>> {
        let (id, scan, mut warnings) = (self.row.id, &self.scan, Vec::new());
        if self.row.is_sealed() && !self.may_lack_objects() || self.size == 0 {
            return Ok(warnings);
        }
        let end = if scan.beyond == Beyond::Doubtful || self.row.is_sealed() {
            self.size
        } else {
            scan.end.max(self.row.size).min(self.size)
        };
        let accounted: Vec<_> = self
            .objects()
            .into_iter()
            .filter(|object| !torn.contains(&object.id))
            .cloned()
            .collect();
        let prologue = format::prologue::of(id, &self.file).await?.len() as u64;
        for range in
            scan.unaccounted(&accounted, end).into_iter().filter(|range| range.end > prologue)
        {
            let key = staging.keep_aside(&id.to_string(), self.file.clone(), range).await?;
            warnings.push(format!(
                "container {id} had bytes that no record accounts for; staging keeps them in {key}"
            ));
        }
        Ok(warnings)
    }
}
