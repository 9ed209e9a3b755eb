//! Deciding where each object of a container goes when it is rewritten.

use std::collections::BTreeSet;

use super::{Original, Rewriter};
use crate::format::record::Record;
use crate::format::remains::{self, Remains};
use crate::store::index::spaces::TOMBSTONES;
use crate::store::lag;
use crate::store::write::has_expired_idle;
use crate::{Object, ObjectId, Result, Tombstone, TxState};

/// An object in none of these lists is one that the index has in another container.
#[derive(Default)]
pub(super) struct Sorted {
    /// For the successor.
    pub(super) committed: Vec<Object>,
    pub(super) undecided: Vec<Object>,
    /// Committed, with bytes that turned out to be wrong.
    pub(super) damaged: Vec<Object>,
    /// The same, where no staged file can come right again, or a person has given them up.
    pub(super) lost: Vec<Object>,
    /// The marks of those.
    pub(super) remains: Remains,
    /// The records that the rewrite itself makes, apart from tombstones.
    pub(super) added: Vec<Record>,
    pub(super) rolled_back: Vec<Object>,
    /// The tombstones of those that are purged now, or were in another history.
    pub(super) tombstones: Vec<Tombstone>,
    /// In the journal, not in the index, and not intact: the rest of a write that a power cut tore.
    pub(super) torn: BTreeSet<ObjectId>,
    /// How many are in other containers.
    pub(super) moved: usize,
}

impl Sorted {
    /// Those that go to a container that stays in staging.
    pub(super) fn waiting(&self) -> Vec<Object> {
        self.undecided.iter().chain(&self.damaged).cloned().collect()
    }

    pub(super) fn leaves_any_out(&self) -> bool {
        self.rolled_back.len() + self.tombstones.len() + self.lost.len() + self.moved > 0
    }
}

impl Rewriter<'_> {
    pub(super) async fn sort(&self, original: &Original, purged: &[Tombstone]) -> Result<Sorted> {
        let transactions = self.transactions.rows(original.transactions()).await?;
        let state_of = |tx| transactions.get(&tx).map_or(TxState::Open, |row| row.state);
        for record in &original.scan.table.records {
            if let Record::Transaction(row) = record
                && (row.state, state_of(row.id)) == (TxState::Committed, TxState::RolledBack)
            {
                let sign = format!("staging has a commit of transaction {}", row.id);
                return Err(lag::note(self.index, sign).await);
            }
        }

        // A commit that another history made may be on a tier, and nobody has asked for this rollback.
        let has_expired = |tx| transactions.get(&tx).is_some_and(has_expired_idle);
        let spares_expired =
            transactions.values().any(has_expired_idle) && !self.sees_every_tier().await;

        let remains = remains::in_table(&original.scan.table);
        let indexed: BTreeSet<_> = original.indexed.iter().map(|object| object.id).collect();
        let mut sorted = Sorted { tombstones: purged.to_vec(), ..Sorted::default() };
        let purged: BTreeSet<_> = purged.iter().map(|tombstone| tombstone.id).collect();
        for object in original.objects().into_iter().filter(|object| !purged.contains(&object.id)) {
            let is_indexed = indexed.contains(&object.id);
            if !is_indexed {
                if let Some(tombstone) = self.index.get(TOMBSTONES, object.id).await? {
                    sorted.tombstones.push(tombstone);
                    continue;
                }
                if self.index.object(object.id).await?.is_some() {
                    sorted.moved += 1;
                    continue;
                }
            }
            // A restored staging can have another file under the id of a sealed container.
            let was_sealed = original.row.is_sealed() && (is_indexed || !original.row.is_staged());
            let tx = object.tx.filter(|_| !was_sealed && !remains.contains_key(&object.id));
            match tx.map_or(TxState::Committed, state_of) {
                TxState::Committed => sorted.committed.push(object.clone()),
                TxState::RolledBack if !(spares_expired && tx.is_some_and(has_expired)) => {
                    sorted.rolled_back.push(object.clone());
                }
                _ if is_indexed || self.is_intact(object).await? => {
                    sorted.undecided.push(object.clone());
                }
                _ => drop(sorted.torn.insert(object.id)),
            }
        }
        Ok(sorted)
    }

    async fn sees_every_tier(&self) -> bool {
        for tier in self.tiers.media() {
            if self.tiers.reach(&tier).await.is_err() {
                return false;
            }
        }
        true
    }

    async fn is_intact(&self, object: &Object) -> Result<bool> {
        Ok(self.staging.broken(object.container, std::slice::from_ref(object)).await?.is_empty())
    }
}
