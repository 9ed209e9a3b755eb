//! Incidents. Each lasts from a copy's first failed check to its next good one, and has one outcome.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use jiff::Timestamp;

use super::MAX_LISTED;
use crate::text::{count, counted};
use crate::{CheckMethod, CheckResult, Container, ContainerId, ContainerState, Event};

/// How an incident ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Outcome {
    /// It has not.
    Open,
    /// The copy was written anew.
    Repaired,
    /// A later check passed.
    FoundGood,
    /// A rewrite has moved the container's objects to new ones.
    Replaced,
    /// A person has given up the container, of which nothing was left.
    GivenUp,
    /// The tier was retired or got another medium, or the container has left staging.
    OutOfUse,
}

impl Outcome {
    /// Its name for people.
    pub fn label(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Repaired => "repaired",
            Self::FoundGood => "found good",
            Self::Replaced => "container replaced",
            Self::GivenUp => "loss accepted",
            Self::OutOfUse => "out of use",
        }
    }

    /// Such as `2 were repaired`.
    fn clause(self, number: u64) -> String {
        let (is, was) = if number == 1 { ("is", "was") } else { ("are", "were") };
        let number = count(number);
        match self {
            Self::Open => format!("{number} {is} still open"),
            Self::Repaired => format!("{number} {was} repaired"),
            Self::FoundGood => format!("{number} ended with a later check that passed"),
            Self::Replaced => format!("{number} ended when a new container took the objects"),
            Self::GivenUp => format!("{number} ended when the container's loss was accepted"),
            Self::OutOfUse => format!("{number} {is} about a copy that the store no longer uses"),
        }
    }
}

/// A time in which one copy was corrupt or missing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Incident {
    /// The first check that failed.
    pub found: Event,
    /// How it ended.
    pub outcome: Outcome,
    /// What next showed the copy to be good.
    pub ended: Option<Event>,
}

/// The incidents of a period.
#[derive(Clone, Debug, Default)]
pub struct Incidents {
    /// The first few: those that are still open, and then the newest.
    pub listed: Vec<Incident>,
    counts: BTreeMap<Outcome, u64>,
    /// The containers that have had any. Several can have one predecessor.
    seen: BTreeSet<ContainerId>,
}

impl Incidents {
    /// How many there were.
    pub fn total(&self) -> u64 {
        self.counts.values().sum()
    }

    /// How many had this outcome.
    pub fn with(&self, outcome: Outcome) -> u64 {
        self.counts.get(&outcome).copied().unwrap_or(0)
    }

    /// Whole sentences whose numbers add up.
    pub fn summary(&self) -> String {
        let mut clauses: Vec<_> =
            self.counts.iter().map(|(outcome, &number)| outcome.clause(number)).collect();
        let Some(last) = clauses.pop() else {
            return "No check in the period found a copy corrupt or missing.".into();
        };
        let others = if clauses.is_empty() { String::new() } else { clauses.join(", ") + " and " };
        let total = counted(self.total(), "incident");
        format!(
            "The period had {total} in which a copy was corrupt or missing. Of that number, {others}{last}."
        )
    }

    pub(super) fn add(&mut self, row: &Container, history: &[Event], period: &Range<Timestamp>) {
        let (mut open, mut spans) = (BTreeMap::new(), Vec::new());
        let is_new = |event: &&Event| event.tier.is_some() && !self.seen.contains(&event.container);
        for event in history.iter().filter(is_new) {
            let copy = (event.container, event.tier.as_ref());
            if event.result.is_damage() {
                open.entry(copy).or_insert(event);
            } else if event.result == CheckResult::Ok && event.method != Some(CheckMethod::Verify) {
                spans.extend(open.remove(&copy).map(|found| (found, Some(event))));
            }
        }
        spans.extend(open.into_values().map(|found| (found, None)));
        for (found, ended) in spans {
            self.seen.insert(found.container);
            if found.time < period.end && ended.is_none_or(|ended| ended.time >= period.start) {
                let outcome = outcome(row, history, found, ended);
                *self.counts.entry(outcome).or_default() += 1;
                self.listed.push(Incident { found: found.clone(), outcome, ended: ended.cloned() });
            }
        }
        if self.listed.len() >= 2 * MAX_LISTED {
            self.trim();
        }
    }

    pub(super) fn trim(&mut self) {
        self.listed
            .sort_by_key(|one| (one.outcome != Outcome::Open, std::cmp::Reverse(one.found.time)));
        self.listed.truncate(MAX_LISTED);
    }
}

fn outcome(row: &Container, history: &[Event], found: &Event, ended: Option<&Event>) -> Outcome {
    let gives_it_up =
        |event: &Event| event.kind == "accept-loss" && event.container == found.container;
    let is_in_use = match found.tier.as_ref().filter(|tier| tier.as_str() != "staging") {
        Some(tier) => row.copies.iter().any(|copy| copy.tier == *tier),
        None => row.state != ContainerState::Preserved,
    };
    match ended {
        Some(ended) if ended.kind == "repair" => Outcome::Repaired,
        Some(_) => Outcome::FoundGood,
        None if history.iter().any(gives_it_up) => Outcome::GivenUp,
        None if found.container != row.id => Outcome::Replaced,
        None if is_in_use => Outcome::Open,
        None => Outcome::OutOfUse,
    }
}
