//! Small things at steady intervals: expiry, and keeping up with the other nodes.

use std::time::Duration;

use dal_core::Result;
use tokio::time::{Instant, sleep};

use super::Shift;
use crate::server::App;

/// The pause between sweeps of the tables that only grow.
const SWEEP: Duration = Duration::from_hours(1);

pub(super) async fn run(Shift { app, store, .. }: Shift) {
    let shortest = (store.settings().expire_after / 4).min(store.settings().lease);
    let (pause, mut swept) =
        (shortest.clamp(Duration::from_millis(250), Duration::from_mins(1)), None::<Instant>);
    loop {
        let round = async {
            keep_up(&app).await?;
            if store.is_read_only() {
                return Ok(());
            }
            for expired in store.expire_transactions().await? {
                tracing::info!("transaction {} expired, and was rolled back", expired.id);
            }
            if swept.is_none_or(|swept| swept.elapsed() >= SWEEP) {
                swept = Some(Instant::now());
                store.expire_idempotency_keys().await?;
                app.jobs.forget_old().await?;
                app.sessions.forget_old().await?;
            }
            Result::<()>::Ok(())
        };
        if let Err(error) = round.await {
            tracing::warn!("the scheduler's round failed, and will be tried again: {error}");
        }
        sleep(pause).await;
    }
}

async fn keep_up(app: &App) -> Result<()> {
    if let Some(url) = app.url.get() {
        app.repository.store().announce(url).await?;
    }
    // Another node has added a tier, and this one's dal.toml may have it by now.
    if app.repository.store().has_unconfigured_tier().await? {
        app.repository.reload_tiers().await
    } else {
        Ok(())
    }
}
