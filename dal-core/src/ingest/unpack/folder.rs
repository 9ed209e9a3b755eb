//! A file or a folder on disk as a submission. A folder travels as a tar, so every door has one stream.

use std::fs::{File, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use futures::{StreamExt, stream};
use rustix::fs::OFlags;
use tar::EntryType;

use super::sink::NANOSECONDS;
use crate::backend::ByteStream;
use crate::ingest::DepositOptions;
use crate::ingest::bag::tar::{END, Head, padding};
use crate::ingest::disk::{self, at};
use crate::{Error, Mode, Name, Result, nearest_time};

/// What to deposit for a file or a folder. The stream fails if a file changes while it is read.
///
/// No link within a folder is followed, and any folder in `passing_over` is left out.
pub fn submission(path: &Path, passing_over: &[PathBuf]) -> Result<(ByteStream, DepositOptions)> {
    let root = path.canonicalize().map_err(at(path))?;
    let name = Name::from_bytes(
        path.file_name().or(root.file_name()).map_or(&b"root"[..], OsStrExt::as_bytes),
    )?;
    let (found, mut options) =
        (root.metadata().map_err(at(path))?, DepositOptions::of_file(name.clone()));
    if found.is_dir() {
        options = DepositOptions::of_folder(name.clone());
    } else if found.is_file() {
        options.modified = found.modified().ok().map(nearest_time);
        options.mode = Some(Mode::new(found.mode()));
    } else {
        return Err(Error::invalid(format!("{} is neither a file nor a folder", path.display())));
    }
    let passing_over: Vec<_> = passing_over
        .iter()
        .filter_map(|path| path.canonicalize().ok())
        .filter(|path| *path != root)
        .collect();
    let (sender, mut chunks) = tokio::sync::mpsc::channel(4);
    tokio::task::spawn_blocking(move || {
        let mut output = Output { sender: &sender, gathered: Vec::new() };
        let sent = if found.is_dir() {
            send_folder(&root, &name, &passing_over, &mut output)
        } else {
            send_file(&root, &found, &mut output)
        };
        if let Err(error) = sent.and_then(|()| output.flush()) {
            let _ = sender.blocking_send(Err(error));
        }
    });
    Ok((stream::poll_fn(move |context| chunks.poll_recv(context)).boxed(), options))
}

struct Output<'a> {
    sender: &'a tokio::sync::mpsc::Sender<Result<Bytes>>,
    gathered: Vec<u8>,
}

impl Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.gathered.extend(bytes);
        if self.gathered.len() as u64 >= disk::CHUNK { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        match std::mem::take(&mut self.gathered) {
            gathered if gathered.is_empty() => Ok(()),
            gathered => self.send(gathered),
        }
    }

    fn send(&self, bytes: Vec<u8>) -> Result<()> {
        self.sender
            .blocking_send(Ok(bytes.into()))
            .map_err(|_| Error::other("nobody reads the submission"))
    }
}

/// Everything at and below `root`, in order, without following a link.
pub(crate) fn walk<'a>(
    root: &'a Path,
    passing_over: &'a [PathBuf],
) -> impl Iterator<Item = Result<(PathBuf, Metadata)>> + 'a {
    let entries =
        walkdir::WalkDir::new(root).follow_root_links(false).sort_by_file_name().into_iter();
    entries.filter_entry(|entry| passing_over.iter().all(|path| path != entry.path())).map(
        |entry| {
            let path = entry.map_err(Error::other)?.into_path();
            let found = path.symlink_metadata().map_err(at(&path))?;
            Ok((path, found))
        },
    )
}

fn send_folder(
    root: &Path,
    name: &Name,
    passing_over: &[PathBuf],
    output: &mut Output<'_>,
) -> Result<()> {
    for entry in walk(root, passing_over) {
        let (path, found) = entry?;
        let member =
            [&name.to_bytes()[..], path.strip_prefix(root).unwrap_or(&path).as_os_str().as_bytes()]
                .join(&b'/');
        // What cannot be archived goes along, so that the refusal names it.
        let (kind, size) = match found.file_type() {
            kind if kind.is_file() => (EntryType::Regular, found.len()),
            kind if kind.is_dir() => (EntryType::Directory, 0),
            kind if kind.is_symlink() => (EntryType::Symlink, 0),
            _ => (EntryType::Fifo, 0),
        };
        let modified = i128::from(found.mtime()) * NANOSECONDS + i128::from(found.mtime_nsec());
        let head =
            Head { path: &member, kind, size, mode: found.mode() & 0o7777, seconds: found.mtime() };
        output.write(&head.with_exact_time(modified))?;
        if found.is_file() {
            send_file(&path, &found, output)?;
            output.write(padding(size))?;
        }
    }
    output.write(END)
}

fn send_file(path: &Path, listed: &Metadata, output: &mut Output<'_>) -> Result<()> {
    // It may have become a link or a pipe since it was listed.
    let flags = (OFlags::NONBLOCK | OFlags::NOFOLLOW).bits().cast_signed();
    let (file, mut sent) =
        (File::options().read(true).custom_flags(flags).open(path).map_err(at(path))?, 0);
    let identity = |file: &Metadata| (file.dev(), file.ino(), file.len(), file.modified().ok());
    loop {
        let chunk = disk::next_chunk_of(&file, listed.len() - sent).map_err(at(path))?;
        sent += chunk.len() as u64;
        let is_last = (chunk.len() as u64) < disk::CHUNK;
        if identity(&file.metadata().map_err(at(path))?) != identity(listed)
            || sent > listed.len()
            || is_last && sent < listed.len()
        {
            return Err(Error::other(format!("{} changed while it was read", path.display())));
        }
        if is_last {
            output.write(&chunk)
        } else {
            output.flush().and_then(|()| output.send(chunk))
        }?;
        if is_last {
            return Ok(());
        }
    }
}
