//! Writing a new container out of the objects of an old one.

use bytes::Bytes;
use jiff::Timestamp;

use super::sink::Sink;
use crate::format;
use crate::format::cursor::{File, Seeker, filled};
use crate::format::inspect::Inspection;
use crate::format::object::{self, BLOCK, BlockTable};
use crate::format::record::{Origin, Record, Table};
use crate::format::scan::Scan;
use crate::store::{remainder::Remainder, staging::Staging, variants};
use crate::{Container, ContainerId, ContainerState, Error, Object, ObjectId, Progress, Result};

/// Records in one journal, so that damage to a journal stays small.
const JOURNAL_RECORDS: usize = 1000;

/// How an object's bytes are carried over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Carry {
    /// Only if they are right, under new headers and a new block table.
    IfIntact,
    /// Whatever they are, with the old block table, so that wrong blocks stay known as wrong.
    AsTheyAre,
}

pub(super) struct Packer {
    row: Container,
    sink: Sink,
    now: Timestamp,
    unjournaled: Vec<Record>,
    journals: u64,
    objects: Vec<Object>,
    /// Objects that were carried as they are, and may not pass.
    excused: Vec<ObjectId>,
}

/// A closed container that was written and read back.
pub(super) struct Output {
    pub(super) row: Container,
    /// What it was found to hold.
    pub(super) table: Table,
}

impl Packer {
    pub(super) async fn begin(
        sink: Sink,
        id: ContainerId,
        origin: Origin,
        now: Timestamp,
    ) -> Result<Self> {
        let (node, supersedes) = (origin.node, origin.supersedes.clone());
        let state = ContainerState::Closed;
        let row = Container { id, state, node, supersedes, ..Container::default() };
        let (objects, excused) = Default::default();
        let unjournaled = vec![Record::Origin(origin)];
        let mut packer = Self { row, sink, now, unjournaled, journals: 0, objects, excused };
        packer.push(format::prologue::new(id)).await?;
        packer.journal().await.map(|()| packer)
    }

    pub(super) async fn add_records(&mut self, records: Vec<Record>) -> Result<()> {
        for record in records {
            self.add_record(record).await?;
        }
        Ok(())
    }

    pub(super) fn has_objects(&self) -> bool {
        !self.objects.is_empty()
    }

    async fn push(&mut self, chunks: Vec<Bytes>) -> Result<()> {
        self.row.size += format::length(&chunks);
        self.sink.push(chunks).await
    }

    async fn journal(&mut self) -> Result<()> {
        let records = std::mem::take(&mut self.unjournaled);
        self.journals += 1;
        self.push(format::journal(
            self.row.id,
            self.journals - 1,
            self.row.size,
            self.now,
            &records,
        ))
        .await
    }

    pub(super) async fn add_record(&mut self, record: Record) -> Result<()> {
        if let Record::Object(object) = &record {
            self.row.objects += 1;
            self.row.bytes += object.size;
            self.objects.push(object.clone());
        }
        self.unjournaled.push(record);
        if self.unjournaled.len() >= JOURNAL_RECORDS { self.journal().await } else { Ok(()) }
    }

    /// Adds objects of `source` whatever their bytes are. A loose one stays its own file.
    pub(super) async fn add_as_they_are(
        &mut self,
        objects: &[Object],
        source: &File,
    ) -> Result<()> {
        let mut source = Seeker::new(source.clone());
        for object in objects {
            if object.is_loose() {
                let moved = Object { container: self.row.id, ..object.clone() };
                self.add_record(Record::Object(moved)).await?;
            } else {
                self.add_object(object, &mut source, Carry::AsTheyAre).await?;
            }
        }
        Ok(())
    }

    /// Adds what `source` has of a lost object, or only its record if it has nothing.
    pub(super) async fn add_remains(&mut self, object: &Object, source: &mut Seeker) -> Result<()> {
        if variants::has_any_of(source, object).await? {
            return self.add_object(object, source, Carry::AsTheyAre).await.map(drop);
        }
        let bare = Object { container: self.row.id, offset: 0, ..object.clone() };
        self.add_record(Record::Object(bare)).await
    }

    /// Adds an object from `source`. Gives `false`, having added nothing, if it had to be intact and is not.
    pub(super) async fn add_object(
        &mut self,
        old: &Object,
        source: &mut Seeker,
        carry: Carry,
    ) -> Result<bool> {
        let start = self.row.size;
        let new = Object {
            container: self.row.id,
            offset: start + object::head_length(old.size),
            ..old.clone()
        };
        self.push(vec![object::head(&new)]).await?;
        let mut table = BlockTable::new(old.id);
        for number in 0..object::block_count(old.size) {
            let length = object::block_length(old.size, number);
            let offset = old.offset + number * BLOCK;
            let block = filled(source.read_or_blank(offset, length).await?, length);
            table.push(&block);
            self.row.size += length;
            self.sink.push_block(block, source.file(), offset).await?;
        }
        let table = match (table.finish(), carry) {
            ((xxh3, table), _) if xxh3 == old.xxh3 => table,
            (_, Carry::AsTheyAre) => {
                self.excused.push(old.id);
                let length = object::table_length(old.size);
                filled(source.read_or_blank(object::table_offset(old), length).await?, length)
            }
            (_, Carry::IfIntact) => {
                self.row.size = start;
                return self.sink.truncate(start).await.map(|()| false);
            }
        };
        self.push(object::foot(&new, table)).await?;
        self.add_record(Record::Object(new)).await.map(|()| true)
    }

    /// Ends the container, and reads it back, since the original is about to go. Also gives what
    /// sealing it would need.
    pub(super) async fn finish(mut self) -> Result<(Output, Inspection, Sink)> {
        // Always one more: a replay trusts what an intact journal follows.
        self.journal().await?;
        let (id, file) = (self.row.id, self.sink.finish().await?);
        let scan = Scan::of(id, file.clone(), 0..self.row.size).await?;
        let found = Inspection::of(id, &file, &scan, &Progress::default()).await?;
        let as_written =
            found.tags_intact && found.flawed.iter().all(|id| self.excused.contains(id));
        if !as_written || scan.end != self.row.size || scan.table.objects != self.objects {
            return Err(Error::other(
                "a rewritten container did not read back as it was written: check staging's disk",
            ));
        }
        Ok((Output { row: self.row, table: scan.table }, found, self.sink))
    }
}

/// Writes a closed container of what only `source` holds. Gives its length.
pub(crate) async fn pack_closed(
    staging: &Staging,
    id: ContainerId,
    origin: Origin,
    now: Timestamp,
    content: &Remainder,
    source: &File,
) -> Result<u64> {
    let mut packer = Packer::begin(Sink::staged(staging, id).await?, id, origin, now).await?;
    packer.add_as_they_are(&content.objects(), source).await?;
    packer.add_records(content.records()).await?;
    Ok(packer.finish().await?.0.row.size)
}
