//! One file's bytes on their way in. A file that changes while it is read is never stored.

use std::fs::{File, Metadata};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use dal_core::backend::{ByteStream, stream_of};
use dal_core::{Digest, Error, ErrorKind, Hasher, Mode, Name, Result};
use futures::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;
use rustix::buffer::spare_capacity;
use rustix::fs::OFlags;
use rustix::io::{read, retry_on_intr};

use super::at;

/// A file of up to this many bytes is read at once, and a longer one in pieces of it.
pub(super) const CHUNK: u64 = 1 << 20;

pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) name: Name,
    /// As it was when opened. `None` for a pipe.
    opened: Option<Metadata>,
    content: Content,
}

enum Content {
    Read(Bytes),
    Unread(File),
}

impl Source {
    pub(super) fn pipe(path: &Path, name: Name, pipe: File) -> Self {
        Self { path: path.into(), name, opened: None, content: Content::Unread(pipe) }
    }

    pub(super) fn file(path: PathBuf, name: Name, follow_link: bool) -> Result<Self> {
        // It may have become a link or a pipe since it was listed.
        let flags =
            if follow_link { OFlags::NONBLOCK } else { OFlags::NONBLOCK | OFlags::NOFOLLOW };
        let file = File::options()
            .read(true)
            .custom_flags(flags.bits() as i32)
            .open(&path)
            .map_err(at(&path))?;
        let opened = file.metadata().map_err(at(&path))?;
        if !opened.is_file() {
            return Err(changed(&path));
        }
        let content = if opened.len() <= CHUNK {
            let bytes = read_up_to(&file, opened.len() + 1).map_err(at(&path))?;
            require_unchanged(&file, &path, &opened, bytes.len() as u64)
                .map(|()| Content::Read(bytes))?
        } else {
            Content::Unread(file)
        };
        Ok(Self { path, name, opened: Some(opened), content })
    }

    pub(super) fn size(&self) -> Option<u64> {
        self.opened.as_ref().map(Metadata::len)
    }

    pub(super) fn modified(&self) -> Option<Timestamp> {
        self.opened.as_ref()?.modified().ok().map(dal_core::nearest_time)
    }

    pub(super) fn mode(&self) -> Option<Mode> {
        self.opened.as_ref().map(|opened| Mode::new(opened.mode()))
    }

    /// The bytes, from the start. A pipe gives them only once.
    pub(super) fn body(&self) -> Result<ByteStream> {
        let file = match (&self.content, &self.opened) {
            (Content::Read(bytes), _) => return Ok(stream_of(bytes.clone())),
            (Content::Unread(pipe), None) => pipe.try_clone(),
            (Content::Unread(_), Some(_)) => self.reopen(),
        };
        let (file, path, opened) =
            (file.map_err(at(&self.path))?, self.path.clone(), self.opened.clone());
        // Another thread reads ahead, while the store hashes and writes.
        let (sender, mut receiver) = tokio::sync::mpsc::channel(2);
        tokio::task::spawn_blocking(move || {
            let outcome = read_all(&file, &path, opened.as_ref(), |chunk| {
                sender.blocking_send(Ok(chunk)).is_ok()
            });
            let _ = outcome.map_err(|error| sender.blocking_send(Err(error)));
        });
        Ok(stream::poll_fn(move |context| receiver.poll_recv(context)).boxed())
    }

    pub(super) async fn digest(&self) -> Result<Digest> {
        let (mut body, mut hasher) = (self.body()?, Hasher::default());
        while let Some(chunk) = body.try_next().await? {
            hasher.update(&chunk);
        }
        Ok(hasher.finish())
    }

    /// A handle with a position of its own, since an earlier reader may still be at work.
    fn reopen(&self) -> std::io::Result<File> {
        File::options().read(true).custom_flags(OFlags::NONBLOCK.bits() as i32).open(&self.path)
    }
}

/// It asks for all at once, where `read_to_end` would begin with small reads.
fn read_up_to(file: &File, length: u64) -> std::io::Result<Bytes> {
    let mut bytes = Vec::with_capacity(length as usize);
    while bytes.len() < bytes.capacity()
        && retry_on_intr(|| read(file, spare_capacity(&mut bytes)))? > 0
    {}
    Ok(bytes.into())
}

/// Stops early if `send` gives `false`.
fn read_all(
    file: &File,
    path: &Path,
    opened: Option<&Metadata>,
    send: impl Fn(Bytes) -> bool,
) -> Result<()> {
    let mut length = 0;
    loop {
        let chunk = read_up_to(file, CHUNK).map_err(at(path))?;
        length += chunk.len() as u64;
        if chunk.is_empty() || opened.is_some_and(|opened| length > opened.len()) {
            return opened.map_or(Ok(()), |opened| require_unchanged(file, path, opened, length));
        }
        if !send(chunk) {
            return Ok(());
        }
    }
}

fn require_unchanged(file: &File, path: &Path, opened: &Metadata, length_read: u64) -> Result<()> {
    let now = file.metadata().map_err(at(path))?;
    let same = length_read == opened.len()
        && now.len() == opened.len()
        && now.modified().ok() == opened.modified().ok();
    if same { Ok(()) } else { Err(changed(path)) }
}

fn changed(path: &Path) -> Error {
    Error::new(ErrorKind::Other, format!("{} changed while it was read", path.display()))
}
