//! Sealing a closed container as it stands, if it can be.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::Original;
use crate::backend::Batch;
use crate::clock::Ids;
use crate::error::unless_corrupt;
use crate::format::inspect::Inspection;
use crate::format::record::{Record, Table};
use crate::format::scan::Beyond;
use crate::format::tail::{Draft, Seal, Tail};
use crate::format::{self, keys, remains};
use crate::store::index::spaces::{LAST_SEALED, PARTS, part_key};
use crate::store::index::{Index, noted, put_container};
use crate::store::staging::Staging;
use crate::store::write::Transactions;
use crate::{
    Container, ContainerState, Hasher, NodeId, Object, Progress, Result, Transaction, TxId, TxState,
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
        let is_all_torn = original.indexed.is_empty() && !table.objects.is_empty();
        if waits && !empty && !is_all_torn {
            return Ok(Sealing::Waits);
        }

        let remains = remains::in_table(table);
        let is_final = |object: &Object| {
            remains.contains_key(&object.id)
                || !object.is_loose() && state(object.tx) == Some(TxState::Committed)
        };
        let final_as_it_is = table.objects.iter().all(is_final);
        let as_indexed = in_index_order(&table.objects) == original.indexed
            && original.scan.end == original.row.size;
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
        let mut row = match self.earlier_tail(&original, inspection.hasher.clone()).await? {
            Some(row) => row,
            None => self.write_tail(&original, inspection).await?,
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
    ) -> Result<Option<Container>> {
        let (id, start) = (original.row.id, original.scan.end);
        if original.scan.beyond != Beyond::Tail {
            return Ok(None);
        }
        let file = self.staging.synced(id).await?;
        let bytes = file.bytes(start..start + format::tail::MAX_LENGTH).await?;
        hasher.update(&bytes);
        Ok(unless_corrupt(Tail::parse(id, start, &bytes))?
            .map(|tail| sealed(&original.row, &tail.seal, tail.size, hasher)))
    }

    async fn write_tail(&self, original: &Original, inspection: Inspection) -> Result<Container> {
        let Original { row, scan, .. } = original;
        let (sealed, tail) = self.tail_for(row, &scan.table, inspection).await?;
        let mut writer = self.staging.backend.reopen(&keys::staging::container(row.id)).await?;
        if original.size > row.size {
            crate::store::staging::cut(writer.as_mut(), row.size).await?;
        }
        writer.write(row.size, tail).await?;
        // The index is about to call it sealed.
        writer.sync().await.map(|()| sealed)
    }

    /// The tail of a closed container, and its row once that is added.
    pub(super) async fn tail_for(
        &self,
        row: &Container,
        table: &Table,
        Inspection { mut hasher, tags, .. }: Inspection,
    ) -> Result<(Container, Vec<Bytes>)> {
        let of_objects = table.objects.iter().filter_map(|object| object.tx).collect();
        let draft = Draft {
            container: row.id,
            offset: row.size,
            sealed: self.ids.now(),
            previous: self.index.get(LAST_SEALED, self.node).await?,
            objects: &table.objects,
            records: lasting_records(table, &self.transactions.rows(of_objects).await?),
            tags,
        };
        let (seal, tail) = draft.encode();
        tail.iter().for_each(|chunk| hasher.update(chunk));
        Ok((sealed(row, &seal, row.size + format::length(&tail), hasher), tail))
    }
}

/// Remains with no bytes have no offset, and so come first.
fn in_index_order(objects: &[Object]) -> Vec<Object> {
    let mut objects = objects.to_vec();
    objects.sort_by_key(|object| (object.offset, object.id));
    objects
}

fn sealed(closed: &Container, seal: &Seal, size: u64, hasher: Hasher) -> Container {
    Container {
        state: ContainerState::Sealed,
        size,
        sha256: Some(hasher.finish()),
        sealed: Some(seal.sealed),
        previous: seal.previous,
        ..closed.clone()
    }
}

/// The records that a tail keeps: all but transactions' earlier states, and the commit of every
/// transaction with an object here, so that this container alone shows if others are lost.
fn lasting_records(table: &Table, commits: &BTreeMap<TxId, Transaction>) -> Vec<Record> {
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
    latest.extend(commits.iter().map(|(&id, row)| (id, row)));
    records.extend(latest.into_values().cloned().map(Record::Transaction));
    records
}
