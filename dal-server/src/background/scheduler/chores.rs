//! Small things at steady intervals: expiry, and keeping up with the other nodes.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use dal_core::{Repository, Result};
use tokio::time::{Instant, sleep};

use crate::access::Sessions;
use crate::background::jobs::Jobs;

/// The pause between sweeps of the tables that only grow.
const SWEEP: Duration = Duration::from_hours(1);

pub(super) struct Chores {
    pub(super) repository: Repository,
    pub(super) jobs: Arc<Jobs>,
    pub(super) sessions: Arc<Sessions>,
    pub(super) url: Arc<OnceLock<String>>,
}

impl Chores {
    pub(super) async fn run(self) {
        let settings = self.repository.store().settings();
        let shortest = (settings.expire_after / 4).min(settings.lease);
        let pause = shortest.clamp(Duration::from_millis(250), Duration::from_mins(1));
        let mut swept = None;
        loop {
            if let Err(error) = self.round(&mut swept).await {
                tracing::warn!("the scheduler's round failed, and will be tried again: {error}");
            }
            sleep(pause).await;
        }
    }

    async fn round(&self, swept: &mut Option<Instant>) -> Result<()> {
        let store = self.repository.store();
        if let Some(url) = self.url.get() {
            store.announce(url).await?;
        }
        // Another node has added a tier, and this one's dal.toml may have it by now.
        if store.has_unconfigured_tier().await? {
            self.repository.reload_tiers().await?;
        }
        if store.is_read_only() {
            return Ok(());
        }
        for expired in store.expire_transactions().await? {
            tracing::info!("transaction {} expired, and was rolled back", expired.id);
        }
        if swept.is_none_or(|swept| swept.elapsed() >= SWEEP) {
            *swept = Some(Instant::now());
            store.expire_idempotency_keys().await?;
            self.jobs.forget_old().await?;
            self.sessions.forget_old().await?;
        }
        Ok(())
    }
}
