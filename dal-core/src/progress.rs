//! How far a long operation has come.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Byte counters that an operation advances and anyone may watch. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Counters>);

#[derive(Debug, Default)]
struct Counters {
    done: AtomicU64,
    total: AtomicU64,
}

impl Progress {
    /// Bytes handled so far.
    pub fn done(&self) -> u64 {
        self.0.done.load(Relaxed)
    }

    /// Bytes known to need handling. It may grow as the operation finds more work.
    pub fn total(&self) -> u64 {
        self.0.total.load(Relaxed)
    }

    /// Counts bytes as handled.
    pub fn advance(&self, bytes: u64) {
        self.0.done.fetch_add(bytes, Relaxed);
    }

    /// Sets both counters, to follow an operation that runs elsewhere.
    pub fn set(&self, done: u64, total: u64) {
        self.0.done.store(done, Relaxed);
        self.0.total.store(total, Relaxed);
    }

    /// Announces more work.
    pub fn expect(&self, bytes: u64) {
        self.0.total.fetch_add(bytes, Relaxed);
    }
}

/// Where a long operation reports as it goes. The default only logs warnings, through `tracing`.
pub struct Observer<T> {
    progress: Progress,
    on_result: Box<dyn Fn(T) + Send + Sync>,
    on_warning: Box<dyn Fn(String) + Send + Sync>,
}

impl<T> Default for Observer<T> {
    fn default() -> Self {
        Self {
            progress: Progress::default(),
            on_result: Box::new(|_| ()),
            on_warning: Box::new(|warning| tracing::warn!("{warning}")),
        }
    }
}

impl<T> Observer<T> {
    /// Calls `on_result` with each result as soon as it is known.
    pub fn new(on_result: impl Fn(T) + Send + Sync + 'static) -> Self {
        Self { on_result: Box::new(on_result), ..Self::default() }
    }

    /// Calls `on_warning` with each thing that the operator should know, in place of logging it.
    #[must_use]
    pub fn on_warning(self, on_warning: impl Fn(String) + Send + Sync + 'static) -> Self {
        Self { on_warning: Box::new(on_warning), ..self }
    }

    /// Counts bytes in `progress`.
    #[must_use]
    pub fn with_progress(self, progress: Progress) -> Self {
        Self { progress, ..self }
    }

    /// The counters.
    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    /// Hands on a result.
    pub fn report(&self, result: T) {
        (self.on_result)(result);
    }

    /// Hands on a warning.
    pub fn warn(&self, warning: impl ToString) {
        (self.on_warning)(warning.to_string());
    }
}
