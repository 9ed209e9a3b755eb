//! The work that a server does unasked. Each loop waits for its own cause, and none for another.

mod alerts;
mod chores;
mod gateway;
mod healing;
mod indexing;
mod ingesting;
mod preserving;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use alerts::Alerts;
use chores::Chores;
use dal_core::{Notice, Observer, Repository, Result, Store};
use futures::{FutureExt, StreamExt, stream::BoxStream};
use tokio::sync::Notify;
use tokio::task::JoinSet;

use crate::access::Sessions;
use crate::background::jobs::Jobs;
use crate::client::Peers;
use crate::metrics::Metrics;
use crate::{ServerSettings, Tokens};

/// Who is recorded for it.
const WHO: &str = "dal (scheduler)";

pub(crate) struct Scheduler {
    pub(crate) repository: Repository,
    pub(crate) settings: ServerSettings,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) jobs: Arc<Jobs>,
    pub(crate) sessions: Arc<Sessions>,
    /// How other nodes reach this one, once that is known.
    pub(crate) url: Arc<OnceLock<String>>,
    /// An upload was refused for want of room.
    pub(crate) staging_full: Arc<Notify>,
    pub(crate) tokens: Tokens,
    pub(crate) peers: Peers,
    #[cfg(feature = "gateway")]
    pub(crate) multipart: Arc<crate::multipart::Multipart>,
}

impl Scheduler {
    pub(crate) fn spawn(self) -> JoinSet<()> {
        let Self {
            repository,
            settings,
            metrics,
            jobs,
            sessions,
            url,
            staging_full,
            tokens,
            peers,
            ..
        } = self;
        let repository = repository.acting_as(WHO);
        let store = repository.store().unattended();
        let shift =
            || Shift { store: store.clone(), notices: store.notices(), metrics: metrics.clone() };
        let alerts = Alerts {
            repository: repository.clone(),
            webhook: settings.webhook,
            command: settings.command,
        };
        let chores = Chores { repository: repository.clone(), jobs, sessions, url };

        let mut tasks = JoinSet::new();
        tasks.spawn(alerts.run(shift()));
        tasks.spawn(chores.run());
        tasks.spawn(gateway::learn_keys(tokens, peers));
        #[cfg(feature = "gateway")]
        tasks.spawn(gateway::sweep_uploads(self.multipart));
        tasks.spawn(indexing::search(store.clone()));
        // It could record nothing, so it would read the same copies for ever.
        if store.is_read_only() {
            tracing::warn!("the store is read-only, so nothing is preserved, audited or repaired");
            return tasks;
        }
        tasks.spawn(preserving::run(shift(), staging_full));
        tasks.spawn(healing::audit(shift()));
        if let Ok(ingest) = repository.ingest() {
            tasks.spawn(ingesting::publish(shift(), ingest.clone()));
            if settings.identify {
                tasks.spawn(indexing::formats(ingest.clone()));
            }
            tasks.spawn(ingesting::watch(ingest));
        }
        if settings.repair {
            tasks.spawn(healing::repair(shift()));
        }
        tasks
    }
}

/// What most loops work with.
struct Shift {
    store: Store,
    notices: BoxStream<'static, Notice>,
    metrics: Arc<Metrics>,
}

impl Shift {
    /// Waits for a notice that is `wanted`.
    async fn notice(&mut self, wanted: impl Fn(&Notice) -> bool) {
        while self.notices.next().await.is_some_and(|notice| !wanted(&notice)) {}
    }

    /// Passes over the notices so far, which the run that is about to begin will deal with.
    fn catch_up(&mut self) {
        while tokio::task::unconstrained(self.notices.next()).now_or_never().flatten().is_some() {}
    }

    /// Counts a run, and logs its failure.
    fn conclude<T>(&mut self, kind: &str, outcome: Result<T>) -> Option<T> {
        self.metrics.count_run(kind, outcome.is_ok());
        outcome
            .inspect_err(|error| {
                tracing::warn!("the scheduled {kind} failed, and will be tried again: {error}")
            })
            .ok()
    }
}

/// An observer that logs warnings, and their count.
fn logging<T>() -> (Observer<T>, impl Fn() -> u64) {
    let count = Arc::new(AtomicU64::new(0));
    let counted = count.clone();
    let observer = Observer::default().on_warning(move |warning| {
        counted.fetch_add(1, Relaxed);
        tracing::warn!("{warning}");
    });
    (observer, move || count.load(Relaxed))
}

/// The pause before another try, which doubles from a second up to `longest`.
fn next_pause(last: Option<Duration>, longest: Duration) -> Duration {
    last.map_or(Duration::from_secs(1), |last| last * 2).min(longest)
}
