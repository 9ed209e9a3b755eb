//! Preserving whenever a container closes, at each closing time, and until it has worked.

use std::sync::Arc;
use std::time::Duration;

use dal_core::{Notice, PreserveOptions, Store};
use tokio::sync::Notify;
use tokio::time::sleep;

use super::{Shift, logging, next_pause};

/// The longest pause between tries while a tier is down.
const RETRY: Duration = Duration::from_mins(5);

/// The least time between runs, so that a busy server does not list its tiers without pause.
const REST: Duration = Duration::from_millis(500);

pub(super) async fn run(mut shift: Shift, staging_full: Arc<Notify>) {
    let store = shift.store.clone();
    // The first run makes up for a closing time that passed while no server ran.
    let (mut options, mut retry) = (PreserveOptions::default(), None);
    options.only_due = true;
    loop {
        shift.catch_up();
        let ((observer, warnings), began) = (logging(), store.now());
        let outcome = store.preserve_with(options.clone(), &observer).await;
        let preserved = shift.conclude("preserve", outcome);
        if let Some(done) = preserved.filter(|done| done.containers > 0) {
            tracing::info!(
                "preserved objects: {}, in containers: {}",
                done.objects,
                done.containers
            );
        }
        retry = (preserved.is_none() || warnings() > 0).then(|| next_pause(retry, RETRY));
        let waits = preserved.is_some_and(|done| done.waiting > 0);

        sleep(REST).await;
        options.only_due = tokio::select! {
            biased;
            // Open containers may be all that takes the room.
            () = staging_full.notified(), if preserved.is_some() => false,
            () = shift.notice(|notice| matches!(notice, Notice::Closed(_)) || waits && matches!(notice, Notice::Transaction(..))), if preserved.is_some() => true,
            () = sleep(retry.unwrap_or_default()), if retry.is_some() => true,
            () = closing_time(&store, began) => true,
        };
    }
}

/// Waits for the first closing time after `since`, by the wall clock, or until that is set back.
async fn closing_time(store: &Store, since: jiff::Timestamp) {
    let next = store.settings().close_at.as_ref().and_then(|times| times.next_after(since));
    let Some(next) = next else { return std::future::pending().await };
    while let Ok(left) = Duration::try_from(next.duration_since(store.now()))
        && !left.is_zero()
        && store.now() >= since
    {
        sleep(left.min(Duration::from_mins(1))).await;
    }
}
