//! What is noted of a submission in the ingest area, and how a change to it is noticed.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::ingest::unpack::walk;
use crate::ingest::{DepositId, Ingest};
use crate::{Contractor, Digest, Hasher, Name, Result, Values};

/// What programs add to a file's name until it is whole.
const UNFINISHED: [&str; 6] = ["part", "partial", "filepart", "tmp", "crdownload", "uploading"];

/// What something in the ingest area is to become.
#[derive(Serialize, Deserialize)]
pub(super) struct Arrival {
    pub(super) deposit: DepositId,
    pub(super) signature: Digest,
    /// Its contractor has said that it is finished.
    pub(super) submitted: bool,
}

pub(super) fn arrival_key(contractor: &Contractor, file: &Name) -> String {
    format!("{contractor}/{}", Digest::of(file.as_str()))
}

/// A file or a folder as it is at one moment.
pub(super) struct Look {
    /// It changes whenever anything within does.
    pub(super) signature: Digest,
    pub(super) bytes: u64,
    /// Something within has a name that programs give to a file until it is whole.
    pub(super) unfinished: Option<PathBuf>,
}

impl Look {
    pub(super) fn at(root: &Path) -> Result<Self> {
        let (mut hasher, mut bytes, mut unfinished) = (Hasher::default(), 0, None);
        for entry in walk(root, &[]) {
            let (path, found) = entry?;
            let state = found
                .is_file()
                .then(|| (found.ino(), found.len(), found.mtime(), found.mtime_nsec()));
            hasher.update(path.strip_prefix(root).unwrap_or(&path).as_os_str().as_bytes());
            hasher.update(format!("\0{state:?}").as_bytes());
            bytes += found.len();
            let ending = path.extension().unwrap_or_default();
            if UNFINISHED.iter().any(|known| ending.eq_ignore_ascii_case(known)) {
                unfinished = Some(path);
            }
        }
        Ok(Self { signature: hasher.finish(), bytes, unfinished })
    }
}

impl Ingest {
    pub(super) fn arrivals(&self) -> Values<Arrival> {
        self.store.values("arrival")
    }
}
