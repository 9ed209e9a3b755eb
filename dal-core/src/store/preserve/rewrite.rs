//! Replacing a container with a successor that can be sealed, and one that waits.
//!
//! The order is: mark a draft, write and read back the outputs, switch in the index, remove the
//! mark, remove the original. Until the switch the outputs are mere copies, and after it the
//! original is, so a crash at any step leaves one side to delete.

use super::Original;
use super::pack::{Carry, Output, Packer};
use super::sink::Sink;
use super::sort::Sorted;
use super::stream::Streamer;
use crate::clock::Ids;
use crate::error::if_found;
use crate::format::cursor::Seeker;
use crate::format::keys::staging;
use crate::format::keys::tier::{self, TAR};
use crate::format::record::Record;
use crate::format::tail::Tail;
use crate::store::gate::Gate;
use crate::store::index::{Index, noted, retry_on_conflict};
use crate::store::staging::Staging;
use crate::store::tiers::Tiers;
use crate::store::write::{Journal, Transactions};
use crate::{ContainerId, ContainerState, Error, Object, ObjectId, Result, Tombstone};

/// What a rewrite made.
#[derive(Default)]
pub(crate) struct Rewritten {
    /// The container to seal, unless it went straight to the tiers.
    pub(crate) successor: Option<ContainerId>,
    /// Whether objects were left waiting for their transaction.
    pub(crate) undecided: bool,
    /// Committed objects that were left waiting because their bytes are wrong.
    pub(crate) damaged: Vec<Object>,
    pub(crate) warnings: Vec<String>,
}

pub(crate) struct Rewriter<'a> {
    pub(crate) index: &'a Index,
    pub(crate) staging: &'a Staging,
    pub(crate) tiers: &'a Tiers,
    pub(crate) ids: &'a Ids,
    pub(crate) journal: &'a Journal,
    pub(crate) transactions: &'a Transactions,
    pub(crate) gate: Gate<'a>,
}

/// The ids of a rewrite's outputs.
#[derive(Clone, Copy)]
struct Draft {
    successor: ContainerId,
    waiting: ContainerId,
}

impl Rewriter<'_> {
    /// Rewrites `original` without its rolled-back objects and those that `tombstones` name.
    /// With a `streamer`, the successor takes no room in staging.
    pub(super) async fn rewrite(
        &self,
        original: &Original,
        tombstones: &[Tombstone],
        streamer: Option<&Streamer<'_>>,
    ) -> Result<Rewritten> {
        if original.scan.table.has_unknown_records() {
            return Err(Error::refused(
                "it has records that only a newer DAL understands, so this one will not rewrite it",
            ));
        }
        let mut sorted = self.sort(original, tombstones).await?;
        if streamer.is_none() {
            self.staging.require_room_to_pack(&sorted.committed).await?;
        }
        let successor = self.ids.container_after(original.row.id);
        let draft = Draft { successor, waiting: self.ids.container_after(successor) };
        let ids = [draft.successor, draft.waiting];
        let switch = async {
            if streamer.is_none() {
                self.staging.backend.create(&staging::draft(&ids)).await?;
            }
            let outputs = self.write(original, &mut sorted, draft, streamer).await?;
            let Some(outputs) = outputs else { return Ok::<_, Error>(None) };
            let warnings = original.set_aside(self.staging, &sorted.torn).await?;
            // Before the switch, since afterwards no row would say that they may go.
            self.gate.remove_rolled_back(&sorted.rolled_back).await?;
            let _uncounted = self.transactions.counting.write().await;
            retry_on_conflict(|| self.switch(original, &outputs, &sorted)).await?;
            Ok(Some((outputs, warnings)))
        };
        let switched = switch.await;
        // Whichever side lost goes now. If the switch failed, only the index can tell which.
        let tidied = self.gate.remove_draft(&staging::draft(&ids), &ids).await;
        let switched = switched?;
        tidied?;

        let undecided = !sorted.undecided.is_empty();
        let rewritten = Rewritten { undecided, damaged: sorted.damaged, ..Rewritten::default() };
        let Some((outputs, warnings)) = switched else { return Ok(rewritten) };
        let tables: Vec<_> = outputs.iter().map(|output| &output.table).collect();
        self.gate.remove_rewritten(original, &tables, &sorted.torn).await?;
        let successor = outputs.iter().map(|output| output.row.id).find(|&id| id == successor);
        Ok(Rewritten { successor, warnings, ..rewritten })
    }

    /// `None` if the one output would be the original over again.
    async fn write(
        &self,
        original: &Original,
        sorted: &mut Sorted,
        draft: Draft,
        streamer: Option<&Streamer<'_>>,
    ) -> Result<Option<Vec<Output>>> {
        let (old, now) = (&original.row, self.ids.now());
        let origin = self.journal.origin(old.supersedes.iter().copied().chain([old.id]).collect());
        let sink = match streamer {
            Some(_) => Sink::Spliced(Default::default()),
            None => Sink::staged(self.staging, draft.successor).await?,
        };
        let mut successor = Packer::begin(sink, draft.successor, origin.clone(), now).await?;
        self.pack_committed(original, sorted, &mut successor).await?;
        let (records, waiting) = (self.records(original, sorted).await?, sorted.waiting());
        let needs_successor = successor.has_objects() || !records.is_empty();
        let only_waits = !needs_successor && !waiting.is_empty() && !sorted.leaves_any_out();
        if only_waits && old.state == ContainerState::Closed {
            return Ok(None);
        }

        let mut outputs = Vec::new();
        if !waiting.is_empty() {
            self.require_room_to_wait(sorted).await?;
            if streamer.is_some() {
                self.staging
                    .backend
                    .create(&staging::draft(&[draft.successor, draft.waiting]))
                    .await?;
            }
            let sink = Sink::staged(self.staging, draft.waiting).await?;
            let mut packer = Packer::begin(sink, draft.waiting, origin, now).await?;
            packer.add_as_they_are(&waiting, &original.file).await?;
            outputs.push(packer.finish().await?.0);
        }
        if needs_successor {
            for record in records {
                successor.add_record(record).await?;
            }
            let (mut output, inspection, sink) = successor.finish().await?;
            if let (Some(streamer), Sink::Spliced(splice)) = (streamer, sink) {
                output.row = streamer.deliver(&output, inspection, splice).await?;
            }
            outputs.push(output);
        }
        Ok(Some(outputs))
    }

    /// The successor's records, apart from its objects.
    async fn records(&self, original: &Original, sorted: &Sorted) -> Result<Vec<Record>> {
        let found = &original.scan.table.records;
        let lost = noted::lost(self.index, original.row.id, found).await?;
        let tombstones = sorted.tombstones.iter().cloned().map(Record::Tombstone);
        Ok(found.iter().cloned().chain(lost).chain(tombstones).collect())
    }

    async fn require_room_to_wait(&self, sorted: &Sorted) -> Result<()> {
        let room = self.staging.require_room_to_wait(&sorted.waiting()).await;
        room.map_err(|error| match sorted.undecided.first().and_then(|object| object.tx) {
            Some(tx) => error.context(format_args!("commit transaction {tx} or roll it back")),
            None => error.context("purge its damaged objects"),
        })
    }

    /// Moves those whose bytes are wrong to the damaged or the torn.
    async fn pack_committed(
        &self,
        original: &Original,
        sorted: &mut Sorted,
        successor: &mut Packer,
    ) -> Result<()> {
        let (old, mut source) = (&original.row, Seeker::new(original.file.clone()));
        for object in std::mem::take(&mut sorted.committed) {
            if self.carry(&object, &mut source, successor).await?
                || self.carry_from_before(object.id, &old.supersedes, successor).await?
            {
                continue;
            }
            if original.indexed.iter().all(|indexed| indexed.id != object.id) {
                sorted.torn.insert(object.id);
            } else if old.state == ContainerState::Preserved {
                return Err(Error::corrupt(format!(
                    "{} ({}) is in the same container and has no good copy, and its damaged ones would be deleted: purge it too",
                    object.name, object.id
                )));
            } else {
                sorted.damaged.push(object);
            }
        }
        Ok(())
    }

    async fn carry(
        &self,
        object: &Object,
        container: &mut Seeker,
        packer: &mut Packer,
    ) -> Result<bool> {
        if !object.is_loose() {
            return packer.add_object(object, container, Carry::IfIntact).await;
        }
        let mut file = Seeker::new(self.staging.holder(object));
        match if_found(file.read(0, 0).await)? {
            Some(_) => packer.add_object(object, &mut file, Carry::IfIntact).await,
            None => Ok(false),
        }
    }

    /// A purge leaves the tiers' old copies until its successor counts, and they have the other objects too.
    async fn carry_from_before(
        &self,
        id: ObjectId,
        predecessors: &[ContainerId],
        packer: &mut Packer,
    ) -> Result<bool> {
        for &container in predecessors.iter().rev() {
            let row = self.index.container(container).await?.unwrap_or_default();
            for tier in self.tiers.media().iter().filter(|tier| row.copy_on(tier.id).is_some()) {
                let Ok(tier) = tier.configured() else { continue };
                let Ok(entry) = tier.backend.stat(&tier::file(container, TAR)).await else {
                    continue;
                };
                let file = tier.file(container, TAR);
                let Ok(tail) = Tail::read(container, &file, entry.size).await else { continue };
                if let Some(object) = tail.table.objects.iter().find(|object| object.id == id)
                    && packer.add_object(object, &mut Seeker::new(file), Carry::IfIntact).await?
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
