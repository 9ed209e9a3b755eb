//! The bytes of a SIP's files. Those of a plain tar, a folder or a single file can stay where they
//! are in the submission, which spares writing each of them once more.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use futures::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use super::deposit::SUBMISSION;
use super::disk::{self, at, blocking};
use super::{Sip, SipFile};
use crate::backend::ByteStream;
use crate::{Error, Result};

/// Where a file lies in the submission.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct InPlace {
    pub(super) offset: u64,
    /// The [`Checksum`] of the very bytes whose SHA-256 was taken, so that this need not be taken again.
    pub(super) checksum: u64,
}

/// Each chunk's XXH3 is the seed of the next. All chunks but the last have [`disk::CHUNK`] bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Checksum(pub(super) u64);

impl Checksum {
    pub(super) fn add(&mut self, chunk: &[u8]) {
        if !chunk.is_empty() {
            self.0 = XxHash3_64::oneshot_with_seed(self.0, chunk);
        }
    }
}

/// One file's bytes, open for reading.
pub(super) struct Opened {
    file: File,
    path: PathBuf,
    start: u64,
    length: u64,
    position: u64,
}

impl Read for Opened {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.length.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let length = self.file.read_at(&mut buffer[..wanted], self.start + self.position)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for Opened {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.length.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        let is_possible = |position: &u64| *position <= i64::MAX as u64 - self.start;
        self.position = position.filter(is_possible).ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl Opened {
    /// Empty at the end.
    pub(super) fn next_chunk(&mut self) -> Result<Vec<u8>> {
        let left = self.length.saturating_sub(self.position);
        let mut chunk = vec![0; left.min(disk::CHUNK) as usize];
        self.read_exact(&mut chunk).map_err(at(&self.path))?;
        Ok(chunk)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }
}

impl SipFile {
    /// `folder` is the SIP's.
    pub(super) fn open(&self, folder: &Path) -> Result<Opened> {
        let path = folder.join(if self.in_place.is_some() { SUBMISSION } else { &self.stored });
        let file = File::open(&path).map_err(at(&path))?;
        let (start, length) = match self.in_place {
            Some(place) => (place.offset, self.size),
            None => (0, file.metadata().map_err(at(&path))?.len()),
        };
        Ok(Opened { file, path, start, length, position: 0 })
    }

    /// Its first bytes, up to `limit`.
    pub(super) fn read(&self, folder: &Path, limit: u64) -> Result<Vec<u8>> {
        let mut opened = self.open(folder)?;
        let mut bytes = vec![0; opened.length.min(limit) as usize];
        opened.read_exact(&mut bytes).map_err(at(&opened.path))?;
        Ok(bytes)
    }

    /// Its bytes in chunks. For one in place they end in an error unless they are as they were unpacked.
    pub(super) fn chunks(&self, folder: &Path) -> Result<Chunks> {
        let expected = self.in_place.map(|place| place.checksum);
        Ok(Chunks { opened: self.open(folder)?, expected, found: Checksum::default() })
    }

    /// Writes it to the place that [`stored`](Self::stored) names, if it is not there yet.
    fn write_out(&mut self, folder: &Path) -> Result<()> {
        let path = folder.join(&self.stored);
        if self.in_place.is_some() && !path.exists() {
            let draft = path.with_added_extension("part");
            let mut opened = self.open(folder)?;
            let mut write = || {
                fs::create_dir_all(path.parent().unwrap_or(folder))?;
                io::copy(&mut opened, &mut File::create(&draft)?)?;
                fs::rename(&draft, &path)
            };
            write().map_err(at(&path))?;
        }
        self.in_place = None;
        Ok(())
    }
}

impl Sip {
    /// Gives each file a file of its own, as any service but the built-in ones expects.
    pub(super) fn write_out(&mut self, folder: &Path) -> Result<()> {
        self.files.iter_mut().try_for_each(|file| file.write_out(folder))
    }
}

/// See [`SipFile::chunks`].
pub(super) struct Chunks {
    opened: Opened,
    expected: Option<u64>,
    found: Checksum,
}

impl Chunks {
    fn is_at_its_end(&self) -> bool {
        self.opened.position >= self.opened.length
    }

    /// The last chunk is only given once the whole is known to be right.
    fn next(&mut self) -> Result<Bytes> {
        let chunk = self.opened.next_chunk()?;
        if let Some(expected) = self.expected {
            self.found.add(&chunk);
            if self.is_at_its_end() && self.found.0 != expected {
                return Err(Error::corrupt("it has changed in the work area: deposit it again"));
            }
        }
        Ok(chunk.into())
    }

    /// Reads the first chunk on this thread, which may block, and any others as they are asked for.
    pub(super) fn into_stream(mut self) -> Result<ByteStream> {
        let first = self.next()?;
        let left = (!self.is_at_its_end()).then_some(self);
        let rest = stream::try_unfold(left, async |left| {
            let Some(mut chunks) = left else { return Ok(None) };
            blocking(move || {
                let chunk = chunks.next()?;
                Ok(Some((chunk, (!chunks.is_at_its_end()).then_some(chunks))))
            })
            .await
        });
        Ok(stream::iter([Ok(first)]).chain(rest).boxed())
    }
}
