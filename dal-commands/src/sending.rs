//! Bytes on their way to the store, which a client may have to read again.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dal_core::backend::ByteStream;
use dal_core::{Progress, Result};
use futures::{StreamExt, TryStreamExt};

pub(crate) struct Sending<'a> {
    /// `None` for what can be read only once.
    pub(crate) path: Option<&'a Path>,
    open: &'a (dyn Fn() -> Result<ByteStream> + Sync),
    progress: Progress,
    /// So that no byte is counted twice.
    furthest: Arc<AtomicU64>,
}

impl<'a> Sending<'a> {
    pub(crate) fn new(
        path: Option<&'a Path>,
        progress: &Progress,
        open: &'a (dyn Fn() -> Result<ByteStream> + Sync),
    ) -> Self {
        Self { path, open, progress: progress.clone(), furthest: Arc::default() }
    }

    pub(crate) fn bytes(&self) -> Result<ByteStream> {
        let (progress, furthest, mut read) = (self.progress.clone(), self.furthest.clone(), 0);
        let count = move |chunk: &bytes::Bytes| {
            read += chunk.len() as u64;
            progress.advance(read.saturating_sub(furthest.fetch_max(read, Relaxed)));
        };
        Ok((self.open)()?.inspect_ok(count).boxed())
    }
}

#[cfg(feature = "server")]
impl dal_server::Rereadable for Sending<'_> {
    fn key(&self) -> String {
        format!("{:?}", self.path.map(std::path::absolute).and_then(Result::ok))
    }

    fn open(&self) -> Result<ByteStream> {
        self.bytes()
    }
}
