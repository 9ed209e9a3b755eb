//! The locks that DAL sets, and those that stop a deletion.

use std::time::Duration;

use dal_core::{Clock, Error, Result, SystemClock};
use jiff::Timestamp;
use serde::Deserialize;

use crate::config::Period;

const DAY: Duration = Duration::from_hours(24);

/// S3 takes no longer one.
const LONGEST: Duration = Duration::from_hours(24 * 36_500);

/// A tier's `lock`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `mode` and `for`")]
#[non_exhaustive]
pub struct Lock {
    /// Who can lift it.
    pub mode: LockMode,
    /// How long it lasts from each renewal.
    #[serde(rename = "for")]
    pub period: Period,
}

/// Who can lift a lock before it ends. Azure's words are taken too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LockMode {
    /// Someone with a special permission.
    #[serde(alias = "GOVERNANCE", alias = "Governance", alias = "unlocked", alias = "Unlocked")]
    Governance,
    /// Nobody.
    #[serde(alias = "COMPLIANCE", alias = "Compliance", alias = "locked", alias = "Locked")]
    Compliance,
}

impl Lock {
    /// A lock of this mode that lasts for `period`.
    pub fn new(mode: LockMode, period: Duration) -> Self {
        Self { mode, period: Period(period) }
    }

    pub(super) fn check(self) -> Result<()> {
        match (Duration::from_secs(1)..=LONGEST).contains(&self.period.0) {
            true => Ok(()),
            false => Err(Error::invalid(
                "a `lock` must be for at least a second, and at most 36,500 days",
            )),
        }
    }

    /// The lock that a file is to get now, unless the one that it has is as good. It is never weaker.
    pub(super) fn over(self, present: Option<Retention>) -> Option<Retention> {
        let now = SystemClock.now();
        let end = now.as_second() + self.period.0.as_secs() as i64 + 1;
        let mut wanted = Retention { mode: self.mode, until: Timestamp::from_second(end).ok()? };
        if let Some(present) = present.filter(|present| present.until > now) {
            wanted.until = wanted.until.max(present.until);
            if present.mode == LockMode::Compliance {
                wanted.mode = present.mode;
            }
        }
        (present != Some(wanted)).then_some(wanted)
    }

    pub(super) fn in_words(self) -> String {
        let mode = if self.mode == LockMode::Compliance { "compliance" } else { "governance" };
        match self.period.0.as_secs() / DAY.as_secs() {
            0 => format!("{mode}, for {} seconds", self.period.0.as_secs()),
            1 => format!("{mode}, for 1 day"),
            days => format!("{mode}, for {days} days"),
        }
    }
}

/// The lock that one version of a file has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Retention {
    pub(super) mode: LockMode,
    pub(super) until: Timestamp,
}

/// The refusal of a deletion, if the file's own properties explain it.
pub(super) fn as_cause(retention: Option<Retention>, has_legal_hold: bool) -> Option<Error> {
    if has_legal_hold {
        return Some(Error::locked("a legal hold keeps it until someone lifts that", None));
    }
    let until = retention.map(|lock| lock.until).filter(|&until| until > SystemClock.now())?;
    Some(Error::locked(format!("a lock keeps it until {until:.0}"), Some(until)))
}

/// Of the refusals to delete a file's versions, the one that lasts longest.
pub(super) fn longest(refusals: Vec<Error>) -> Result<()> {
    let end = |refusal: &Error| refusal.locked_until().unwrap_or(Timestamp::MAX);
    refusals.into_iter().max_by_key(end).map_or(Ok(()), Err)
}
