//! Superseded copies that have passed the gate, and that their tier refused to delete.
//!
//! The gate reads a whole successor each time, which nobody wants to pay for daily until a lock ends.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::index::{Index, spaces::Space};
use super::settings::is_stale;
use super::strikes::Caller;
use crate::backend::Batch;
use crate::clock::Ids;
use crate::{ContainerId, Error, Result, TierId};

/// How long a scheduler leaves a tier alone that has refused. A lock can be lifted early.
const REST: Duration = Duration::from_hours(24);

/// By `<tier id>/<container>`.
const HOLDS: Space<Hold> = Space::new("hold");

#[derive(Serialize, Deserialize)]
pub(crate) struct Hold {
    /// It is meant so, and is no fault.
    pub(crate) is_lock: bool,
    pub(crate) until: Option<Timestamp>,
    pub(crate) cause: String,
    tried: Timestamp,
}

pub(crate) async fn of(index: &Index, tier: TierId, id: ContainerId) -> Result<Option<Hold>> {
    index.get(HOLDS, format!("{tier}/{id}")).await
}

/// The same, if a lock is its cause.
pub(crate) async fn lock_on(index: &Index, tier: TierId, id: ContainerId) -> Result<Option<Hold>> {
    Ok(of(index, tier, id).await?.filter(|hold| hold.is_lock))
}

pub(crate) struct Holds<'a> {
    pub(crate) index: &'a Index,
    pub(crate) ids: &'a Ids,
    pub(crate) caller: Caller,
}

impl Holds<'_> {
    /// Whether it is too soon even to ask.
    pub(crate) fn rests(&self, hold: &Hold) -> bool {
        let now = self.ids.now();
        let has_ended = hold.until.is_some_and(|until| (hold.tried..=now).contains(&until));
        self.caller == Caller::Scheduler && !has_ended && !is_stale(REST, hold.tried, now)
    }

    pub(crate) async fn note(&self, tier: TierId, id: ContainerId, refusal: &Error) -> Result<()> {
        // Asking again tries only one file of the copy, whose lock may end before the others'.
        let known = lock_on(self.index, tier, id).await?.and_then(|hold| hold.until);
        let hold = Hold {
            is_lock: refusal.is_locked(),
            until: refusal.locked_until().map(|end| known.map_or(end, |known| known.max(end))),
            cause: refusal.to_string(),
            tried: self.ids.now(),
        };
        self.index.apply(Batch::default().with(HOLDS.set(format!("{tier}/{id}"), &hold))).await
    }

    pub(crate) async fn forget(&self, tier: TierId, id: ContainerId) -> Result<()> {
        self.index.apply(Batch::default().with(HOLDS.unset(format!("{tier}/{id}")))).await
    }
}
