//! A lane: the right to append to one open container.

use bytes::Bytes;
use jiff::Timestamp;

use crate::backend::{Batch, Change, ContainerWriter, Precondition};
use crate::format::record::{Origin, Record};
use crate::format::{self, keys, object};
use crate::store::index::spaces::NEWEST_ID;
use crate::store::index::{Index, Projection, put_container, retry_on_conflict};
use crate::store::settings::{Settings, is_in_the_future};
use crate::store::staging::{Staging, cut};
use crate::{Container, ContainerId, ContainerState, CurrentContainer, NodeId, Object, Result};

/// A container closes when its journal reaches this, so that its table always fits in memory.
const MAX_JOURNAL_BYTES: u64 = 8 << 20;

/// How far the index has followed an open container.
#[derive(Clone, Debug)]
pub(crate) struct Position {
    pub(crate) row: Container,
    pub(crate) current: CurrentContainer,
}

impl Position {
    pub(crate) fn start(node: NodeId, container: ContainerId) -> Self {
        let row = Container { id: container, node, ..Container::default() };
        Self { row, current: CurrentContainer { node, container, ..CurrentContainer::default() } }
    }

    pub(crate) fn count(&mut self, object: &Object) {
        self.row.objects += 1;
        self.row.bytes += object.size;
        if object.is_loose() {
            self.current.loose_bytes += object::packed_length(object.size);
        }
    }

    /// Moves past `journals` more journals, of `bytes` in all, to `end`. Adds that to `batch`.
    pub(crate) fn advance(&mut self, journals: u64, bytes: u64, end: u64, batch: &mut Batch) {
        let before = Some(self.row.revision).filter(|&revision| revision > 0);
        batch.preconditions.push(Precondition::Revision(self.row.id, before));
        self.current.journals += journals;
        self.current.journal_bytes += bytes;
        // A replay then arrives at the revision that a lane still in use expects.
        self.row.revision += journals;
        self.row.size = end;
        batch.changes.push(Change::PutContainer(self.row.clone()));
        if self.row.state == ContainerState::Open {
            batch.changes.push(Change::PutCurrent(self.current.clone()));
        }
    }

    /// Adds the container's closing to `batch`.
    pub(crate) fn close(mut self, batch: &mut Batch) {
        self.row.state = ContainerState::Closed;
        put_container(batch, &mut self.row);
        batch.changes.push(Change::DeleteCurrent(self.current.node, self.row.id));
    }

    /// Whether it holds more than its origin.
    pub(crate) fn has_content(&self) -> bool {
        self.current.journals > 1
    }

    /// About how long it would be if sealed now. A tail repeats the journal, with manifests.
    pub(crate) fn fill(&self) -> u64 {
        self.row.size + self.current.loose_bytes + 2 * self.current.journal_bytes + (8 << 10)
    }

    pub(crate) fn has_room(&self, bytes: u64, settings: &Settings) -> bool {
        let fits = self.fill().saturating_add(bytes) <= settings.max_size;
        !self.has_content() || fits && self.current.journal_bytes < MAX_JOURNAL_BYTES
    }

    /// Whether a closing time has passed. If it was opened in the future, nobody knows, so it closes.
    pub(crate) fn is_due(&self, settings: &Settings, now: Timestamp) -> bool {
        let Some(times) = &settings.close_at else { return false };
        let opened = self.row.id.created();
        is_in_the_future(opened, now) || times.next_after(opened).is_some_and(|time| time <= now)
    }
}

/// After any of its calls fails, a lane is dropped, never used again.
pub(crate) struct Lane {
    pub(crate) at: Position,
    /// Opened on first use, so that a process that only reads never opens one.
    writer: Option<Box<dyn ContainerWriter>>,
    staging: Staging,
    index: Index,
}

impl Lane {
    pub(crate) fn resume(at: Position, staging: &Staging, index: &Index) -> Self {
        Self { at, writer: None, staging: staging.clone(), index: index.clone() }
    }

    pub(crate) fn id(&self) -> ContainerId {
        self.at.row.id
    }

    /// The end of the last acknowledged group.
    pub(crate) fn end(&self) -> u64 {
        self.at.row.size
    }

    /// Makes the file of a new container, with its first members.
    pub(crate) async fn create(&mut self, origin: Origin, now: Timestamp) -> Result<()> {
        self.writer =
            Some(self.staging.backend.create(&keys::staging::container(self.id())).await?);
        self.commit(0, format::prologue::new(self.id()), &[Record::Origin(origin)], now).await
    }

    pub(crate) async fn writer(&mut self) -> Result<&mut dyn ContainerWriter> {
        let writer = match self.writer.take() {
            Some(writer) => writer,
            None => self.staging.backend.reopen(&keys::staging::container(self.id())).await?,
        };
        Ok(self.writer.insert(writer).as_mut())
    }

    /// Writes `members` at `offset`, then a journal of `records`, with one write and one sync.
    /// Then it indexes them.
    pub(crate) async fn commit(
        &mut self,
        offset: u64,
        mut members: Vec<Bytes>,
        records: &[Record],
        now: Timestamp,
    ) -> Result<()> {
        let start = offset + format::length(&members);
        let journal = format::journal(self.id(), self.at.current.journals, start, now, records);
        let journal_bytes = format::length(&journal);
        members.extend(journal);

        let acknowledged = self.end();
        let writer = self.writer().await?;
        // This sync is what makes the group acknowledged; the index can always be replayed from it.
        if let Err(error) = writer.write_and_sync(offset, members).await {
            // If this fails too, recovery decides, and the group may turn out to be stored.
            let _ = cut(writer, acknowledged).await;
            return Err(error.context("writing to staging"));
        }
        self.at = retry_on_conflict(|| self.indexed(records, journal_bytes, start + journal_bytes))
            .await?;
        Ok(())
    }

    async fn indexed(&self, records: &[Record], journal_bytes: u64, end: u64) -> Result<Position> {
        let mut projection = Projection::new(&self.index);
        projection.staged_records(self.id(), records).await?;
        let (mut batch, mut at) = (projection.into_continuation().await?, self.at.clone());
        let mut newest = None;
        for record in records {
            if let Record::Object(object) = record {
                at.count(object);
                newest = newest.max(Some(object.id));
            }
        }
        batch.changes.extend(newest.map(|id| NEWEST_ID.set(at.current.node, &id.into())));
        at.advance(1, journal_bytes, end, &mut batch);
        self.index.apply(batch).await.map(|()| at)
    }
}
