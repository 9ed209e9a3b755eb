//! Work that no request waits for: the jobs that callers start, and the scheduler's own.

pub(crate) mod jobs;
pub(crate) mod scheduler;
