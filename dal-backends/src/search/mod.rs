//! The search index, in a folder of its own.

#[cfg(feature = "search")]
mod files;
#[cfg(feature = "search")]
mod open;

use std::io;
use std::path::{Path, PathBuf};

use dal_core::backend::disk::at;
#[cfg(not(feature = "search"))]
pub(crate) use none::FolderSearch;
#[cfg(feature = "search")]
pub use tantivy_index::FolderSearch;

#[cfg(not(feature = "search"))]
mod none;
#[cfg(feature = "search")]
mod tantivy_index;

/// Where the index lies within its configured folder. Only this is ever deleted, so a path that was
/// configured by mistake loses nothing.
fn place_in(folder: PathBuf) -> PathBuf {
    folder.join("dal-words")
}

fn remove(place: &Path) -> dal_core::Result<()> {
    let removed = place.symlink_metadata().and_then(|found| {
        if found.is_dir() { std::fs::remove_dir_all(place) } else { std::fs::remove_file(place) }
    });
    match removed {
        Err(error)
            if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) =>
        {
            Ok(())
        }
        outcome => outcome.map_err(at(place)),
    }
}
