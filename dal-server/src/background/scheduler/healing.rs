//! Auditing a little at a time, and repairing what is found.

use std::time::Duration;

use dal_core::{AuditOptions, Findings, Notice, Result, Store, TierStatus};
use tokio::time::{Instant, sleep, timeout_at};

use super::{Shift, logging, next_pause};

/// The longest pause between tries while a tier is away or a restore is under way.
const RETRY: Duration = Duration::from_hours(6);

/// The longest between tries at damage that will not heal. Each reads, and perhaps restores, every copy.
const RETRY_IN_VAIN: Duration = Duration::from_hours(365 * 24);

/// The pause between audits: a twentieth of the shortest interval or lock, and at most an hour.
fn tick(store: &Store) -> Duration {
    let of_tiers = store
        .tiers()
        .into_iter()
        .flat_map(|tier| [tier.audit_every, tier.backend.describe().lock])
        .flatten();
    let shortest = of_tiers.fold(store.settings().audit_every, Duration::min);
    (shortest / 20).clamp(Duration::from_millis(250), Duration::from_hours(1))
}

pub(super) async fn audit(mut shift: Shift) {
    let mut options = AuditOptions::default();
    options.spread = true;
    let mut retry = None;
    loop {
        let outcome = shift.store.audit(options.clone(), &logging().0).await;
        let finished = shift.conclude("audit", outcome).is_some_and(|found| found.incomplete == 0);
        retry = (!finished).then(|| next_pause(retry, Duration::from_hours(1)));
        // Never sooner for a failure, and later if it lasts, so that the log stays readable.
        sleep(tick(&shift.store).max(retry.unwrap_or_default().min(Duration::from_secs(10)))).await;
    }
}

/// What there is to repair, and which tiers can help. While it stays the same, so does the outcome.
#[derive(PartialEq)]
struct Need {
    of_tiers: Vec<(bool, u64, u64, u64)>,
    losses: u64,
}

impl Need {
    /// `None` if all is well.
    async fn of(store: &Store) -> Result<Option<Self>> {
        let status = store.status().await?;
        let of_tier = |tier: &TierStatus| {
            (tier.reachable, tier.damaged, tier.lacking, tier.pending_deletions)
        };
        let copies =
            status.tiers.iter().map(|tier| tier.damaged + tier.lacking + tier.pending_deletions);
        let need = Self {
            of_tiers: status.tiers.iter().map(of_tier).collect(),
            losses: status.open_losses(),
        };
        Ok((copies.sum::<u64>() + need.losses > 0).then_some(need))
    }
}

/// The pauses after repairs that left something undone.
#[derive(Default)]
struct Pauses {
    incomplete: Option<Duration>,
    in_vain: Option<Duration>,
}

impl Pauses {
    fn after(&mut self, found: Option<Findings>) -> Option<Duration> {
        match found {
            Some(Findings { damaged: 0, incomplete: 0, .. }) => *self = Self::default(),
            Some(Findings { incomplete: 0, .. }) => {
                *self = Self {
                    incomplete: None,
                    in_vain: Some(next_pause(self.in_vain, RETRY_IN_VAIN)),
                }
            }
            _ => self.incomplete = Some(next_pause(self.incomplete, RETRY)),
        }
        self.incomplete.or(self.in_vain)
    }
}

pub(super) async fn repair(mut shift: Shift) {
    let (mut pauses, mut left, mut next) = (Pauses::default(), None, None::<Instant>);
    loop {
        shift.catch_up();
        let is_due = next.is_none_or(|next| next <= Instant::now());
        let outcome = match Need::of(&shift.store).await {
            Ok(Some(need)) if is_due || left.as_ref() != Some(&need) => {
                Some(run_repair(&shift.store).await)
            }
            Ok(Some(_)) => None,
            Ok(None) => {
                (pauses, next) = Default::default();
                None
            }
            Err(error) => Some(Err(error)),
        };
        if let Some(outcome) = outcome {
            next =
                pauses.after(shift.conclude("repair", outcome)).map(|pause| Instant::now() + pause);
            left = Need::of(&shift.store).await.ok().flatten();
        }
        // Another node's finds send no notice here.
        let wake = next.into_iter().fold(Instant::now() + tick(&shift.store), Instant::min);
        let _ = timeout_at(wake, shift.notice(|notice| matches!(notice, Notice::Damaged(_)))).await;
        sleep(Duration::from_millis(250)).await;
    }
}

async fn run_repair(store: &Store) -> Result<Findings> {
    let found = store.repair(&logging().0).await?;
    if found.ok + found.damaged > 0 {
        tracing::info!("repaired copies: {}; beyond repair: {}", found.ok, found.damaged);
    }
    Ok(found)
}

#[test]
fn the_pause_after_a_repair_in_vain_outgrows_the_restores_between() {
    let found = |damaged, incomplete| {
        let mut found = Findings::default();
        (found.damaged, found.incomplete) = (damaged, incomplete);
        Some(found)
    };
    let (mut pauses, mut passed, mut rounds) = (Pauses::default(), Duration::ZERO, 0);
    while passed < 10 * RETRY_IN_VAIN {
        assert!(pauses.after(found(0, 1)).unwrap() <= RETRY);
        passed += pauses.after(found(1, 0)).unwrap();
        rounds += 1;
    }
    assert!(rounds < 40, "{rounds}");
    assert_eq!(pauses.after(found(0, 0)), None);
}
