//! What staging and tiers share: removing and listing files, and telling what a failure means.

use std::fs;
use std::path::{Path, PathBuf};
use std::{io, sync::Arc};

use dal_core::backend::disk::{at, blocking, sync_folder};
use dal_core::backend::{Entry, EntryStream, Key};
use dal_core::{Error, ErrorKind, Result};
use futures::{StreamExt, stream};
use rustix::io::Errno;

/// The medium has the file and cannot give it. ext4 and XFS say `EUCLEAN` of their own damaged
/// structures, and `EBADMSG` of a wrong checksum.
pub(super) fn is_damage(error: Errno) -> bool {
    matches!(error, Errno::IO | Errno::BADMSG | Errno::UCLEAN)
}

/// Like [`at`], for opening a file. There a plain I/O error is more often a share that has gone.
pub(super) fn reading(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| match Errno::from_io_error(&error) {
        Some(Errno::BADMSG | Errno::UCLEAN) => at(path)(error).with_kind(ErrorKind::Corrupt),
        _ => at(path)(error),
    }
}

/// Like [`at`], for a change that a write-once filesystem may forbid.
pub(super) fn changing(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| match error.kind() {
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            at(path)(error).with_kind(ErrorKind::Refused)
        }
        _ => at(path)(error),
    }
}

/// Removes files, durably. Those that are gone already are no error.
pub(super) fn remove(paths: &[PathBuf]) -> Result<()> {
    remove_with(paths, |path, error| at(path)(error))
}

pub(super) fn remove_with(paths: &[PathBuf], blame: fn(&Path, io::Error) -> Error) -> Result<()> {
    let absent_is_done = |outcome: io::Result<()>| match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    };
    for same_folder in paths.chunk_by(|one, other| one.parent() == other.parent()) {
        for path in same_folder {
            absent_is_done(fs::remove_file(path)).map_err(|error| blame(path, error))?;
        }
        if let Some(folder) = same_folder[0].parent() {
            absent_is_done(sync_folder(folder)).map_err(at(folder))?;
        }
    }
    Ok(())
}

pub(super) fn entry(key: Key, size: u64, modified: io::Result<std::time::SystemTime>) -> Entry {
    Entry::new(key, size).modified(modified.ok().and_then(|time| time.try_into().ok()))
}

/// A damaged folder is no such file, since what it holds is not known.
fn damaged_file(root: &Path, error: &walkdir::Error) -> Option<Key> {
    let path = error.path().filter(|path| path.extension().is_some())?;
    let is_damaged =
        reading(path)(Errno::from_io_error(error.io_error()?)?.into()).is(ErrorKind::Corrupt);
    path.strip_prefix(root).ok()?.to_str()?.parse().ok().filter(|_| is_damaged)
}

/// Every file below `root/folder` whose path is a key.
pub(super) fn list(root: &Path, folder: &Key) -> EntryStream<'static> {
    const AT_ONCE: usize = 1000;
    let root: Arc<Path> = root.into();
    let files = walkdir::WalkDir::new(root.join(folder.as_str())).follow_links(true).into_iter();
    let entries = files.filter_map(move |found| {
        let described = found.and_then(|found| Ok((found.metadata()?, found.into_path())));
        match described {
            Ok((metadata, path)) => {
                let key = path.strip_prefix(&root).ok()?.to_str()?.parse().ok()?;
                metadata.is_file().then(|| Ok(entry(key, metadata.len(), metadata.modified())))
            }
            Err(error)
                if error
                    .io_error()
                    .is_some_and(|error| error.kind() == io::ErrorKind::NotFound) =>
            {
                None
            }
            // One damaged inode must not make the whole tier unreachable. Reading it says what is wrong.
            Err(error) if let Some(key) = damaged_file(&root, &error) => {
                Some(Ok(Entry::new(key, 0)))
            }
            Err(error) => Some(Err(Error::new(ErrorKind::Other, error))),
        }
    });
    let pages = stream::try_unfold(entries, async |mut entries| {
        blocking(move || {
            let page: Vec<_> = entries.by_ref().take(AT_ONCE).collect();
            Ok((!page.is_empty()).then(|| (stream::iter(page), entries)))
        })
        .await
    });
    futures::TryStreamExt::try_flatten(pages).boxed()
}

#[test]
fn a_filesystem_that_reports_its_own_damage_has_a_corrupt_file() {
    let kind = |error: Errno| reading(Path::new("a"))(error.into()).kind();
    assert!(is_damage(Errno::UCLEAN) && !is_damage(Errno::STALE));
    assert_eq!([Errno::UCLEAN, Errno::NOENT].map(kind), [ErrorKind::Corrupt, ErrorKind::NotFound]);
}
