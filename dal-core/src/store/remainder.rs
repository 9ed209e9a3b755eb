//! What one file holds that no other has been shown to hold.
//!
//! A remainder starts as every record of a file. Each container that is compared takes away those
//! that it has too. Ids of containers play no part, since two histories may have filled one id.

use std::collections::{BTreeMap, BTreeSet};

use super::index::spaces::{TOMBSTONES, TRANSACTIONS};
use super::index::{Index, erased};
use crate::format::record::{self, Facts, Json, Record, Table};
use crate::format::{erasure, remains};
use crate::{ContainerId, Digest, Object, ObjectId, Result, TxId, TxState};

#[derive(Default)]
pub(crate) struct Remainder {
    objects: BTreeMap<ObjectId, Object>,
    records: BTreeMap<Claim, Record>,
}

/// What a record says. Another record with the same claim can take its place.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    Reached(TxId, TxState),
    Purged(ObjectId),
    /// By the digest that a mark of its erasure has.
    Fact(Digest),
    Exactly(Digest),
}

/// A record's claims, each with the least record that makes it.
fn claims(record: &Record) -> Vec<(Claim, Record)> {
    let exactly = |record: Record| {
        let line = record::encode(std::slice::from_ref(&record));
        (Claim::Exactly(Digest::of(line)), record)
    };
    match record {
        Record::Transaction(row) => vec![(Claim::Reached(row.id, row.state), record.clone())],
        Record::Tombstone(tombstone) => vec![(Claim::Purged(tombstone.id), record.clone())],
        Record::Facts(Facts { facts }) => {
            let alone = |(key, value): (String, Json)| {
                let claim = Claim::Fact(erasure::digest_of(&key, &value));
                (claim, Record::Facts(Facts { facts: BTreeMap::from([(key, value)]) }))
            };
            facts.clone().into_iter().map(alone).collect()
        }
        other => vec![exactly(other.clone())],
    }
}

impl Remainder {
    pub(crate) fn of(table: &Table) -> Self {
        Self::new(&table.objects, &table.records)
    }

    pub(crate) fn new(objects: &[Object], records: &[Record]) -> Self {
        Self {
            objects: objects.iter().map(|object| (object.id, object.clone())).collect(),
            records: records.iter().flat_map(claims).collect(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.objects.is_empty() && self.records.is_empty()
    }

    pub(crate) fn has(&self, id: ObjectId) -> bool {
        self.objects.contains_key(&id)
    }

    /// In the order that they lie in.
    pub(crate) fn objects(&self) -> Vec<Object> {
        let mut objects: Vec<_> = self.objects.values().cloned().collect();
        objects.sort_by_key(|object| object.offset);
        objects
    }

    pub(crate) fn records(&self) -> Vec<Record> {
        self.records.values().cloned().collect()
    }

    /// Takes away what `other` has too. A later state of a transaction stands for the earlier ones,
    /// and the mark of an erasure for its fact.
    /// Remains do not stand for the object in another container, which may have it intact.
    pub(crate) fn subtract(&mut self, other: &Table) {
        let remains = remains::in_table(other);
        for object in &other.objects {
            let stands_for = |own: &Object| {
                own.sha256 == object.sha256
                    && (own.container == object.container || !remains.contains_key(&object.id))
            };
            if self.objects.get(&object.id).is_some_and(stands_for) {
                self.objects.remove(&object.id);
            }
        }
        if self.records.is_empty() {
            return;
        }
        for (claim, _) in other.records.iter().flat_map(claims) {
            let earliest = match claim {
                Claim::Reached(id, _) => Claim::Reached(id, TxState::Open),
                _ => claim.clone(),
            };
            self.records.extract_if(earliest..=claim, |_, _| true).for_each(drop);
        }
        for record in &other.records {
            let Record::Facts(Facts { facts }) = record else { continue };
            for erased in facts.keys().filter_map(|key| erasure::marked_by(key)) {
                self.records.remove(&Claim::Fact(erased));
            }
        }
    }

    pub(crate) fn forget(&mut self, objects: impl IntoIterator<Item = ObjectId>) {
        objects.into_iter().for_each(|id| drop(self.objects.remove(&id)));
    }

    /// Takes away the objects that were purged or rolled back, and the facts that were erased.
    ///
    /// Those of a file that was `sealed` are committed, whatever another history has decided.
    pub(crate) async fn forget_unwanted(&mut self, index: &Index, sealed: bool) -> Result<()> {
        let mut rolled_back = BTreeSet::new();
        let transactions = self.objects.values().filter_map(|object| object.tx);
        for tx in transactions.filter(|_| !sealed).collect::<BTreeSet<_>>() {
            let row = index.get(TRANSACTIONS, tx).await?;
            rolled_back.extend(row.filter(|row| row.state == TxState::RolledBack).map(|_| tx));
        }
        self.objects.retain(|_, object| object.tx.is_none_or(|tx| !rolled_back.contains(&tx)));
        for id in self.objects.keys().copied().collect::<Vec<_>>() {
            if index.get(TOMBSTONES, id).await?.is_some() {
                self.objects.remove(&id);
            }
        }
        for claim in self.records.keys().cloned().collect::<Vec<_>>() {
            if let Claim::Fact(digest) = claim
                && erased::has(index, digest).await?
            {
                self.records.remove(&claim);
            }
        }
        Ok(())
    }

    /// The containers in which the index has these objects.
    pub(crate) async fn homes(&self, index: &Index) -> Result<BTreeSet<ContainerId>> {
        let mut homes = BTreeSet::new();
        for &id in self.objects.keys() {
            homes.extend(index.object(id).await?.map(|object| object.container));
        }
        Ok(homes)
    }
}
