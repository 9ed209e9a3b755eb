//! Feeding the search index and identifying formats, while the store is quiet.

use std::time::Duration;

use dal_core::ingest::Ingest;
use dal_core::{Result, Store};
use tokio::time::{Instant, sleep};

/// The longest pause, however long a look takes, or however often it has failed.
const LONGEST_PAUSE: Duration = Duration::from_mins(10);

pub(super) async fn search(store: Store) {
    keep_at("feeding the search index", Duration::from_secs(2), || store.tend_search()).await
}

pub(super) async fn formats(ingest: Ingest) {
    keep_at("identifying formats", Duration::from_secs(5), || ingest.tend_formats()).await
}

async fn keep_at<F: Future<Output = Result<()>>>(
    work: &str,
    pause: Duration,
    look: impl Fn() -> F,
) {
    let mut retry = None;
    let mut quickest = Duration::MAX;
    loop {
        let began = Instant::now();
        let outcome = look().await;
        quickest = quickest.min(began.elapsed());
        // A first failure usually mends itself.
        if let (Err(error), Some(_)) = (&outcome, retry) {
            tracing::warn!("{work} keeps failing, and will be tried again: {error}");
        }
        retry = outcome.is_err().then(|| super::next_pause(retry, LONGEST_PAUSE));
        // Even a look that finds nothing new reads a row for each container.
        sleep(retry.unwrap_or(quickest * 50).clamp(pause, LONGEST_PAUSE)).await;
    }
}
