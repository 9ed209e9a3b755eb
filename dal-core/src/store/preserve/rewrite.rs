//! Replacing a container with a successor that can be sealed, and one that waits.
//!
//! The order is: mark a draft, write and read back the outputs, switch in the index, remove the
//! mark, remove the original. Until the switch the outputs are mere copies, and after it the
//! original is, so a crash at any step leaves one side to delete.

use std::collections::BTreeSet;

use super::Original;
use super::pack::{Carry, Output, Packer};
use crate::backend::{Batch, Change};
use crate::clock::Ids;
use crate::error::if_found;
use crate::format::cursor::Seeker;
use crate::format::keys::staging::DRAFTS;
use crate::format::keys::tier::{self, TAR};
use crate::format::record::Record;
use crate::format::tail::Tail;
use crate::store::gate::Gate;
use crate::store::index::spaces::{PARTS, TOMBSTONES, part_key};
use crate::store::index::{Index, Projection, noted, put_container, retry_on_conflict};
use crate::store::staging::Staging;
use crate::store::tiers::Tiers;
use crate::store::write::{Journal, Transactions};
use crate::{ContainerId, ContainerState, Error, Object, ObjectId, Result, Tombstone, TxState};

/// What a rewrite made.
#[derive(Default)]
pub(crate) struct Rewritten {
    /// The container to seal.
    pub(crate) successor: Option<ContainerId>,
    /// Whether objects were left waiting for their transaction.
    pub(crate) undecided: bool,
    /// Committed objects that were left waiting because their bytes are wrong.
    pub(crate) damaged: Vec<Object>,
    pub(crate) warnings: Vec<String>,
}

/// Where each object goes, unless it is in the successor.
#[derive(Default)]
struct Sorted<'a> {
    undecided: Vec<&'a Object>,
    damaged: Vec<&'a Object>,
    /// Rolled back or purged.
    dropped: Vec<&'a Object>,
    /// In the journal, not in the index, and not intact: the rest of a write that a power cut tore.
    torn: BTreeSet<ObjectId>,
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

impl Rewriter<'_> {
    /// Rewrites `original` without its rolled-back objects and those that `tombstones` name.
    pub(crate) async fn rewrite(
        &self,
        original: Original,
        tombstones: Vec<Tombstone>,
    ) -> Result<Rewritten> {
        if original.scan.table.has_unknown_records() {
            return Err(Error::refused(
                "it has records that only a newer DAL understands, so this one will not rewrite it",
            ));
        }
        let successor = self.ids.container_after(original.row.id);
        let outputs = [successor, self.ids.container_after(successor)];
        let draft = DRAFTS.file(format_args!("{}.{}", outputs[0], outputs[1]));
        self.staging.backend.create(&draft).await?;
        let outcome = self.write_and_switch(&original, tombstones, outputs).await;
        // Whichever side lost goes now. If the switch failed, only the index can tell which.
        let tidied = self.gate.remove_draft(&draft, &outputs).await;
        let (rewritten, switched) = outcome?;
        tidied?;
        if let Some((packed, torn)) = switched {
            let tables: Vec<_> = packed.iter().map(|output| &output.table).collect();
            self.gate.remove_rewritten(&original, &tables, &torn).await?;
        }
        Ok(rewritten)
    }

    /// If there was a switch, it also gives the outputs and the torn objects.
    async fn write_and_switch(
        &self,
        original: &Original,
        tombstones: Vec<Tombstone>,
        outputs: [ContainerId; 2],
    ) -> Result<(Rewritten, Option<(Vec<Output>, BTreeSet<ObjectId>)>)> {
        let (old, now) = (&original.row, self.ids.now());
        let origin = self.journal.origin(old.supersedes.iter().copied().chain([old.id]).collect());
        let mut successor = Packer::create(self.staging, outputs[0], origin.clone(), now).await?;
        let purged: BTreeSet<_> = tombstones.iter().map(|tombstone| tombstone.id).collect();
        let sorted = self.pack_committed(original, &purged, &mut successor).await?;
        let mut rewritten =
            Rewritten { undecided: !sorted.undecided.is_empty(), ..Rewritten::default() };
        rewritten.damaged = sorted.damaged.iter().map(|&object| object.clone()).collect();
        if let Some(object) =
            sorted.damaged.first().filter(|_| old.state == ContainerState::Preserved)
        {
            return Err(Error::corrupt(format!(
                "{} ({}) is in the same container and has no good copy, and its damaged ones would be deleted: purge it too",
                object.name, object.id
            )));
        }

        let records: Vec<_> = original
            .scan
            .table
            .records
            .iter()
            .cloned()
            .chain(noted::lost(self.index, old.id, &original.scan.table.records).await?)
            .chain(tombstones.into_iter().map(Record::Tombstone))
            .collect();
        let needs_successor = successor.has_objects() || !records.is_empty();
        let waiting: Vec<_> = sorted.undecided.iter().chain(&sorted.damaged).copied().collect();
        if !needs_successor
            && sorted.dropped.is_empty()
            && !waiting.is_empty()
            && old.state == ContainerState::Closed
        {
            return Ok((rewritten, None));
        }
        let mut packed = Vec::new();
        if needs_successor {
            for record in &records {
                successor.add_record(record.clone()).await?;
            }
            packed.push(successor.finish(self.staging).await?);
            rewritten.successor = Some(outputs[0]);
        }
        if !waiting.is_empty() {
            let packer = Packer::create(self.staging, outputs[1], origin, now).await?;
            packed.push(self.pack_waiting(original, &waiting, packer).await?);
        }
        rewritten.warnings = original.set_aside(self.staging, &sorted.torn).await?;

        // Before the switch, since afterwards no row would say that they may go.
        let rolled_back = sorted.dropped.iter().filter(|object| !purged.contains(&object.id));
        self.gate.remove_rolled_back(&rolled_back.copied().cloned().collect::<Vec<_>>()).await?;

        let _uncounted = self.transactions.counting.write().await;
        retry_on_conflict(|| self.switch(original, &packed, &records, &sorted)).await?;
        Ok((rewritten, Some((packed, sorted.torn))))
    }

    async fn pack_committed<'o>(
        &self,
        original: &'o Original,
        purged: &BTreeSet<ObjectId>,
        successor: &mut Packer,
    ) -> Result<Sorted<'o>> {
        let transactions = self.transactions.rows(original.transactions()).await?;
        let indexed: BTreeSet<_> = original.indexed.iter().map(|object| object.id).collect();
        let (mut sorted, mut source) = (Sorted::default(), Seeker::new(original.file.clone()));
        for object in original.objects() {
            let known = indexed.contains(&object.id);
            let state = match object.tx.filter(|_| !original.row.is_sealed()) {
                Some(tx) => transactions.get(&tx).map_or(TxState::Open, |row| row.state),
                None => TxState::Committed,
            };
            if purged.contains(&object.id)
                || state == TxState::RolledBack
                || !known && self.index.get(TOMBSTONES, object.id).await?.is_some()
            {
                sorted.dropped.push(object);
            } else if state != TxState::Committed && known {
                sorted.undecided.push(object);
            } else if state != TxState::Committed
                || !self.carry(object, &mut source, successor).await?
                    && !self
                        .carry_from_before(object.id, &original.row.supersedes, successor)
                        .await?
            {
                match known {
                    true => sorted.damaged.push(object),
                    false => drop(sorted.torn.insert(object.id)),
                }
            }
        }
        Ok(sorted)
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

    async fn pack_waiting(
        &self,
        original: &Original,
        objects: &[&Object],
        mut packer: Packer,
    ) -> Result<Output> {
        let mut source = Seeker::new(original.file.clone());
        for object in objects {
            match object.is_loose() {
                true => packer.add_loose(object).await?,
                false => drop(packer.add_object(object, &mut source, Carry::AsTheyAre).await?),
            }
        }
        packer.finish(self.staging).await
    }

    async fn switch(
        &self,
        original: &Original,
        packed: &[Output],
        records: &[Record],
        sorted: &Sorted<'_>,
    ) -> Result<()> {
        let mut projection = Projection::new(self.index);
        packed
            .iter()
            .flat_map(|output| &output.table.objects)
            .for_each(|object| projection.staged_object(object.clone()));
        // The other records are indexed already, and what they say may be changing meanwhile.
        let tombstones = records.iter().filter(|record| matches!(record, Record::Tombstone(_)));
        projection.records(&tombstones.cloned().collect::<Vec<_>>()).await?;
        let mut batch = Batch { durable: true, ..projection.into_batch().await? };
        batch.changes.extend(sorted.dropped.iter().map(|object| Change::DeleteObject(object.id)));
        let transactions: BTreeSet<_> = original.transactions().into_iter().collect();
        batch
            .changes
            .extend(transactions.into_iter().map(|tx| PARTS.unset(part_key(tx, original.row.id))));
        batch.changes.extend(noted::clear(self.index, original.row.id).await?);
        batch.changes.extend(
            packed.first().into_iter().flat_map(|successor| noted::add(successor.row.id, records)),
        );
        for output in packed {
            put_container(&mut batch, &mut output.row.clone());
        }

        let mut old = self.index.known_container(original.row.id).await?;
        if old.state == ContainerState::Superseded {
            return Err(Error::refused("another node has just replaced the container: try again"));
        }
        // An upload may have reached a tier without ever being recorded, so each is asked to delete it.
        if old.is_sealed() {
            self.tiers.media().iter().for_each(|tier| old.suspect_copy(&tier.name, tier.id));
        }
        (old.state, old.objects, old.bytes) = (ContainerState::Superseded, 0, 0);
        put_container(&mut batch, &mut old);
        self.index.apply(batch).await
    }
}
