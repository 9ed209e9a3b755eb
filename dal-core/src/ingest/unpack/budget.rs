//! The limits on what a submission may unpack to.

use std::path::{Path, PathBuf};

use bytesize::ByteSize;

use crate::ingest::{Limits, disk};
use crate::{Error, ErrorKind, Result};

/// What any submission may unpack to.
const FREE_EXPANSION: u64 = 256 << 20;

pub(super) struct Budget {
    folder: PathBuf,
    limits: Limits,
    max_bytes: u64,
    entries: usize,
    bytes: u64,
}

impl Budget {
    /// `folder` is where it is unpacked, and `size` the submission's.
    pub(super) fn new(folder: &Path, limits: &Limits, size: u64) -> Self {
        let (folder, limits) = (folder.into(), limits.clone());
        let mut budget = Self { folder, limits, max_bytes: FREE_EXPANSION, entries: 0, bytes: 0 };
        budget.allow_for(size);
        budget
    }

    /// Takes so many more bytes as part of the submission.
    pub(super) fn allow_for(&mut self, size: u64) {
        let more = size.saturating_mul(self.limits.max_expansion.max(1));
        self.max_bytes = self.max_bytes.saturating_add(more);
    }

    /// Refuses at once what would pass a limit, or not fit.
    pub(super) fn expect(&self, entries: usize, bytes: u64) -> Result<()> {
        if self.entries.saturating_add(entries) > self.limits.max_files {
            return Err(Error::invalid(format!(
                "the count of files and folders is past the limit of {} (ingest.max_files)",
                self.limits.max_files
            )));
        }
        if self.bytes.saturating_add(bytes) > self.max_bytes {
            let most = ByteSize(self.max_bytes);
            return Err(Error::invalid(format!(
                "its expansion is past the limit of {most} for a submission of its size (ingest.max_expansion)"
            )));
        }
        if bytes > disk::CHUNK && bytes > disk::free_bytes(&self.folder) {
            let size = ByteSize(bytes);
            let message =
                format!("the work area has no room for {size} more: free some, and retry");
            return Err(Error::new(ErrorKind::Full, message));
        }
        Ok(())
    }

    pub(super) fn spend(&mut self, entries: usize, bytes: u64) -> Result<()> {
        self.expect(entries, bytes)?;
        self.entries += entries;
        self.bytes = self.bytes.saturating_add(bytes);
        Ok(())
    }
}
