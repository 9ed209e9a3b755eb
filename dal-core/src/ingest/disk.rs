//! The filesystem calls of the areas, which build on [`disk`].

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::num::NonZeroU64;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use rustix::fs::{Advice, fadvise};
use tokio::runtime::Handle;

pub(super) use crate::backend::disk::blocking;
use crate::backend::{ByteStream, disk};
use crate::{Digest, Error, ErrorKind, Hasher, Result};

pub(super) const CHUNK: u64 = 1 << 20;

/// The bytes of a submission that are sent on to the disk at once.
const WRITE_BEHIND: u64 = 8 << 20;

/// Names the path in an error. Only a full disk keeps its kind, since no other says anything of a deposit.
pub(super) fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| {
        let error = disk::at(path)(error);
        if error.is(ErrorKind::Full) { error } else { error.with_kind(ErrorKind::Other) }
    }
}

pub(super) fn sync_parent(path: &Path) -> Result<()> {
    let parent = path.parent().unwrap_or(Path::new("."));
    disk::sync_folder(parent).map_err(at(parent))
}

pub(super) fn make_folder(folder: &Path) -> Result<()> {
    disk::make_folder(folder).map_err(at(folder))
}

/// Renames, durably.
pub(super) fn rename(from: &Path, to: &Path) -> Result<()> {
    to.parent().map_or(Ok(()), make_folder)?;
    fs::rename(from, to).map_err(at(from))?;
    sync_parent(to).and(sync_parent(from))
}

/// Removes a file or a whole folder, and follows no link. One that is not there is no error.
pub(super) fn remove(path: &Path) -> Result<()> {
    let removed = path.symlink_metadata().and_then(|found| {
        if found.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }
    });
    match removed {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome.map_err(at(path)).and_then(|()| sync_parent(path)),
    }
}

/// A folder's entries, in order. One that does not exist has none.
pub(super) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listed = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>());
    match listed {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        listed => listed.map_err(at(folder)).map(|mut paths| {
            paths.sort();
            paths
        }),
    }
}

/// The last component of a path, as an id or a name.
pub(super) fn named<T: std::str::FromStr>(path: &Path) -> Option<T> {
    path.file_name()?.to_str()?.parse().ok()
}

pub(super) fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some).map_err(at(path)),
    }
}

/// Replaces a file in one durable step.
pub(super) fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let draft = path.with_added_extension("new");
    path.parent().map_or(Ok(()), make_folder)?;
    File::create(&draft)
        .and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all()))
        .map_err(at(&draft))?;
    rename(&draft, path)
}

/// Writes a stream to a new file, durably, and measures it. A failure leaves no file.
pub(super) async fn receive(mut content: ByteStream, path: PathBuf) -> Result<(u64, Digest)> {
    // The end of the sender tells the thread that its caller has gone.
    let (sender, mut chunks) = tokio::sync::mpsc::channel::<Option<Bytes>>(4);
    let write = blocking(move || {
        let mut write = || {
            path.parent().map_or(Ok(()), make_folder)?;
            let mut file = File::create(&path).map_err(at(&path))?;
            let (mut size, mut started) = (0, 0);
            while let Some(chunk) =
                chunks.blocking_recv().ok_or_else(|| Error::other("the upload was abandoned"))?
            {
                file.write_all(&chunk).map_err(at(&path))?;
                size += chunk.len() as u64;
                if size - started >= WRITE_BEHIND {
                    start_writing(&file, started..size);
                    started = size;
                }
            }
            file.sync_all().map_err(at(&path)).and(sync_parent(&path)).map(|()| size)
        };
        write().inspect_err(|_| drop(fs::remove_file(&path)))
    });
    // This task hashes each chunk while that thread writes it.
    let feed = async move {
        let mut hasher = Hasher::default();
        while let Some(chunk) = content.try_next().await? {
            if sender.send(Some(chunk.clone())).await.is_err() {
                break;
            }
            hasher.update(&chunk);
        }
        let _ = sender.send(None).await;
        Ok::<_, Error>(hasher.finish())
    };
    let (sha256, size) = tokio::join!(feed, write);
    let sha256 = sha256?;
    Ok((size?, sha256))
}

/// Has the disk take bytes that were just written, so that the sync at the end has little left.
///
/// The kernel drops no page that it has yet to write. It is only advice: the sync reports any failure.
fn start_writing(file: &File, range: Range<u64>) {
    let _ = fadvise(file, range.start, NonZeroU64::new(range.end - range.start), Advice::DontNeed);
}

pub(super) fn next_chunk(reader: impl Read) -> io::Result<Vec<u8>> {
    next_chunk_of(reader, 0)
}

/// The same, in one allocation if so many bytes are `left`.
pub(super) fn next_chunk_of(reader: impl Read, left: u64) -> io::Result<Vec<u8>> {
    let mut chunk = Vec::with_capacity(left.min(CHUNK) as usize);
    reader.take(CHUNK).read_to_end(&mut chunk).map(|_| chunk)
}

/// A file's bytes. A small one takes one trip to another thread.
pub(super) fn stream(path: PathBuf) -> ByteStream {
    let step = |(path, file, ended): (PathBuf, Option<File>, bool)| async move {
        if ended {
            return Ok(None);
        }
        blocking(move || {
            let file = file.map_or_else(|| File::open(&path), Ok).map_err(at(&path))?;
            let size = file.metadata().map_err(at(&path))?.len();
            let chunk = next_chunk_of(&file, size).map_err(at(&path))?;
            let ended = (chunk.len() as u64) < CHUNK;
            Ok(Some((chunk.into(), (path, Some(file), ended))))
        })
        .await
    };
    stream::try_unfold((path, None, false), step).boxed()
}

/// On a blocking thread: writes a stream to `file`.
pub(super) fn copy_into(mut content: ByteStream, mut file: &File, path: &Path) -> Result<()> {
    while let Some(chunk) = Handle::current().block_on(content.try_next())? {
        file.write_all(&chunk).map_err(at(path))?;
    }
    Ok(())
}

pub(super) fn measure(path: &Path) -> Result<(u64, Digest)> {
    let file = File::open(path).map_err(at(path))?;
    let (length, mut hasher, mut size) =
        (file.metadata().map_err(at(path))?.len(), Hasher::default(), 0);
    loop {
        match next_chunk_of(&file, length.saturating_sub(size)).map_err(at(path))? {
            chunk if chunk.is_empty() => return Ok((size, hasher.finish())),
            chunk => {
                hasher.update(&chunk);
                size += chunk.len() as u64;
            }
        }
    }
}

/// The bytes that can still be written below a folder, if its filesystem says.
pub(super) fn free_bytes(folder: &Path) -> u64 {
    let disk = folder
        .ancestors()
        .find_map(|folder| rustix::fs::statvfs(folder).ok())
        .filter(|disk| disk.f_blocks > 0);
    disk.map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}
