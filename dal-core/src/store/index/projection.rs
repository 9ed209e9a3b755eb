//! What each record means for the index. Live writes, start-up and rebuild all come through here.
//!
//! A fact that changes carries a generation, and the highest wins. So records give the same rows
//! in any order, any number of times.

use std::collections::{BTreeMap, btree_map::Entry};

use futures::TryStreamExt;

use super::spaces::{
    DECISIONS, FACTS, PARTS, Part, SEARCH_ERA, TOMBSTONES, TRANSACTIONS, UNDECIDED, part_key,
};
use super::{Index, corrections, damage, erased, noted, prints, put_container, rivals};
use crate::backend::{Batch, Change};
use crate::format::erasure;
use crate::format::record::{CheckRecord, Facts, Json, Record};
use crate::{
    Check, Container, ContainerCopy, ContainerId, Object, Result, Transaction, TxId, TxState,
};

/// Gathers the changes that some records call for into one batch.
pub(crate) struct Projection<'a> {
    index: &'a Index,
    batch: Batch,
    /// Each transaction's state as the batch will leave it.
    states: BTreeMap<TxId, Option<TxState>>,
    parts: BTreeMap<(TxId, ContainerId), Part>,
    /// The rows whose copies a check has changed.
    checked: BTreeMap<ContainerId, Container>,
    /// The facts in the batch, if the records may come from two histories.
    merged: Option<BTreeMap<String, Json>>,
}

impl<'a> Projection<'a> {
    pub(crate) fn new(index: &'a Index) -> Self {
        let (states, parts, checked) = Default::default();
        Self { index, batch: Batch::default(), states, parts, checked, merged: None }
    }

    /// For records that are read back, and may give a fact another value than the index has.
    pub(crate) fn merging(index: &'a Index) -> Self {
        Self { merged: Some(BTreeMap::new()), ..Self::new(index) }
    }

    pub(crate) async fn records(&mut self, records: &[Record]) -> Result<()> {
        for record in records {
            match record {
                Record::Object(object) => self.staged_object(object.clone()),
                Record::Transaction(transaction) => self.transaction(transaction).await?,
                Record::Check(check) => self.check(check).await?,
                Record::Tombstone(tombstone) => {
                    self.batch.changes.push(TOMBSTONES.set(tombstone.id, tombstone));
                    self.batch.changes.push(Change::DeleteObject(tombstone.id));
                    self.batch.changes.push(SEARCH_ERA.set("", &tombstone.id.to_string()));
                }
                Record::Facts(Facts { facts }) => self.facts(facts).await?,
                Record::Origin(_) | Record::Unknown(_) => {}
            }
        }
        Ok(())
    }

    /// The records of an unsealed container.
    pub(crate) async fn staged_records(
        &mut self,
        container: ContainerId,
        records: &[Record],
    ) -> Result<()> {
        self.batch.changes.extend(noted::add(container, records));
        self.batch.changes.extend(prints::add(container, records));
        self.batch.changes.extend(corrections::note(container, records));
        self.records(records).await
    }

    /// An object of an unsealed container, which its transaction must account for.
    pub(crate) fn staged_object(&mut self, object: Object) {
        if let Some(tx) = object.tx {
            let part = Part { objects: 1, bytes: object.size, touched: object.stored };
            self.parts.entry((tx, object.container)).or_default().add(part);
        }
        self.batch.changes.push(Change::PutObject(object));
    }

    async fn facts(&mut self, facts: &BTreeMap<String, Json>) -> Result<()> {
        let changes = &mut self.batch.changes;
        // A mark does not say which key it erases, so the row is dropped afterwards.
        changes.extend(facts.keys().find_map(|key| erasure::marked_by(key)).map(erased::owe));
        let Some(merged) = &mut self.merged else {
            changes.extend(facts.iter().map(|(key, value)| FACTS.set(key, value)));
            return Ok(());
        };
        for (key, value) in facts {
            let known = match merged.remove(key) {
                None => self.index.get(FACTS, key).await?,
                known => known,
            };
            match &known {
                None => changes.push(FACTS.set(key, value)),
                Some(known) if known == value => {}
                Some(known) => changes.extend(rivals::both(key, known, value)),
            }
            let first = known.as_ref().map_or(value, |known| rivals::first(known, value));
            merged.insert(key.clone(), first.clone());
        }
        Ok(())
    }

    async fn state(&mut self, tx: TxId) -> Result<Option<TxState>> {
        Ok(match self.states.entry(tx) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(slot) => {
                *slot.insert(self.index.get(TRANSACTIONS, tx).await?.map(|row| row.state))
            }
        })
    }

    async fn transaction(&mut self, record: &Transaction) -> Result<()> {
        let id = record.id;
        if self.state(id).await? > Some(record.state) {
            return Ok(());
        }
        self.states.insert(id, Some(record.state));
        let awaited = match record.state {
            TxState::Prepared => self
                .index
                .get(DECISIONS, id)
                .await?
                .is_some_and(|row| row.state == TxState::Prepared),
            state => state.is_decided(),
        };
        let changes = &mut self.batch.changes;
        changes.push(TRANSACTIONS.set(id, record));
        changes.push(if record.state.is_decided() {
            UNDECIDED.unset(id)
        } else {
            UNDECIDED.set(id, &id)
        });
        changes.extend(awaited.then(|| DECISIONS.unset(id)));
        if record.state == TxState::Committed {
            let mut parts = self.index.scan(PARTS, id);
            while let Some((key, _)) = parts.try_next().await? {
                changes.push(PARTS.unset(key));
            }
        }
        Ok(())
    }

    async fn check(&mut self, CheckRecord { check, damaged }: &CheckRecord) -> Result<()> {
        let of_objects = damaged.iter().map(|&id| Check { object: Some(id), ..check.clone() });
        self.batch.changes.extend(of_objects.chain([check.clone()]).map(Change::PutCheck));
        self.batch.changes.extend(damage::note(check, damaged));
        if check.object.is_some() || check.tier_id.is_none() {
            return Ok(());
        }
        if let Entry::Vacant(slot) = self.checked.entry(check.container)
            && let Some(row) =
                self.index.container(check.container).await?.filter(Container::is_sealed)
        {
            slot.insert(row);
        }
        if let Some(row) = self.checked.get_mut(&check.container) {
            merge_check(row, check);
        }
        Ok(())
    }

    /// The batch, for records that follow those of their containers that the index has.
    pub(crate) async fn into_continuation(mut self) -> Result<Batch> {
        for (&(tx, container), part) in &mut self.parts {
            part.add(self.index.get(PARTS, part_key(tx, container)).await?.unwrap_or_default());
        }
        self.into_batch().await
    }

    /// The batch, for records that are all that their containers hold.
    pub(crate) async fn into_batch(mut self) -> Result<Batch> {
        for ((tx, container), part) in std::mem::take(&mut self.parts) {
            if self.state(tx).await? != Some(TxState::Committed) {
                self.batch.changes.push(PARTS.set(part_key(tx, container), &part));
            }
        }
        for row in self.checked.values_mut() {
            put_container(&mut self.batch, row);
        }
        Ok(self.batch)
    }
}

/// Lets a check of a whole copy decide that copy's state, unless a later one has.
pub(crate) fn merge_check(row: &mut Container, check: &Check) {
    let (Some(tier_id), Some(state)) = (check.tier_id, check.result.copy_state()) else { return };
    let known = row.copy_on(tier_id);
    // Two checks of one generation raced. The worse result wins, which a repair then settles.
    let rank = |copy: &ContainerCopy| (copy.generation, copy.state, copy.checked, copy.method);
    let copy = ContainerCopy {
        tier: check.tier.clone(),
        tier_id,
        state,
        copied: known.map_or(check.time, |copy| copy.copied),
        counted_by: known.map_or(check.method, |copy| copy.counted_by),
        checked: check.time,
        method: check.method,
        generation: check.generation,
    };
    if known.is_none_or(|known| rank(known) < rank(&copy)) {
        row.set_copy(copy);
    }
}
