//! Gathering what the records show of a period, in one pass over the containers.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use dal_core::ingest::{Ingest, LostFile};
use dal_core::{
    CheckMethod, CheckResult, Container, ContainerState, CopyState, Event, ObjectId, Result,
    Status, Store, TierName, Tombstone,
};
use futures::TryStreamExt;
use jiff::Timestamp;

use super::incidents::Incidents;
use crate::routes::losses::lost_files;

/// The most lost files, incidents and purges that are listed. All are counted.
pub(super) const LISTED: usize = 1000;

#[derive(Clone, Copy, Default)]
pub(super) struct Sum {
    pub(super) count: u64,
    pub(super) bytes: u64,
}

impl Sum {
    fn add(&mut self, bytes: u64) {
        (self.count, self.bytes) = (self.count + 1, self.bytes + bytes);
    }
}

/// One tier's checks in the period.
#[derive(Default)]
pub(super) struct Reading {
    /// Its copies today, good or not.
    pub(super) held: Sum,
    /// Those that were read whole at least once.
    pub(super) read: Sum,
    /// Those that an audit read, which leaves out the read-back of a new copy.
    pub(super) audited: Sum,
    pub(super) by_method: BTreeMap<CheckMethod, Sum>,
    /// Checks that ended as `unreachable` or `offline`.
    pub(super) incomplete: u64,
}

/// The least that any preserved object has, unless its loss is accepted.
#[derive(Clone, Copy)]
pub(super) struct Spread {
    pub(super) copies: usize,
    pub(super) sites: usize,
    pub(super) media: usize,
}

#[derive(Default)]
pub(super) struct Evidence {
    pub(super) made: Timestamp,
    pub(super) period: Range<Timestamp>,
    pub(super) status: Status,
    pub(super) services: Vec<String>,
    pub(super) intervals: BTreeMap<TierName, Duration>,
    /// The objects and their bytes, by how many good copies they have.
    pub(super) by_copies: BTreeMap<usize, Sum>,
    /// `None` if nothing is preserved.
    pub(super) least: Option<Spread>,
    pub(super) reading: BTreeMap<TierName, Reading>,
    pub(super) lost: Vec<LostFile>,
    pub(super) incidents: Incidents,
    pub(super) purges: Vec<Tombstone>,
    pub(super) purge_count: u64,
}

/// Whether a check by this method reads every byte of the copy.
pub(super) fn reads_whole(method: CheckMethod) -> bool {
    use CheckMethod::*;
    matches!(method, ReadBack | Container | Object | Repair)
}

pub(super) async fn gather(
    store: &Store,
    ingest: Option<&Ingest>,
    period: Range<Timestamp>,
    services: Vec<String>,
) -> Result<Evidence> {
    let every = store.settings().audit_every;
    let intervals = store
        .tiers()
        .into_iter()
        .map(|tier| (tier.name, tier.audit_every.unwrap_or(every)))
        .collect();
    let (made, status) = (store.now(), store.status().await?);
    let mut evidence =
        Evidence { made, period, status, services, intervals, ..Evidence::default() };
    let (mut losses, mut with_losses, mut given_up) =
        (lost_files(store, ingest), BTreeSet::new(), BTreeSet::new());
    while let Some(file) = losses.try_next().await? {
        with_losses.insert(file.loss.object.container);
        given_up.extend(file.loss.accepted.is_some().then_some(file.loss.object.id));
        evidence.lost.extend((evidence.lost.len() < LISTED).then_some(file));
    }
    let mut containers = store.containers();
    while let Some(row) = containers.try_next().await? {
        if row.state == ContainerState::Superseded {
            continue;
        }
        let history = store.log(row.id).await?;
        evidence.count_reading(&row, &history);
        evidence.incidents.add(&row, &history, &evidence.period);
        let is_sound = row.copies.iter().all(|copy| copy.state == CopyState::Ok);
        match row.state {
            ContainerState::Preserved if is_sound && !with_losses.contains(&row.id) => {
                let tiers: Vec<_> = row.copies.iter().map(|copy| copy.tier.clone()).collect();
                evidence.count_copies(&tiers, Sum { count: row.objects, bytes: row.bytes }, true);
            }
            ContainerState::Preserved => evidence.count_each(store, &row, &given_up).await?,
            _ => {}
        }
    }
    let mut tombstones = store.tombstones();
    while let Some(tombstone) = tombstones.try_next().await? {
        if evidence.period.contains(&tombstone.time) {
            evidence.purge_count += 1;
            evidence.purges.extend((evidence.purges.len() < LISTED).then_some(tombstone));
        }
    }
    evidence.incidents.trim();
    evidence.purges.sort_by_key(|tombstone| tombstone.time);
    Ok(evidence)
}

impl Evidence {
    /// A damaged copy is still a good one for the objects that are intact in it.
    async fn count_each(
        &mut self,
        store: &Store,
        row: &Container,
        given_up: &BTreeSet<ObjectId>,
    ) -> Result<()> {
        let mut after = None;
        loop {
            let objects = store.objects_in(row.id, after, usize::MAX).await?;
            let Some(last) = objects.last() else { return Ok(()) };
            after = Some(last.id);
            for (object, found) in objects.iter().zip(store.assess(&objects).await?) {
                let one = Sum { count: 1, bytes: object.size };
                self.count_copies(&found.intact_on, one, !given_up.contains(&object.id));
            }
        }
    }

    fn count_copies(&mut self, intact_on: &[TierName], objects: Sum, is_held: bool) {
        if objects.count > 0 {
            let sum = self.by_copies.entry(intact_on.len()).or_default();
            (sum.count, sum.bytes) = (sum.count + objects.count, sum.bytes + objects.bytes);
        }
        if !is_held {
            return;
        }
        let tiers: Vec<_> =
            self.status.tiers.iter().filter(|tier| intact_on.contains(&tier.name)).collect();
        let distinct = |words: Vec<&Option<String>>| {
            words
                .into_iter()
                .flatten()
                .map(|word| word.trim().to_lowercase())
                .collect::<BTreeSet<_>>()
                .len()
        };
        let (copies, sites, media) = (
            tiers.len(),
            distinct(tiers.iter().map(|tier| &tier.site).collect()),
            distinct(tiers.iter().map(|tier| &tier.media).collect()),
        );
        let least = self.least.get_or_insert(Spread { copies, sites, media });
        *least = Spread {
            copies: least.copies.min(copies),
            sites: least.sites.min(sites),
            media: least.media.min(media),
        };
    }

    fn count_reading(&mut self, row: &Container, history: &[Event]) {
        for copy in &row.copies {
            let (reading, mut methods) =
                (self.reading.entry(copy.tier.clone()).or_default(), Vec::new());
            let own = history.iter().filter(|event| {
                event.container == row.id && event.tier.as_ref() == Some(&copy.tier)
            });
            for event in own.filter(|event| self.period.contains(&event.time)) {
                reading.incomplete += u64::from(event.result.is_incomplete());
                if let (Some(method), CheckResult::Ok | CheckResult::Corrupt) =
                    (event.method, event.result)
                {
                    reading.by_method.entry(method).or_default().add(row.size);
                    // What was read of a medium that has been replaced says nothing of this copy.
                    methods.extend((event.time >= copy.copied).then_some(method));
                }
            }
            reading.held.add(row.size);
            if methods.iter().copied().any(reads_whole) {
                reading.read.add(row.size);
            }
            if methods
                .iter()
                .any(|method| matches!(method, CheckMethod::Container | CheckMethod::Object))
            {
                reading.audited.add(row.size);
            }
        }
    }
}
