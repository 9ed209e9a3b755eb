//! Sealing a closed container as it stands, if it can be.

use std::collections::{BTreeMap, BTreeSet};

use super::Original;
use crate::backend::Batch;
use crate::clock::Ids;
use crate::error::unless_corrupt;
use crate::format::inspect::Inspection;
use crate::format::record::{Record, Table};
use crate::format::scan::Beyond;
use crate::format::tail::{Draft, Seal, Tail};
use crate::format::{self, keys};
use crate::store::index::spaces::{LAST_SEALED, PARTS, part_key};
use crate::store::index::{Index, noted, put_container};
use crate::store::staging::Staging;
use crate::store::write::Transactions;
use crate::{
    Container, ContainerState, Digest, Hasher, NodeId, Progress, Result, Transaction, TxId, TxState,
};

pub(crate) struct Sealer<'a> {
    pub(crate) index: &'a Index,
    pub(crate) staging: &'a Staging,
    pub(crate) ids: &'a Ids,
    pub(crate) transactions: &'a Transactions,
    pub(crate) node: NodeId,
}

pub(super) enum Sealing {
    Sealed,
    /// All that it holds belongs to undecided transactions.
    Waits,
    /// It holds something that a sealed container cannot: loose, uncommitted or damaged bytes.
    NeedsRewrite(Box<Original>),
}

impl Sealer<'_> {
    pub(super) async fn seal(&self, row: Container, progress: &Progress) -> Result<Sealing> {
        let original = Original::staged(self.index, self.staging, row).await?;
        let table = &original.scan.table;
        let transactions = self.transactions.rows(original.transactions()).await?;
        let state = |tx: Option<TxId>| {
            tx.map_or(Some(TxState::Committed), |tx| transactions.get(&tx).map(|row| row.state))
        };
        let undecided = |tx| state(tx).is_none_or(|state| !state.is_decided());
        let waits =
            original.indexed.iter().chain(&table.objects).all(|object| undecided(object.tx))
                && table.records.iter().all(
                    |record| matches!(record, Record::Transaction(row) if undecided(Some(row.id))),
                );
        let empty = table.objects.is_empty() && table.records.is_empty();
        if waits && !empty {
            return Ok(Sealing::Waits);
        }

        let final_as_it_is = table
            .objects
            .iter()
            .all(|object| !object.is_loose() && state(object.tx) == Some(TxState::Committed));
        let as_indexed =
            table.objects == original.indexed && original.scan.end == original.row.size;
        if !empty && final_as_it_is && as_indexed && original.scan.beyond != Beyond::Doubtful {
            let inspection =
                Inspection::of(original.row.id, &original.file, &original.scan, progress).await;
            if let Some(inspection) = unless_corrupt(inspection)?.filter(Inspection::is_clean) {
                return self
                    .finish(original, inspection, transactions)
                    .await
                    .map(|()| Sealing::Sealed);
            }
        }
        Ok(Sealing::NeedsRewrite(Box::new(original)))
    }

    async fn finish(
        &self,
        original: Original,
        inspection: Inspection,
        transactions: BTreeMap<TxId, Transaction>,
    ) -> Result<()> {
        let (seal, size, sha256) =
            match self.earlier_tail(&original, inspection.hasher.clone()).await? {
                Some(whole) => whole,
                None => self.write_tail(&original, inspection, &transactions).await?,
            };
        let mut row = Container {
            state: ContainerState::Sealed,
            size,
            sha256: Some(sha256),
            sealed: Some(seal.sealed),
            previous: seal.previous,
            ..original.row
        };
        // Durable before any copy is made, so that no id is ever sealed with two different tails.
        let mut batch = Batch::durable().with(LAST_SEALED.set(self.node, &row.id));
        batch.changes.extend(transactions.keys().map(|&tx| PARTS.unset(part_key(tx, row.id))));
        batch.changes.extend(noted::clear(self.index, row.id).await?);
        put_container(&mut batch, &mut row);
        self.index.apply(batch).await
    }

    /// A whole tail that an interrupted run left is kept, since a tier might have seen it.
    async fn earlier_tail(
        &self,
        original: &Original,
        mut hasher: Hasher,
    ) -> Result<Option<(Seal, u64, Digest)>> {
        let (id, start) = (original.row.id, original.scan.end);
        if original.scan.beyond != Beyond::Tail {
            return Ok(None);
        }
        let file = self.staging.synced(id).await?;
        let bytes = file.bytes(start..start + format::tail::MAX_LENGTH).await?;
        hasher.update(&bytes);
        Ok(unless_corrupt(Tail::parse(id, start, &bytes))?
            .map(|tail| (tail.seal, tail.size, hasher.finish())))
    }

    async fn write_tail(
        &self,
        original: &Original,
        inspection: Inspection,
        transactions: &BTreeMap<TxId, Transaction>,
    ) -> Result<(Seal, u64, Digest)> {
        let (container, offset) = (original.row.id, original.scan.end);
        let (sealed, previous) = (self.ids.now(), self.index.get(LAST_SEALED, self.node).await?);
        let table = &original.scan.table;
        let records = lasting_records(table, transactions);
        let Inspection { mut hasher, tags, .. } = inspection;
        let draft =
            Draft { container, offset, sealed, previous, objects: &table.objects, records, tags };
        let (seal, tail) = draft.encode();
        tail.iter().for_each(|chunk| hasher.update(chunk));
        let size = offset + format::length(&tail);

        let mut writer = self.staging.backend.reopen(&keys::staging::container(container)).await?;
        if original.size > offset {
            crate::store::staging::cut(writer.as_mut(), offset).await?;
        }
        writer.write(offset, tail).await?;
        // The index is about to call it sealed.
        writer.sync().await?;
        Ok((seal, size, hasher.finish()))
    }
}

/// The records that a tail keeps: all but transactions' earlier states, and the commit of every
/// transaction with an object here, so that this container alone shows if others are lost.
fn lasting_records(table: &Table, transactions: &BTreeMap<TxId, Transaction>) -> Vec<Record> {
    let mut latest: BTreeMap<TxId, &Transaction> = BTreeMap::new();
    let mut records: Vec<_> = table.origin.clone().map(Record::Origin).into_iter().collect();
    for record in &table.records {
        match record {
            Record::Transaction(row)
                if latest.get(&row.id).is_some_and(|known| known.state > row.state) => {}
            Record::Transaction(row) => drop(latest.insert(row.id, row)),
            other => records.push(other.clone()),
        }
    }
    let committed_here: BTreeSet<_> = table.objects.iter().filter_map(|object| object.tx).collect();
    latest.extend(
        transactions
            .iter()
            .filter(|(id, _)| committed_here.contains(id))
            .map(|(&id, row)| (id, row)),
    );
    records.extend(latest.into_values().cloned().map(Record::Transaction));
    records
}
