//! Replacing a container with a successor that can be sealed, one that waits, and one for remains.
//!
//! The order is: mark a draft, write and read back the outputs, switch in the index, remove the
//! mark, remove the original. Until the switch the outputs are mere copies, and after it the
//! original is, so a crash at any step leaves one side to delete.

use super::pack::{Output, Packer};
use super::sink::Sink;
use super::sort::Sorted;
use super::stream::Streamer;
use super::{Original, Spares};
use crate::clock::Ids;
use crate::format::cursor::Seeker;
use crate::format::erasure;
use crate::format::keys::staging;
use crate::format::record::{Facts, Record};
use crate::format::remains::{self, Remains};
use crate::store::gate::Gate;
use crate::store::health::WAY_ON;
use crate::store::index::{Index, erased, noted, retry_on_conflict};
use crate::store::notices::Notice;
use crate::store::staging::Staging;
use crate::store::tiers::Tiers;
use crate::store::write::{Journal, Transactions};
use crate::{ContainerId, ContainerState, Error, Object, Result, Tombstone};

/// What a person has asked a rewrite to change.
#[derive(Default)]
pub(crate) struct Edits {
    /// The objects to leave out.
    pub(crate) tombstones: Vec<Tombstone>,
    /// The objects to give up, unless they turn out to be intact somewhere.
    pub(crate) accepted: Remains,
    /// More records for the successor.
    pub(crate) records: Vec<Record>,
}

/// What a rewrite made.
#[derive(Default)]
pub(crate) struct Rewritten {
    /// The container to seal, unless it went straight to the tiers.
    pub(crate) successor: Option<ContainerId>,
    /// The container of the lost objects, which is to be sealed too.
    pub(crate) remains: Option<ContainerId>,
    /// Whether objects were left waiting for their transaction.
    pub(crate) undecided: bool,
    /// Committed objects that were left waiting because their bytes are wrong.
    pub(crate) damaged: Vec<Object>,
    pub(crate) warnings: Vec<String>,
}

impl Rewritten {
    pub(crate) fn to_seal(&self) -> Vec<ContainerId> {
        self.successor.into_iter().chain(self.remains).collect()
    }
}

pub(crate) struct Rewriter<'a> {
    pub(crate) index: &'a Index,
    pub(crate) staging: &'a Staging,
    pub(crate) tiers: &'a Tiers,
    pub(crate) ids: &'a Ids,
    pub(crate) journal: &'a Journal,
    pub(crate) transactions: &'a Transactions,
    pub(crate) gate: Gate<'a>,
    pub(crate) spares: Spares<'a>,
}

/// The ids of a rewrite's outputs.
#[derive(Clone, Copy)]
struct Draft {
    successor: ContainerId,
    waiting: ContainerId,
    remains: ContainerId,
}

impl Draft {
    fn after(original: ContainerId, ids: &Ids) -> Self {
        let successor = ids.container_after(original);
        let waiting = ids.container_after(successor);
        Self { successor, waiting, remains: ids.container_after(waiting) }
    }

    fn ids(self) -> [ContainerId; 3] {
        [self.successor, self.waiting, self.remains]
    }
}

impl Rewriter<'_> {
    /// Rewrites `original` without its rolled-back objects and with the `edits`.
    /// With a `streamer`, the successor takes no room in staging.
    pub(super) async fn rewrite(
        &self,
        original: &Original,
        edits: &Edits,
        streamer: Option<&Streamer<'_>>,
    ) -> Result<Rewritten> {
        if original.scan.table.has_unknown_records() {
            return Err(Error::refused(
                "it has records that only a newer DAL understands, so this one will not rewrite it",
            ));
        }
        let mut sorted = self.sort(original, &edits.tombstones).await?;
        if streamer.is_none() && original.size > 0 {
            self.staging.require_room_to_pack(&sorted.committed).await?;
        }
        let draft = Draft::after(original.row.id, self.ids);
        let ids = draft.ids();
        let switch = async {
            if streamer.is_none() {
                self.staging.backend.create(&staging::draft(&ids)).await?;
            }
            let outputs = self.write(original, edits, &mut sorted, draft, streamer).await?;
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

        let (undecided, damaged) = (!sorted.undecided.is_empty(), sorted.damaged.clone());
        let rewritten = Rewritten { undecided, damaged, ..Rewritten::default() };
        let Some((outputs, mut warnings)) = switched else { return Ok(rewritten) };
        warnings.extend(self.tell_of_losses(original, &sorted));
        let tables: Vec<_> = outputs.iter().map(|output| &output.table).collect();
        self.gate.remove_rewritten(original, &tables, &sorted.torn).await?;
        let made = |id| outputs.iter().map(|output| output.row.id).find(|&own| own == id);
        let (successor, remains) = (made(draft.successor), made(draft.remains));
        Ok(Rewritten { successor, remains, warnings, ..rewritten })
    }

    /// Gives a warning if objects have turned out to be lost, and nobody has accepted that.
    fn tell_of_losses(&self, original: &Original, sorted: &Sorted) -> Option<String> {
        let known = remains::in_table(&original.scan.table);
        let is_news = |object: &&Object| {
            !known.contains_key(&object.id) && sorted.remains.get(&object.id) == Some(&None)
        };
        let mut news = sorted.lost.iter().filter(is_news);
        let (Object { name, id, .. }, more) = (news.next()?, news.count());
        self.journal.notices.send(Notice::Lost);
        let others = if more > 0 { format!(", nor of {more} more") } else { String::new() };
        Some(format!("no good copy of {name} ({id}) is left{others}: {WAY_ON}"))
    }

    /// `None` if the one output would be the original over again.
    async fn write(
        &self,
        original: &Original,
        edits: &Edits,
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
        self.pack_committed(original, &edits.accepted, sorted, &mut successor).await?;
        let (mut records, waiting) = (self.records(original, sorted).await?, sorted.waiting());
        let marks = remains::records(draft.remains, &sorted.remains);
        records.extend(edits.records.iter().cloned());
        if old.is_sealed()
            && records.is_empty()
            && !successor.has_objects()
            && sorted.lost.is_empty()
        {
            // With nothing to say that it was replaced, it would be a gap in the chain of seals.
            records.push(Facts::one(format!("emptied/{}", old.id), &true));
        }
        sorted.added = edits.records.iter().chain(&marks).cloned().collect();
        let needs_successor =
            successor.has_objects() || !records.is_empty() && sorted.lost.is_empty();
        let only_waits = !needs_successor && !waiting.is_empty() && !sorted.leaves_any_out();
        if only_waits && old.state == ContainerState::Closed {
            return Ok(None);
        }

        let mut outputs = Vec::new();
        if streamer.is_some() && waiting.len() + sorted.lost.len() > 0 {
            self.staging.backend.create(&staging::draft(&draft.ids())).await?;
        }
        if !waiting.is_empty() {
            self.require_room_to_wait(sorted).await?;
            let sink = Sink::staged(self.staging, draft.waiting).await?;
            let mut packer = Packer::begin(sink, draft.waiting, origin.clone(), now).await?;
            packer.add_as_they_are(&waiting, &original.file).await?;
            outputs.push(packer.finish().await?.0);
        }
        if !sorted.lost.is_empty() {
            let sink = Sink::staged(self.staging, draft.remains).await?;
            let mut packer = Packer::begin(sink, draft.remains, origin, now).await?;
            self.pack_remains(original, &sorted.lost, &mut packer).await?;
            packer.add_records(marks).await?;
            if !needs_successor {
                packer.add_records(std::mem::take(&mut records)).await?;
            }
            outputs.push(packer.finish().await?.0);
        }
        if needs_successor {
            successor.add_records(records).await?;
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
        let erased = erased::all(self.index).await?;
        let carried = found.iter().cloned().chain(lost);
        Ok(carried.map(|record| erasure::with_marks(record, &erased)).chain(tombstones).collect())
    }

    async fn require_room_to_wait(&self, sorted: &Sorted) -> Result<()> {
        let room = self.staging.require_room_to_wait(&sorted.waiting()).await;
        room.map_err(|error| match sorted.undecided.first().and_then(|object| object.tx) {
            Some(tx) => error.context(format_args!("commit transaction {tx} or roll it back")),
            None => error.context("it has damaged objects, which need room in staging"),
        })
    }

    async fn pack_remains(
        &self,
        original: &Original,
        lost: &[Object],
        packer: &mut Packer,
    ) -> Result<()> {
        let mut container = Seeker::new(original.file.clone());
        for object in lost {
            match object.is_loose() {
                true => {
                    packer
                        .add_remains(object, &mut Seeker::new(self.staging.holder(object)))
                        .await?
                }
                false => packer.add_remains(object, &mut container).await?,
            }
        }
        Ok(())
    }
}
