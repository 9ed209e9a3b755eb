//! Feeding the search index while the store is quiet, so that no search has to.

use std::time::Duration;

use dal_core::Store;
use tokio::time::{Instant, sleep};

const PAUSE: Duration = Duration::from_secs(2);

/// The longest pause, however long a look takes, or however often it has failed.
const LONGEST_PAUSE: Duration = Duration::from_mins(10);

pub(super) async fn run(store: Store) {
    let mut retry = None;
    let mut quickest = Duration::MAX;
    loop {
        let began = Instant::now();
        let outcome = store.tend_search().await;
        quickest = quickest.min(began.elapsed());
        retry = outcome.is_err().then(|| super::next_pause(retry, LONGEST_PAUSE));
        // Even a look that finds nothing new reads a row for each container.
        sleep(retry.unwrap_or(quickest * 50).clamp(PAUSE, LONGEST_PAUSE)).await;
    }
}
