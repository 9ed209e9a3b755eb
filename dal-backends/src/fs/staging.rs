//! Staging in a folder.

use std::fs::{File, Metadata, TryLockError};
use std::io::{self, IoSlice};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use dal_core::backend::disk::{self, at, blocking};
use dal_core::backend::{
    ByteStream, Capacity, ContainerStore, ContainerWriter, EntryStream, Key, ReadOptions,
    async_trait,
};
use dal_core::{Error, ErrorKind, Result};
use parking_lot::Mutex;

use super::files;
use super::read::Reads;

/// The most buffers that one system call takes.
const MAX_BUFFERS: usize = 1024;

/// Staging in a folder, which should be on a local disk.
#[derive(Debug)]
pub struct FsStaging {
    root: PathBuf,
    reads: Reads,
    /// The folder itself, locked. The system lets go of it when the process ends, however it ends.
    lock: Mutex<Option<File>>,
}

impl FsStaging {
    /// Staging in the folder `root`.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into(), reads: Reads::default(), lock: Mutex::default() }
    }

    fn path(&self, key: &Key) -> PathBuf {
        self.root.join(key.as_str())
    }
}

#[async_trait]
impl ContainerStore for FsStaging {
    async fn prepare(&self) -> Result<()> {
        let root = self.root.clone();
        blocking(move || disk::make_folder(&root).map_err(at(&root))).await
    }

    async fn lock(&self) -> Result<()> {
        let mut lock = self.lock.lock();
        if lock.is_none() {
            let folder = File::open(&self.root).map_err(at(&self.root))?;
            folder.try_lock().map_err(|error| match error {
                TryLockError::Error(error) => at(&self.root)(error),
                TryLockError::WouldBlock => {
                    let message = format!("another process is using the store, and holds {}: try again when it is done", self.root.display());
                    Error::new(ErrorKind::Conflict, message)
                }
            })?;
            *lock = Some(folder);
        }
        Ok(())
    }

    async fn unlock(&self) {
        // Explicitly, since a child process that is being started shares the open folder.
        let _ = self.lock.lock().take().map(|folder| folder.unlock());
    }

    async fn create(&self, key: &Key) -> Result<Box<dyn ContainerWriter>> {
        let (root, path) = (self.root.clone(), self.path(key));
        let locked = self.lock.lock().as_ref().and_then(|folder| folder.metadata().ok());
        blocking(move || {
            let create = || {
                let folder = path.parent().unwrap_or(&root);
                require_mounted(&root, locked)?;
                disk::make_folder(folder)?;
                let file = File::create_new(&path)?;
                file.sync_all()?;
                disk::sync_folder(folder).map(|()| file)
            };
            create().map_err(at(&path)).map(|file| Writer::boxed(file, &path))
        })
        .await
    }

    async fn reopen(&self, key: &Key) -> Result<Box<dyn ContainerWriter>> {
        let path = self.path(key);
        blocking(move || {
            File::options()
                .write(true)
                .open(&path)
                .map_err(at(&path))
                .map(|file| Writer::boxed(file, &path))
        })
        .await
    }

    async fn read(&self, key: &Key, options: ReadOptions) -> Result<ByteStream> {
        self.reads.read(self.path(key), options).await
    }

    fn list(&self, folder: &Key) -> EntryStream<'_> {
        files::list(&self.root, folder)
    }

    async fn remove(&self, keys: &[Key]) -> Result<()> {
        let paths: Vec<_> = keys.iter().map(|key| self.path(key)).collect();
        blocking(move || files::remove(&paths)).await
    }

    async fn capacity(&self) -> Result<Option<Capacity>> {
        let disk = rustix::fs::statvfs(&self.root).map_err(|error| at(&self.root)(error.into()))?;
        let bytes = |blocks: u64| blocks.saturating_mul(disk.f_frsize);
        // Some network filesystems report no size at all.
        Ok((disk.f_blocks > 0).then(|| Capacity::new(bytes(disk.f_bavail), bytes(disk.f_blocks))))
    }
}

/// Fails unless `root` is there, and is still the folder that was `locked`.
fn require_mounted(root: &Path, locked: Option<Metadata>) -> io::Result<()> {
    let identity = |folder: Metadata| (folder.dev(), folder.ino());
    let now = identity(root.metadata()?);
    if locked.is_some_and(|locked| identity(locked) != now) {
        return Err(io::Error::other(
            "staging was unmounted or moved: put it back, and start again",
        ));
    }
    Ok(())
}

struct Writer(Arc<(File, PathBuf)>);

impl Writer {
    fn boxed(file: File, path: &Path) -> Box<dyn ContainerWriter> {
        Box::new(Self(Arc::new((file, path.into()))))
    }

    async fn with_file(
        &self,
        work: impl FnOnce(&File) -> io::Result<()> + Send + 'static,
    ) -> Result<()> {
        let shared = self.0.clone();
        blocking(move || work(&shared.0).map_err(at(&shared.1))).await
    }
}

#[async_trait]
impl ContainerWriter for Writer {
    async fn write(&mut self, offset: u64, chunks: Vec<Bytes>) -> Result<()> {
        self.with_file(move |file| write_all(file, offset, &chunks)).await
    }

    async fn truncate(&mut self, length: u64) -> Result<()> {
        self.with_file(move |file| file.set_len(length)).await
    }

    async fn sync(&mut self) -> Result<()> {
        self.with_file(File::sync_data).await
    }

    async fn write_and_sync(&mut self, offset: u64, chunks: Vec<Bytes>) -> Result<()> {
        self.with_file(move |file| write_all(file, offset, &chunks).and_then(|()| file.sync_data()))
            .await
    }
}

fn write_all(file: &File, mut offset: u64, chunks: &[Bytes]) -> io::Result<()> {
    let mut buffers: Vec<_> =
        chunks.iter().filter(|chunk| !chunk.is_empty()).map(|chunk| IoSlice::new(chunk)).collect();
    let mut left = &mut buffers[..];
    while !left.is_empty() {
        let some = &left[..left.len().min(MAX_BUFFERS)];
        let written = rustix::io::retry_on_intr(|| rustix::io::pwritev(file, some, offset))?;
        if written == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
        offset += written as u64;
        IoSlice::advance_slices(&mut left, written);
    }
    Ok(())
}
