//! A bound on work that costs money and keeps failing. After a few failures it waits a day, and
//! after each further one twice as long.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::index::{Index, spaces::Space};
use super::settings::is_stale;
use super::tiers::TierInUse;
use crate::backend::Batch;
use crate::clock::Ids;
use crate::{ContainerId, Error, ErrorKind, Result};

const FIRST_PAUSE: Duration = Duration::from_hours(24);
const MOST_DOUBLINGS: u32 = 6;

/// By `<work>/<tier id>`, and then a container if the work is for one.
const STRIKES: Space<Count> = Space::new("strikes");

#[derive(Serialize, Deserialize)]
struct Count {
    strikes: u32,
    last: Timestamp,
    cause: String,
    /// Of the tier's settings at the time.
    fingerprint: u64,
}

#[derive(Clone, Copy)]
pub(crate) enum Work {
    Upload(ContainerId),
    Audit(ContainerId),
    /// For an audit.
    Restore(ContainerId),
    Locking,
}

/// Who wants the work done.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    Scheduler,
    /// A command that people run by hand, and also from cron.
    Routine,
    /// A command that says to try now.
    Insistent,
}

#[derive(Clone, Copy)]
pub(crate) struct Strikes<'a> {
    pub(crate) index: &'a Index,
    pub(crate) ids: &'a Ids,
    pub(crate) caller: Caller,
}

impl Work {
    fn key(self, tier: &TierInUse) -> String {
        match self {
            Self::Upload(container) => format!("upload/{}/{container}", tier.id),
            Self::Audit(container) => format!("audit/{}/{container}", tier.id),
            Self::Restore(container) => format!("restore/{}/{container}", tier.id),
            Self::Locking => format!("locking/{}", tier.id),
        }
    }

    fn command(self) -> String {
        match self {
            Self::Audit(container) | Self::Restore(container) => {
                format!("dal audit --container {container}")
            }
            Self::Upload(_) | Self::Locking => "dal repair".into(),
        }
    }
}

impl Strikes<'_> {
    async fn count(&self, work: Work, tier: &TierInUse) -> Result<Option<Count>> {
        let count = self.index.get(STRIKES, work.key(tier)).await?;
        Ok(count.filter(|count| count.fingerprint == tier.description.fingerprint))
    }

    /// Why the work must wait, if it must.
    pub(crate) async fn bar(&self, work: Work, tier: &TierInUse) -> Result<Option<Error>> {
        let allowed = match self.caller {
            Caller::Scheduler => 2,
            Caller::Routine => 3,
            Caller::Insistent => return Ok(None),
        };
        let Some(Count { strikes, last, cause, .. }) = self.count(work, tier).await? else {
            return Ok(None);
        };
        let Some(beyond) = strikes.checked_sub(allowed) else { return Ok(None) };
        let pause = FIRST_PAUSE * (1 << beyond.min(MOST_DOUBLINGS));
        let (next, command) = (last.saturating_add(pause).unwrap_or(last), work.command());
        let message = format!(
            "{cause}. Each try costs, so the next is on {}, or when the tier's settings change. \
             `{command}` tries at once",
            next.strftime("%F")
        );
        Ok((!is_stale(pause, last, self.ids.now())).then(|| Error::refused(message)))
    }

    /// A refusal counts twice, since the same request gets the same answer.
    pub(crate) async fn add(&self, work: Work, tier: &TierInUse, cause: &Error) -> Result<()> {
        let before = self.count(work, tier).await?.map_or(0, |count| count.strikes);
        let count = Count {
            strikes: before.saturating_add(if cause.is(ErrorKind::Refused) { 2 } else { 1 }),
            last: self.ids.now(),
            cause: cause.to_string(),
            fingerprint: tier.description.fingerprint,
        };
        self.index.apply(Batch::durable().with(STRIKES.set(work.key(tier), &count))).await
    }

    pub(crate) async fn clear(&self, work: Work, tier: &TierInUse) -> Result<()> {
        match self.index.get(STRIKES, work.key(tier)).await? {
            Some(_) => self.index.apply(Batch::default().with(STRIKES.unset(work.key(tier)))).await,
            None => Ok(()),
        }
    }
}
