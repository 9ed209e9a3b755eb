//! Figures that take a walk over every row. No page waits for a long one: it shows the last.

use std::sync::Arc;
use std::time::Duration;

use dal_core::Result;
use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

/// How long a page waits for a walk.
const PATIENCE: Duration = Duration::from_millis(50);

/// A result stands for this many times as long as its walk took, which bounds the cost.
const REST: u32 = 20;

pub(super) struct Reading<T> {
    /// With the time that its walk began.
    pub(super) last: Option<(Timestamp, Result<Arc<T>>)>,
    pub(super) is_under_way: bool,
    stands_until: Option<Instant>,
}

impl<T> Clone for Reading<T> {
    fn clone(&self) -> Self {
        Self { last: self.last.clone(), ..*self }
    }
}

pub(crate) struct Survey<T>(watch::Sender<Reading<T>>);

impl<T> Default for Survey<T> {
    fn default() -> Self {
        Self(watch::Sender::new(Reading { last: None, is_under_way: false, stands_until: None }))
    }
}

impl<T: Send + Sync + 'static> Survey<T> {
    pub(super) fn last(&self) -> Reading<T> {
        self.0.borrow().clone()
    }

    /// Starts `walk`, unless one is under way or the last still stands.
    pub(super) async fn read(
        &self,
        now: Timestamp,
        walk: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Reading<T> {
        let begin = |reading: &mut Reading<T>| {
            let is_due = !reading.is_under_way && reading.stands_until < Some(Instant::now());
            reading.is_under_way |= is_due;
            is_due
        };
        if self.0.send_if_modified(begin) {
            let (teller, began) = (self.0.clone(), Instant::now());
            tokio::spawn(async move {
                let last = Some((now, walk.await.map(Arc::new)));
                let rest = Some(began.elapsed()).filter(|&took| took > PATIENCE);
                let stands_until =
                    rest.map(|took| Instant::now() + Duration::from_secs(2).max(took * REST));
                teller.send_replace(Reading { last, is_under_way: false, stands_until });
            });
            let _ = timeout(PATIENCE, self.0.subscribe().wait_for(|reading| !reading.is_under_way))
                .await;
        }
        self.last()
    }
}
