//! An item's packages and corrections in one order, and the rights and description that they come to.
//!
//! Each says how many of both its author could see. Two that saw equally many were made in two
//! histories of the store, or at once on two nodes.

use uuid::Uuid;

use super::{Change, ChangeKind, Package};
use crate::Metadata;
use crate::ingest::description::amend;
use crate::ingest::{Right, rights};

#[derive(Clone, Copy)]
enum Step<'a> {
    Package(&'a Package),
    Change(&'a Change),
}

impl<'a> Step<'a> {
    fn order(self) -> (u32, Uuid) {
        match self {
            Self::Package(package) => (package.seen(), package.tx.into()),
            Self::Change(change) => (change.seen(), change.id),
        }
    }

    fn rights(self) -> Option<&'a [Right]> {
        match self {
            Self::Package(package) => package.rights.as_deref(),
            Self::Change(change) => change.rights(),
        }
    }
}

struct Entry<'a> {
    step: Step<'a>,
    /// Whether another saw just as many.
    has_rival: bool,
    saw_all_before: bool,
}

fn in_order<'a>(packages: &'a [Package], changes: &'a [Change]) -> Vec<Entry<'a>> {
    let steps = packages.iter().map(Step::Package).chain(changes.iter().map(Step::Change));
    let mut steps: Vec<_> = steps.collect();
    steps.sort_by_key(|step| step.order());
    let mut entries = Vec::new();
    let mut before = 0;
    for rivals in steps.chunk_by(|one, next| one.order().0 == next.order().0) {
        let seen = rivals[0].order().0;
        let has_rival = rivals.len() > 1;
        let saw_all_before = !has_rival && seen >= before;
        entries.extend(rivals.iter().map(|&step| Entry { step, has_rival, saw_all_before }));
        // One that is lost still counts.
        before = before.max(seen) + rivals.len() as u32;
    }
    entries
}

/// Where steps did not see each other, only what all of them allow holds. That lasts until one that
/// has seen them all states rights again.
pub(super) fn rights(packages: &[Package], changes: &[Change]) -> Vec<Right> {
    let mut rights = Vec::new();
    let unaware = |one: &Entry, next: &Entry| !one.saw_all_before && !next.saw_all_before;
    for run in in_order(packages, changes).chunk_by(unaware) {
        // A history that said nothing was still under the rights from before.
        let kept = run.iter().any(|entry| entry.has_rival && entry.step.rights().is_none());
        let stated = run.iter().filter_map(|entry| entry.step.rights().map(Vec::from));
        let all = stated.chain(kept.then(|| rights.clone()));
        rights = all.reduce(|one, other| rights::narrower(&one, &other)).unwrap_or(rights);
    }
    rights
}

/// Whether the last of the steps were made without sight of each other.
pub(super) fn ends_in_dispute(packages: &[Package], changes: &[Change]) -> bool {
    in_order(packages, changes).last().is_some_and(|last| !last.saw_all_before)
}

/// For each key, the last value holds.
pub(crate) fn description(packages: &[Package], changes: &[Change]) -> Metadata {
    let mut meta = Metadata::new();
    for Entry { step, .. } in in_order(packages, changes) {
        match step {
            Step::Package(package) => amend(&mut meta, &package.meta, &[]),
            Step::Change(Change { kind: ChangeKind::Describe { set, unset }, .. }) => {
                amend(&mut meta, set, unset)
            }
            Step::Change(_) => {}
        }
    }
    meta
}
