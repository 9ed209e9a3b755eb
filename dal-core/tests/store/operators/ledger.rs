//! The model: all that any descendant has acknowledged, less what the operator has destroyed.

use std::collections::BTreeSet;

use dal_core::ingest::DepositId;
use dal_core::{Object, ObjectId, TxId};

use super::corrections::Corrections;
use super::traces::Trace;

#[derive(Default)]
pub(super) struct Ledger {
    /// Those that must be kept. The others may be there or not.
    pub(super) objects: Vec<Object>,
    /// Those of the objects that are in a transaction, and were seen to be committed.
    pub(super) committed: BTreeSet<ObjectId>,
    /// Those that must stay purged.
    pub(super) purged: Vec<Object>,
    pub(super) deposits: Vec<Deposit>,
    pub(super) corrections: Corrections,
    pub(super) transactions: Vec<TxId>,
    /// Every rollback that was ever seen, since an index can remember one that no medium has.
    rollbacks: BTreeSet<Trace>,
    /// The operator has destroyed the last copy of some record.
    pub(super) has_lost_any: bool,
    /// Of some record of a deposit, so that items may be incomplete.
    pub(super) has_lost_of_items: bool,
}

#[derive(Debug)]
pub(super) struct Deposit {
    pub(super) id: DepositId,
    pub(super) item: &'static str,
    pub(super) file: String,
    /// Whether it published the item or withdrew it, if it did either.
    pub(super) publishes: Option<bool>,
    /// The deposits that its descendant had in the item.
    pub(super) saw: BTreeSet<DepositId>,
}

/// The traces of each medium.
pub(super) type Media = [BTreeSet<Trace>];

fn any_has(media: &Media, traces: &[Trace]) -> bool {
    media.iter().any(|medium| traces.iter().all(|trace| medium.contains(trace)))
}

fn traces_of(object: &Object) -> Vec<Trace> {
    let name = object.name.as_str();
    vec![Trace::Bytes(name.into()), Trace::Record(name.into())]
}

impl Ledger {
    pub(super) fn is_committed(&self, object: &Object) -> bool {
        object.tx.is_none() || self.committed.contains(&object.id)
    }

    /// After a step of the store's own, everything must still be on some medium.
    pub(super) fn check(&mut self, media: &Media) {
        let is_rollback = |trace: &&Trace| matches!(trace, Trace::Rollback(_));
        self.rollbacks.extend(media.iter().flatten().filter(is_rollback).cloned());
        let Self { objects, committed, rollbacks, .. } = self;
        objects.retain(|object| {
            let rollback = object.tx.map(|tx| Trace::Rollback(tx.to_string()));
            committed.contains(&object.id) || rollback.is_none_or(|it| !rollbacks.contains(&it))
        });
        for object in &self.objects {
            assert!(any_has(media, &traces_of(object)), "{} is on no medium", object.name);
            let commit = object.tx.filter(|_| self.is_committed(object));
            let commit = Vec::from_iter(commit.map(|tx| Trace::Commit(tx.to_string())));
            assert!(any_has(media, &commit), "the commit of {} is on no medium", object.name);
        }
        for object in &self.purged {
            let tombstone = Trace::Tombstone(object.id.to_string());
            assert!(any_has(media, &[tombstone]), "the tombstone of {} is gone", object.name);
        }
        for deposit in &self.deposits {
            for trace in
                [Trace::Package(deposit.id.to_string()), Trace::Bytes(deposit.file.clone())]
            {
                assert!(any_has(media, &[trace]), "{deposit:?} is on no medium");
            }
        }
    }

    /// After the operator has written over a medium, what is left on none is no longer owed.
    pub(super) fn write_off(&mut self, before: &Media, after: &Media) {
        for trace in before.iter().flatten() {
            if !any_has(after, std::slice::from_ref(trace)) {
                self.has_lost_any = true;
                let is_of_a_put = matches!(
                    trace, Trace::Bytes(name) | Trace::Record(name) if name.starts_with("object")
                );
                self.has_lost_of_items |= !is_of_a_put;
            }
        }
        self.objects.retain(|object| any_has(after, &traces_of(object)));
        for object in &self.objects {
            // A descendant that has not seen the commit may roll its own copy back.
            let commit = object.tx.map(|tx| Trace::Commit(tx.to_string()));
            let together: Vec<_> = traces_of(object).into_iter().chain(commit).collect();
            if any_has(before, &together) && !any_has(after, &together)
                || !any_has(after, &together[2..])
            {
                self.committed.remove(&object.id);
            }
        }
        self.purged.retain(|object| any_has(after, &[Trace::Tombstone(object.id.to_string())]));
        self.deposits.retain(|deposit| {
            any_has(after, &[Trace::Package(deposit.id.to_string())])
                && any_has(after, &[Trace::Bytes(deposit.file.clone())])
        });
    }

    /// Whoever rolls back gives up their own copy, which may be the last of what another has committed.
    pub(super) fn write_off_rollback(&mut self, tx: TxId, media: &Media) {
        for object in self.objects.iter().filter(|object| object.tx == Some(tx)) {
            let mut together = traces_of(object);
            together.push(Trace::Commit(tx.to_string()));
            if !any_has(media, &together) {
                self.committed.remove(&object.id);
            }
        }
    }

    /// Whether the item must be public, or must not be, if the deposits settle that.
    pub(super) fn must_be_public(&self, item: &str) -> Option<bool> {
        let all: Vec<_> = self.deposits.iter().filter(|deposit| deposit.item == item).collect();
        let saying = |word| all.iter().filter(move |deposit| deposit.publishes == Some(word));
        let is_overruled = |no: &Deposit| saying(true).any(|yes| yes.saw.contains(&no.id));
        if saying(true).next().is_none() || saying(false).any(|no| !is_overruled(no)) {
            return Some(false);
        }
        let saw_all =
            |yes: &Deposit| all.iter().all(|it| it.id == yes.id || yes.saw.contains(&it.id));
        saying(true).any(|yes| saw_all(yes)).then_some(true)
    }
}
