//! What can be set about a store, apart from its backends.

use std::time::Duration;

use jiff::{Timestamp, tz::TimeZone};

use crate::model::words;
use crate::{ContainerId, Error, Result};

words! {
    /// When objects are packed into containers. Either way a put returns once its bytes are synced.
    #[derive(Default)]
    Packing {
        /// As they arrive.
        #[default]
        Direct = "direct",
        /// After they are committed, by `preserve`. Until then each is a loose file in staging.
        Deferred = "deferred",
    }
}

/// A store's settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The bytes at which a container closes. A larger object gets a container to itself.
    pub max_size: u64,
    /// When objects are packed.
    pub packing: Packing,
    /// When containers close even if they are not full.
    pub close_at: Option<Schedule>,
    /// The preservation copies that are enough to free staging. `None` waits for every tier.
    pub min_copies: Option<usize>,
    /// How long after its last check a copy is due again, unless its tier says otherwise.
    pub audit_every: Duration,
    /// How long an open transaction may take no object before it is rolled back.
    pub expire_after: Duration,
    /// How long a node may be silent before another takes over its audit or repair.
    pub lease: Duration,
    /// How many containers the index sums up in one row, so that `status` and `preserve` need not
    /// read each. It changes no figure that the store reports.
    pub containers_per_summary: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_size: 1 << 30,
            packing: Packing::Direct,
            close_at: None,
            min_copies: None,
            audit_every: Duration::from_hours(90 * 24),
            expire_after: Duration::from_hours(24),
            lease: Duration::from_secs(30),
            containers_per_summary: 256,
        }
    }
}

impl Settings {
    /// Whether a container should have left staging by now.
    pub(crate) fn is_overdue(&self, container: ContainerId, now: Timestamp) -> bool {
        let opened = container.created();
        match self.close_at.as_ref().and_then(|times| times.next_after(opened)) {
            Some(closing) => has_passed(Duration::from_hours(1), closing, now),
            None => is_stale(Duration::from_hours(24), opened, now),
        }
    }
}

/// Recurring times, from a cron pattern such as `0 18 * * MON-FRI`.
#[derive(Clone, Debug)]
pub struct Schedule {
    pattern: croner::Cron,
    zone: TimeZone,
}

impl Schedule {
    /// Reads `pattern` in `zone`, an IANA name such as `Europe/Dublin`, or else in local time.
    pub fn new(pattern: &str, zone: Option<&str>) -> Result<Self> {
        let pattern = (pattern.parse())
            .map_err(|error| Error::invalid(format!("{pattern:?} is no cron pattern: {error}")))?;
        let zone =
            zone.map_or_else(|| Ok(TimeZone::system()), TimeZone::get).map_err(Error::invalid)?;
        Ok(Self { pattern, zone })
    }

    /// The first of its times after `time`.
    pub fn next_after(&self, time: Timestamp) -> Option<Timestamp> {
        let time =
            Timestamp::from_second(time.as_second()).ok()?.to_zoned_datetime(self.zone.clone());
        Some(self.pattern.find_next_occurrence(&time, false).ok()?.timestamp())
    }
}

/// Whether `period` has passed between `since` and `now`.
pub(crate) fn has_passed(period: Duration, since: Timestamp, now: Timestamp) -> bool {
    Duration::try_from(now.duration_since(since)).is_ok_and(|passed| passed >= period)
}

/// Whether `time` is further ahead than two clocks that are kept right ever differ.
pub(crate) fn is_in_the_future(time: Timestamp, now: Timestamp) -> bool {
    has_passed(Duration::from_mins(5), now, time)
}

/// Whether what was done at `time` is too old to count. A wrong clock must not keep it fresh for years.
pub(crate) fn is_stale(period: Duration, time: Timestamp, now: Timestamp) -> bool {
    has_passed(period, time, now) || has_passed(Duration::from_hours(24), now, time)
}
