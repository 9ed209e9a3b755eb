//! Auditing a little at a time, and repairing what is found.

use std::time::Duration;

use dal_core::{AuditOptions, Findings, Notice, Result, Store};
use tokio::time::sleep;

use super::{Shift, logging, next_pause};

/// The longest pause between tries at damage that will not heal.
const RETRY: Duration = Duration::from_hours(6);

/// The pause between audits: a twentieth of the shortest interval, and at most an hour.
fn tick(store: &Store) -> Duration {
    let of_tiers = store.tiers().into_iter().filter_map(|tier| tier.audit_every);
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

pub(super) async fn repair(mut shift: Shift) {
    let mut retry = None;
    loop {
        shift.catch_up();
        let left_undone = match repair_if_needed(&shift.store).await.transpose() {
            Some(outcome) => shift
                .conclude("repair", outcome)
                .is_none_or(|found| found.damaged + found.incomplete > 0),
            None => false,
        };
        retry = left_undone.then(|| next_pause(retry, RETRY));
        let pause = retry.unwrap_or(tick(&shift.store));
        // Another node's finds send no notice here.
        let _ = tokio::time::timeout(
            pause,
            shift.notice(|notice| matches!(notice, Notice::Damaged(_))),
        )
        .await;
        sleep(Duration::from_millis(250)).await;
    }
}

async fn repair_if_needed(store: &Store) -> Result<Option<Findings>> {
    let status = store.status().await?;
    let copies =
        status.tiers.iter().map(|tier| tier.damaged + tier.lacking + tier.pending_deletions);
    if copies.sum::<u64>() + status.open_losses() == 0 {
        return Ok(None);
    }
    let found = store.repair(&logging().0).await?;
    if found.ok + found.damaged > 0 {
        tracing::info!("repaired copies: {}; beyond repair: {}", found.ok, found.damaged);
    }
    Ok(Some(found))
}
