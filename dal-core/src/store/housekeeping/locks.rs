//! Renewing the locks on a tier's files, all at once, when half of their time has passed.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::backend::{Batch, Key, LocationTier};
use crate::clock::Ids;
use crate::error::if_found;
use crate::format::keys::tier;
use crate::store::Tier;
use crate::store::hidden::{Hidden, MOST_TRIED};
use crate::store::index::{Index, spaces::Space};
use crate::store::strikes::{Strikes, Work};
use crate::store::tiers::{TierInUse, Tiers};
use crate::{ContainerId, ContainerState, Error, Observer, Result, TierId};

const AT_ONCE: usize = 16;

/// So many failures show that the fault is not one file's.
const MOST_FAILURES: usize = 20;

/// By tier id: the last renewal that reached every file. Files written since are locked for longer.
const RENEWALS: Space<Renewal> = Space::new("lock-renewal");

#[derive(Serialize, Deserialize)]
struct Renewal {
    time: Timestamp,
    until: Timestamp,
    /// Of the tier's settings at the time.
    fingerprint: u64,
}

/// Until when every file that the store needs is locked.
pub(crate) async fn locked_until(index: &Index, tier: TierId) -> Result<Option<Timestamp>> {
    Ok(index.get(RENEWALS, tier).await?.map(|renewal| renewal.until))
}

pub(crate) fn later(time: Timestamp, period: Duration) -> Timestamp {
    time.checked_add(period).unwrap_or(Timestamp::MAX)
}

pub(crate) struct Locks<'a> {
    pub(crate) index: &'a Index,
    pub(crate) tiers: &'a Tiers,
    pub(crate) ids: &'a Ids,
    pub(crate) strikes: Strikes<'a>,
}

impl Locks<'_> {
    /// Warns of each tier whose locks are due and could not be renewed, and gives their number.
    pub(crate) async fn renew<T>(&self, observer: &Observer<T>) -> Result<u64> {
        let mut failed = 0;
        for medium in self.tiers.media().iter().filter(|_| self.tiers.epoch() > 0) {
            if let Some(period) = medium.description.lock
                && self.is_due(medium, period).await?
                && let Err(error) = self.renew_on(medium, period).await
            {
                observer.warn(
                    error.context(format_args!(
                        "the locks on tier {} were not renewed",
                        medium.name
                    )),
                );
                failed += 1;
            }
        }
        Ok(failed)
    }

    async fn is_due(&self, medium: &TierInUse, period: Duration) -> Result<bool> {
        let now = self.ids.now();
        Ok(self.index.get(RENEWALS, medium.id).await?.is_none_or(|last| {
            last.until <= later(now, period / 2)
                || last.time > now
                || last.fingerprint != medium.description.fingerprint
        }))
    }

    async fn renew_on(&self, medium: &TierInUse, period: Duration) -> Result<()> {
        self.strikes.bar(Work::Locking, medium).await?.map_or(Ok(()), Err)?;
        let (tier, time) = (self.tiers.reach_to_write(medium).await?, self.ids.now());
        if let Some(error) = self.lock_all(tier).await? {
            return self.strikes.add(Work::Locking, medium, &error).await.and(Err(error));
        }
        self.strikes.clear(Work::Locking, medium).await?;
        let fingerprint = medium.description.fingerprint;
        let renewal = Renewal { time, until: later(time, period), fingerprint };
        self.index.apply(Batch::default().with(RENEWALS.set(medium.id, &renewal))).await
    }

    /// Goes on past a file that cannot be locked, and gives the last such failure.
    async fn lock_all(&self, tier: &Tier) -> Result<Option<Error>> {
        let rows = self
            .index
            .containers()
            .map_ok(|row| (row.id, (row.state != ContainerState::Superseded).then_some(row.size)));
        let (sizes, shelf) = (Sizes(rows.try_collect().await?), &tier.shelf());
        let mut keys = tier.marker_keys().await?;
        keys.extend(sizes.hidden_keys(&tier.hidden(&tier::containers()).await?));
        shelf.refresh().await?;
        let current = shelf.list(&tier::containers()).try_filter_map(|entry| {
            std::future::ready(Ok(sizes.needs(&entry.key, entry.size).then_some(entry.key)))
        });
        let keys = stream::iter(keys).map(Ok).chain(current).boxed();
        let lock = |key: Result<Key>| async move { if_found(shelf.lock(&key?).await) };
        let outcomes = keys.map(lock).buffer_unordered(AT_ONCE);
        let failures = outcomes.filter_map(|outcome| std::future::ready(outcome.err()));
        Ok(failures.take(MOST_FAILURES).collect::<Vec<_>>().await.pop())
    }
}

/// Of each container that the index knows. A superseded one has none.
struct Sizes(BTreeMap<ContainerId, Option<u64>>);

impl Sizes {
    /// A superseded copy is left out, or no purge would ever end. So is a tar that cannot be ours.
    fn needs(&self, key: &Key, size: u64) -> bool {
        tier::parse(key).is_some_and(|(id, suffix, _)| match self.0.get(&id) {
            Some(&Some(right)) => suffix != tier::TAR || size == right,
            Some(None) => false,
            None => true,
        })
    }

    /// An earlier version may be the good one, and nobody may have noticed yet.
    fn hidden_keys(&self, hidden: &Hidden) -> Vec<Key> {
        let mut keys = Vec::new();
        for id in hidden.containers().filter(|id| self.0.contains_key(id)) {
            for suffix in [tier::TAR, tier::CHECKSUM, tier::TAIL] {
                let needed =
                    hidden.of(id, suffix).filter(|old| self.needs(&old.of, old.entry.size));
                keys.extend(needed.take(MOST_TRIED).map(|old| old.entry.key.clone()));
            }
        }
        keys
    }
}
