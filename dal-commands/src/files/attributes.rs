//! Giving a written file or folder its date and its permission bits.

use std::fs::{File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::SystemTime;

use dal_core::Mode;
use jiff::Timestamp;

use crate::terminal;

/// FAT keeps a time to two seconds.
const COARSEST_SECONDS: u64 = 2;

/// A filesystem with no permission bits would be the cause of a warning for every file.
static HAS_TOLD_OF_MODES: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, Default)]
pub(crate) struct Attributes {
    pub(crate) modified: Option<Timestamp>,
    pub(crate) mode: Option<Mode>,
}

impl Attributes {
    /// What the filesystem cannot keep is a warning, which calls the file `path`.
    pub(crate) fn give_to(self, file: &File, path: &Path) {
        if let Some(time) = self.modified
            && !keeps_time(file, time)
        {
            let path = path.display();
            terminal::warning(format_args!(
                "the filesystem cannot give {path} its modification time, {time:.0}"
            ));
        }
        if let Some(mode) = self.mode
            && let Err(error) = file.set_permissions(Permissions::from_mode(mode.bits()))
            && !HAS_TOLD_OF_MODES.swap(true, Relaxed)
        {
            let path = path.display();
            terminal::warning(format_args!(
                "permission bits could not be set on {path}, and perhaps on later files: {error}"
            ));
        }
    }
}

/// Linux takes any time, and silently keeps the nearest that the filesystem has.
fn keeps_time(file: &File, time: Timestamp) -> bool {
    let is_set = SystemTime::try_from(time).is_ok_and(|time| file.set_modified(time).is_ok());
    let is_near =
        |found: std::fs::Metadata| found.mtime().abs_diff(time.as_second()) <= COARSEST_SECONDS;
    is_set && file.metadata().is_ok_and(is_near)
}
