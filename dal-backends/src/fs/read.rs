//! Reading files: from the page cache at once, on another thread, or straight from the medium.

use std::fs::File;
use std::io::{self, IoSliceMut};
use std::num::NonZeroU64;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use dal_core::backend::disk::{at, blocking};
use dal_core::backend::{ByteStream, ReadOptions, stream_of};
use dal_core::{Error, ErrorKind, Result};
use futures::{StreamExt, stream};
use rustix::fs::{Advice, CWD, Mode, OFlags, ResolveFlags, fadvise, openat2};
use rustix::io::{Errno, ReadWriteFlags, pread, preadv2};
use tokio::task::spawn_blocking;

use super::buffers::{Buffer, CHUNK};
use super::files::{is_damage, reading};

/// Up to this many bytes are copied from the page cache in less time than waking a thread takes.
const AT_ONCE: u64 = 128 << 10;

/// The kernel caches in units of up to this size, and only drops whole ones.
const LARGEST_PAGE: u64 = 2 << 20;

/// Reads the files of one filesystem.
#[derive(Debug, Default)]
pub(super) struct Reads {
    /// It cannot promise not to wait, as a network filesystem cannot.
    may_wait: AtomicBool,
}

impl Reads {
    pub(super) async fn read(&self, path: PathBuf, options: ReadOptions) -> Result<ByteStream> {
        if let Some(bytes) = self.if_cached(&path, &options) {
            return Ok(stream_of(bytes));
        }
        let (first, reader) = blocking(move || Reader::open(path, &options)?.next()).await?;
        // The next chunk is read while the caller works on this one.
        let ahead =
            |reader: Reader| (!reader.left.is_empty()).then(|| spawn_blocking(|| reader.next()));
        let rest = stream::try_unfold(ahead(reader), move |pending| async move {
            let Some(pending) = pending else { return Ok(None) };
            let (chunk, reader) = pending.await??;
            Ok(Some((chunk, ahead(reader))))
        });
        Ok(stream_of(first).chain(rest).boxed())
    }

    /// A short range, if all of it can be had without waiting. Any failure is left to the usual way.
    fn if_cached(&self, path: &Path, options: &ReadOptions) -> Option<Vec<u8>> {
        let length = options.length.filter(|length| (1..=AT_ONCE).contains(length))? as usize;
        if options.uncached || self.may_wait.load(Relaxed) || options.offset > i64::MAX as u64 {
            return None;
        }
        let mut bytes = vec![0; length];
        let read = openat2(CWD, path, OFlags::CLOEXEC, Mode::empty(), ResolveFlags::CACHED)
            .and_then(|file| {
                preadv2(
                    file,
                    &mut [IoSliceMut::new(&mut bytes)],
                    options.offset,
                    ReadWriteFlags::NOWAIT,
                )
            });
        if matches!(read, Err(Errno::NOTSUP | Errno::NOSYS | Errno::PERM)) {
            self.may_wait.store(true, Relaxed);
        }
        (read == Ok(length)).then_some(bytes)
    }
}

struct Reader {
    file: File,
    /// The same file with `O_DIRECT`, which spares a check a copy, and leaves the page cache to others.
    direct: Option<File>,
    path: PathBuf,
    left: Range<u64>,
}

impl Reader {
    fn open(path: PathBuf, options: &ReadOptions) -> Result<Self> {
        let file = File::open(&path).map_err(reading(&path))?;
        let (left, mut direct) =
            (options.within(file.metadata().map_err(reading(&path))?.len()), None);
        if options.uncached && !left.is_empty() {
            // Also before a direct read, since some filesystems take that flag and ignore it.
            let (start, end) =
                (left.start - left.start % LARGEST_PAGE, left.end.next_multiple_of(LARGEST_PAGE));
            fadvise(&file, start, NonZeroU64::new(end - start), Advice::DontNeed)
                .map_err(|error| at(&path)(error.into()))?;
            direct = (left.start == 0 && left.end > CHUNK as u64)
                .then(|| reopen_direct(&file, &path))
                .flatten();
        }
        Ok(Self { file, direct, path, left })
    }

    fn next(mut self) -> Result<(Bytes, Self)> {
        let wanted = (self.left.end - self.left.start).min(CHUNK as u64) as usize;
        let chunk = if wanted == CHUNK {
            let mut buffer = Buffer::take();
            let length = self.fill(buffer.as_mut())?;
            buffer.into_bytes(length)
        } else {
            let mut last = vec![0; wanted];
            self.direct = None;
            let length = self.fill(&mut last)?;
            Bytes::from(last).slice(..length)
        };
        self.left.start += chunk.len() as u64;
        Ok((chunk, self))
    }

    /// Gives how much of `buffer` it filled.
    fn fill(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let (start, wanted) = (self.left.start, buffer.len());
        // Once a direct read has failed, the rest is read in the usual way.
        self.direct =
            self.direct.take().filter(|file| pread(file, &mut *buffer, start) == Ok(wanted));
        let mut filled = if self.direct.is_some() { wanted } else { 0 };
        while filled < wanted {
            let offset = start + filled as u64;
            match pread(&self.file, &mut buffer[filled..], offset) {
                Ok(0) => {
                    self.left.end = offset;
                    break;
                }
                Ok(length) => filled += length,
                Err(Errno::INTR) => {}
                // What came before it is good, and the next call meets it again.
                Err(error) if is_damage(error) && filled > 0 => break,
                // The file is there, and the medium cannot give these bytes.
                Err(error) if is_damage(error) => {
                    let message =
                        format!("{}: the disk cannot read byte {offset}", self.path.display());
                    return Err(Error::new(ErrorKind::Corrupt, message));
                }
                Err(error) => return Err(at(&self.path)(error.into())),
            }
        }
        Ok(filled)
    }
}

/// `None` if the filesystem has no such reads, or if another file has taken the path meanwhile.
fn reopen_direct(file: &File, path: &Path) -> Option<File> {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
    let direct =
        File::options().read(true).custom_flags(OFlags::DIRECT.bits() as i32).open(path).ok()?;
    let inode = |file: &File| -> io::Result<u64> { Ok(file.metadata()?.ino()) };
    (inode(&direct).ok()? == inode(file).ok()?).then_some(direct)
}
