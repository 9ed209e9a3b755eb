//! Which copies an audit reads: those checked longest ago, within the intervals and budgets.

use std::collections::{BTreeMap, BTreeSet};
use std::{sync::Arc, time::Duration};

use bytesize::ByteSize;
use futures::TryStreamExt;
use jiff::Timestamp;
use twox_hash::XxHash3_64;

use super::AuditOptions;
use crate::backend::{Availability, Batch, LocationTier};
use crate::clock::Ids;
use crate::format::keys;
use crate::store::index::Index;
use crate::store::index::spaces::{RESTORES, SPENDING, Space, Spent};
use crate::store::preserve::Survey;
use crate::store::settings::is_stale;
use crate::store::strikes::{Strikes, Work};
use crate::store::tiers::TierInUse;
use crate::{
    CheckMethod, Container, ContainerId, ContainerState, CopyState, Error, Result, TierId,
};

/// The span that a tier's budget is for.
const BUDGET_WINDOW: Duration = Duration::from_hours(30 * 24);

const LAPSED: &str =
    "its restore expired before an audit read it: audit more often, or raise `restore_days`";

/// By [`restore_key`]: when the newer version was written that made an audit read a copy early.
const OVERWRITES_READ: Space<Timestamp> = Space::new("overwrite-read");

/// One copy to check.
pub(super) struct Task {
    pub(super) container: ContainerId,
    pub(super) tier: Arc<TierInUse>,
    pub(super) size: u64,
    checked: Timestamp,
    /// An earlier audit asked for this cold copy, and took it from the tier's budget then.
    pub(super) restoring: bool,
    /// The listing shows it with another size. It is reported even if no budget pays for reading it.
    has_wrong_size: bool,
    /// An earlier audit asked for this cold copy, and it has gone cold again unread.
    has_lapsed: bool,
    /// When a newer version took its place, if that was since its last check.
    overwritten: Option<Timestamp>,
}

#[derive(Default)]
pub(super) struct Worklist {
    /// Copies to read, in order.
    pub(super) reads: Vec<Task>,
    /// Copies that their tier's listing shows to be wrong, or that are due on a tier that is unreachable.
    pub(super) absent: Vec<Task>,
    pub(super) postponed: u64,
    pub(super) warnings: Vec<String>,
}

pub(super) fn restore_key(tier: TierId, container: ContainerId) -> String {
    format!("{tier}/{container}")
}

/// Chooses the copies that an audit reads, and keeps the account of what they cost.
pub(super) struct Planner<'a> {
    pub(super) index: &'a Index,
    pub(super) ids: &'a Ids,
    pub(super) strikes: Strikes<'a>,
    /// The interval of a tier that states none.
    pub(super) every: Duration,
}

impl Planner<'_> {
    pub(super) async fn worklist(
        &self,
        options: &AuditOptions,
        survey: &Survey,
        before_survey: &BTreeSet<(ContainerId, TierId)>,
    ) -> Result<Worklist> {
        let restoring: BTreeSet<String> =
            self.index.scan(RESTORES, "").map_ok(|(key, _)| key).try_collect().await?;
        let (mut list, mut rows) = (Worklist::default(), self.index.containers());
        while let Some(row) = rows.try_next().await? {
            for (tier, inventory) in survey
                .tiers
                .iter()
                .filter(|(tier, _)| before_survey.contains(&(row.id, tier.id)) && row.is_sealed())
            {
                let checked = row.copy_on(tier.id).map_or(Timestamp::MIN, |copy| copy.checked);
                let was_asked_for = restoring.contains(&restore_key(tier.id, row.id));
                let has_lapsed = was_asked_for && has_gone_cold(tier, row.id).await;
                let restoring = was_asked_for && !has_lapsed;
                let overwritten = self.overwritten(&row, tier.id, survey).await?;
                let due = restoring
                    || overwritten.is_some()
                    || options.all
                    || options.container.is_some()
                    || self.is_due(&row, tier, options.spread);
                let task = Task {
                    container: row.id,
                    tier: tier.clone(),
                    size: row.size,
                    checked,
                    restoring,
                    has_wrong_size: false,
                    has_lapsed,
                    overwritten,
                };
                match inventory {
                    Ok(listed) if !listed.has(row.id) => list.absent.push(task),
                    Ok(listed) if row.counts_on(tier.id) && !listed.has_all_of(&row) => {
                        let task = Task { has_wrong_size: true, ..task };
                        if tier.description.cold { &mut list.absent } else { &mut list.reads }
                            .push(task);
                    }
                    Ok(_) if due => list.reads.push(task),
                    Err(_) if due => list.absent.push(task),
                    _ => {}
                }
            }
        }
        if !options.all && options.container.is_none() {
            self.leave_out_failing(&mut list).await?;
        }
        for task in list.reads.iter().filter(|task| task.has_lapsed) {
            list.warnings
                .push(format!("container {} on tier {}: {LAPSED}", task.container, task.tier.name));
        }
        // A restored copy expires, so those come first.
        list.reads.sort_by_key(|task| (!task.restoring, task.checked));
        self.cut_to_budgets(&mut list, options.budget).await?;
        Ok(list)
    }

    /// A service's clock may run ahead of ours, so each overwrite is noted once it has been read.
    async fn overwritten(
        &self,
        row: &Container,
        tier: TierId,
        survey: &Survey,
    ) -> Result<Option<Timestamp>> {
        let listed = survey.inventory(tier).and_then(|listed| listed.0.get(&row.id));
        let Some((listed, copy)) = listed.zip(row.copy_on(tier)) else { return Ok(None) };
        // A `.sha256` file that has gone has no time.
        let written = listed.written.max(listed.counted.or(Some(Timestamp::MAX)));
        let is_our_repair = copy.generation > 0
            && matches!(copy.method, CheckMethod::Repair | CheckMethod::ServiceConfirmed);
        // Services give whole seconds.
        let is_earlier = written.is_none_or(|written| {
            written.as_second() < copy.checked.as_second() + i64::from(is_our_repair)
        });
        if is_earlier || !survey.has_hidden(row.id, tier) {
            return Ok(None);
        }
        let read = self.index.get(OVERWRITES_READ, restore_key(tier, row.id)).await?;
        Ok(written.filter(|_| read != written))
    }

    async fn leave_out_failing(&self, list: &mut Worklist) -> Result<()> {
        for task in std::mem::take(&mut list.reads) {
            let mut bar = self.strikes.bar(Work::Audit(task.container), &task.tier).await?;
            if task.has_lapsed && bar.is_none() {
                bar = self.strikes.bar(Work::Restore(task.container), &task.tier).await?;
            }
            match bar {
                Some(bar) => {
                    let (id, name) = (task.container, &task.tier.name);
                    list.warnings.push(format!("container {id} on tier {name} is not read: {bar}"));
                    list.postponed += 1;
                }
                None => list.reads.push(task),
            }
        }
        Ok(())
    }

    /// Notes that a copy has been read.
    pub(super) async fn settle(&self, task: &Task) -> Result<()> {
        if let Some(written) = &task.overwritten {
            let key = restore_key(task.tier.id, task.container);
            self.index.apply(Batch::default().with(OVERWRITES_READ.set(key, written))).await?;
        }
        self.strikes.clear(Work::Restore(task.container), &task.tier).await?;
        self.strikes.clear(Work::Audit(task.container), &task.tier).await
    }

    /// The copies that ought to exist by now. Taken before the tiers are listed, so that one made
    /// meanwhile is not thought missing.
    pub(super) async fn expected(
        &self,
        options: &AuditOptions,
        media: &[Arc<TierInUse>],
    ) -> Result<BTreeSet<(ContainerId, TierId)>> {
        let (mut expected, mut rows) = (BTreeSet::new(), self.index.containers());
        while let Some(row) = rows.try_next().await? {
            let owed = |tier: &&Arc<TierInUse>| {
                row.state == ContainerState::Preserved || row.copy_on(tier.id).is_some()
            };
            if row.is_sealed() && options.container.is_none_or(|only| only == row.id) {
                expected.extend(media.iter().filter(owed).map(|tier| (row.id, tier.id)));
            }
        }
        Ok(expected)
    }

    fn is_due(&self, row: &Container, tier: &TierInUse, spread: bool) -> bool {
        let every = tier.configured().ok().and_then(|tier| tier.audit_every).unwrap_or(self.every);
        let now = self.ids.now();
        row.copy_on(tier.id).is_none_or(|copy| {
            let round = |time| round_of(time, row.id, tier.id, every);
            let early = match copy.state {
                _ if spread && round(copy.checked) < round(now) => true,
                CopyState::Ok => false,
                state => !spread || state == CopyState::Unverified,
            };
            early || is_stale(every, copy.checked, now)
        })
    }

    /// Each budget stops at the first copy that it cannot pay for, so that large ones get their turn.
    async fn cut_to_budgets(&self, list: &mut Worklist, for_run: Option<u64>) -> Result<()> {
        let (mut run, mut of_tiers) = (Budget::new(for_run, 0), BTreeMap::new());
        for task in std::mem::take(&mut list.reads) {
            let tier = &task.tier;
            let mut own = match of_tiers.remove(&tier.id) {
                Some(known) => known,
                None => Budget::new(tier.configured()?.audit_budget, self.spent(tier.id).await?),
            };
            let cost = if task.restoring { 0 } else { task.size };
            if !run.could_ever_pay(task.size) || !own.could_ever_pay(cost) {
                let (id, size, name) = (task.container, ByteSize(task.size), &tier.name);
                list.warnings.push(format!(
                    "container {id} on tier {name} has {size}, more than the whole budget: raise it"
                ));
                list.postponed += 1;
            } else if own.can_pay(cost) && run.can_pay(task.size) {
                (own.spent, run.spent) = (own.spent + cost, run.spent + task.size);
                of_tiers.insert(tier.id, own);
                list.reads.push(task);
                continue;
            } else {
                list.postponed += 1;
            }
            of_tiers.insert(tier.id, own);
            list.absent.extend(task.has_wrong_size.then_some(task));
        }
        Ok(())
    }

    /// The bytes taken from a tier's budget within the window.
    async fn spent(&self, tier: TierId) -> Result<u64> {
        let (mut rows, now) = (self.index.scan(SPENDING, tier), self.ids.now());
        let (mut total, mut expired) = (0, Batch::default());
        while let Some((key, spent)) = rows.try_next().await? {
            match is_stale(BUDGET_WINDOW, spent.time, now) {
                true => expired.changes.push(SPENDING.unset(key)),
                false => total += spent.bytes,
            }
        }
        if !expired.changes.is_empty() {
            self.index.apply(expired).await?;
        }
        Ok(total)
    }

    /// Takes a copy from its tier's budget, before the cost arises. For a cold one, notes that it was asked for.
    pub(super) async fn charge(&self, task: &Task) -> Result<()> {
        let (tier, time, mut batch) = (&task.tier, self.ids.now(), Batch::durable());
        if task.has_lapsed {
            self.strikes.add(Work::Restore(task.container), tier, &Error::other(LAPSED)).await?;
        }
        if tier.configured()?.audit_budget.is_some() {
            let key = format!("{}/{}", tier.id, self.ids.next::<uuid::Uuid>());
            batch.changes.push(SPENDING.set(key, &Spent { time, bytes: task.size }));
        }
        if tier.description.cold {
            batch.changes.push(RESTORES.set(restore_key(tier.id, task.container), &time));
        }
        if task.restoring || batch.changes.is_empty() {
            Ok(())
        } else {
            self.index.apply(batch).await
        }
    }
}

/// How many of a copy's own moments have passed by `time`. They lie `every` apart.
fn round_of(time: Timestamp, container: ContainerId, tier: TierId, every: Duration) -> i128 {
    let period = every.as_millis().max(1) as i128;
    let phase = XxHash3_64::oneshot(&[*container.as_bytes(), *tier.as_bytes()].concat());
    (i128::from(time.as_millisecond()) + i128::from(phase) % period).div_euclid(period)
}

/// A restore that expired unread must be paid for again.
async fn has_gone_cold(tier: &TierInUse, container: ContainerId) -> bool {
    let Ok(tier) = tier.configured() else { return false };
    matches!(
        tier.shelf().availability(&keys::tier::file(container, keys::tier::TAR)).await,
        Ok(Availability::Offline)
    )
}

struct Budget {
    limit: u64,
    spent: u64,
    exhausted: bool,
}

impl Budget {
    fn new(limit: Option<u64>, spent: u64) -> Self {
        Self { limit: limit.unwrap_or(u64::MAX), spent, exhausted: false }
    }

    fn could_ever_pay(&self, bytes: u64) -> bool {
        bytes <= self.limit
    }

    fn can_pay(&mut self, bytes: u64) -> bool {
        self.exhausted |= self.spent.saturating_add(bytes) > self.limit;
        !self.exhausted || bytes == 0
    }
}
