//! Gathering what the records show of a period.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use futures::TryStreamExt;
use jiff::{SignedDuration, Timestamp};

use super::{Incidents, MAX_LISTED, ReportOptions};
use crate::ingest::{FormatHolding, LostFile};
use crate::{
    CheckMethod, CheckResult, Concern, Container, ContainerId, ContainerState, CopyState, Event,
    ObjectId, Repository, Result, Status, Store, TierName, Tombstone,
};

/// The most objects whose formats are counted in a store with no signatures.
const COUNTED_ANYWAY: u64 = 1000;

/// The period, unless another is asked for.
const YEAR: SignedDuration = SignedDuration::from_hours(365 * 24);

/// A number of things, and their size.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sum {
    /// How many.
    pub count: u64,
    /// The sum of their sizes.
    pub bytes: u64,
}

impl Sum {
    fn add(&mut self, bytes: u64) {
        self.count += 1;
        self.bytes += bytes;
    }
}

/// One tier's checks in the period.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reading {
    /// Its copies today, good or not.
    pub held: Sum,
    /// Those that were read whole at least once.
    pub read: Sum,
    /// Those that an audit read, which leaves out the read-back of a new copy.
    pub audited: Sum,
    /// The checks that came to a result.
    pub by_method: BTreeMap<CheckMethod, Sum>,
    /// The checks that ended as `unreachable` or `offline`.
    pub incomplete: u64,
}

/// How widely an object is kept.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Spread {
    /// Its good copies.
    pub copies: usize,
    /// The sites that their tiers state.
    pub sites: usize,
    /// The kinds of media that their tiers state.
    pub media: usize,
}

/// What a store's own records show of a period.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Evidence {
    /// When it was gathered.
    pub made: Timestamp,
    /// The period.
    pub period: Range<Timestamp>,
    /// The store as it is now.
    pub status: Status,
    /// The ingest services, in the order that they run.
    pub services: Vec<String>,
    /// How often each tier is to be audited.
    pub intervals: BTreeMap<TierName, Duration>,
    /// The preserved objects, by how many good copies they have.
    pub by_copies: BTreeMap<usize, Sum>,
    /// The least that any preserved object has, unless its loss is accepted. `None` if there is none.
    pub least: Option<Spread>,
    /// What was read of each tier.
    pub reading: BTreeMap<TierName, Reading>,
    /// The holdings by format, with the most objects first. Counting reads each object's row, so a large
    /// store has them only once signatures are loaded.
    pub formats: Vec<FormatHolding>,
    /// The first of the lost files.
    pub lost: Vec<LostFile>,
    /// The times that a copy was corrupt or missing.
    pub incidents: Incidents,
    /// The first of the purges in the period, oldest first.
    pub purges: Vec<Tombstone>,
    /// The number of all of those.
    pub purge_count: u64,
}

/// The lost objects, as far as the count of copies needs them.
#[derive(Default)]
struct Losses {
    containers: BTreeSet<ContainerId>,
    given_up: BTreeSet<ObjectId>,
}

/// Evidence.
impl Repository {
    /// What the records show of a period, which by default is the last year. It reads no copy.
    pub async fn evidence(&self, options: &ReportOptions) -> Result<Evidence> {
        self.require(Concern::Store).await?;
        options.period()?;
        let store = self.store();
        let end = options.until.unwrap_or_else(|| store.now());
        let start = options.since.unwrap_or(end.checked_sub(YEAR).unwrap_or(Timestamp::MIN));
        let mut evidence = Evidence {
            made: store.now(),
            period: start..end,
            status: store.status().await?,
            ..Evidence::default()
        };
        let has_signatures = match self.ingest() {
            Ok(ingest) => ingest.signature_versions().await?.binary.is_some(),
            Err(_) => false,
        };
        if has_signatures || evidence.status.objects <= COUNTED_ANYWAY {
            evidence.formats = self.formats().await?;
        }
        for tier in store.tiers() {
            let every = tier.audit_every.unwrap_or(store.settings().audit_every);
            evidence.intervals.insert(tier.name, every);
        }
        if let Ok(ingest) = self.ingest() {
            evidence.services = ingest.services().map(|(name, _)| name.into()).collect();
        }
        let losses = evidence.add_losses(self).await?;
        evidence.add_containers(store, &losses).await?;
        evidence.add_purges(store).await?;
        Ok(evidence)
    }
}

impl Evidence {
    async fn add_losses(&mut self, repository: &Repository) -> Result<Losses> {
        let mut losses = Losses::default();
        let mut files = repository.losses();
        while let Some(file) = files.try_next().await? {
            losses.containers.insert(file.loss.object.container);
            if file.loss.accepted.is_some() {
                losses.given_up.insert(file.loss.object.id);
            }
            if self.lost.len() < MAX_LISTED {
                self.lost.push(file);
            }
        }
        Ok(losses)
    }

    async fn add_containers(&mut self, store: &Store, losses: &Losses) -> Result<()> {
        let mut containers = store.containers();
        while let Some(row) = containers.try_next().await? {
            if row.state == ContainerState::Superseded {
                continue;
            }
            let history = store.log(row.id).await?;
            self.count_reading(&row, &history);
            self.incidents.add(&row, &history, &self.period);
            if row.state != ContainerState::Preserved {
                continue;
            }
            let is_sound = row.copies.iter().all(|copy| copy.state == CopyState::Ok);
            if is_sound && !losses.containers.contains(&row.id) {
                let tiers: Vec<_> = row.copies.iter().map(|copy| copy.tier.clone()).collect();
                self.count_copies(&tiers, Sum { count: row.objects, bytes: row.bytes }, true);
            } else {
                self.count_each(store, &row, &losses.given_up).await?;
            }
        }
        self.incidents.trim();
        Ok(())
    }

    async fn add_purges(&mut self, store: &Store) -> Result<()> {
        let mut tombstones = store.tombstones();
        while let Some(tombstone) = tombstones.try_next().await? {
            if !self.period.contains(&tombstone.time) {
                continue;
            }
            self.purge_count += 1;
            if self.purges.len() < MAX_LISTED {
                self.purges.push(tombstone);
            }
        }
        self.purges.sort_by_key(|tombstone| tombstone.time);
        Ok(())
    }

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
            sum.count += objects.count;
            sum.bytes += objects.bytes;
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
            if methods.iter().copied().any(CheckMethod::reads_whole) {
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
