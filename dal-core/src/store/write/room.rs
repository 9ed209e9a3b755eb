//! Keeping puts that run at once from each counting on the same free space.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::Journal;
use crate::Result;

/// Bytes that a put is about to write to a file of its own, and that no other put may count on.
pub(super) struct Promise(Arc<AtomicU64>, u64);

impl Drop for Promise {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, SeqCst);
    }
}

impl Journal {
    pub(super) fn promise(&self, bytes: u64) -> Promise {
        self.promised.fetch_add(bytes, SeqCst);
        Promise(self.promised.clone(), bytes)
    }

    /// Refuses `bytes` of objects unless they fit in staging beside all that is queued or promised.
    pub(super) async fn require_room(&self, bytes: u64) -> Result<()> {
        self.staging.require_room(bytes + self.queued() + self.promised.load(SeqCst)).await
    }
}
