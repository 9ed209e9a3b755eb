//! A tier in a folder.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use dal_core::backend::disk::{self, at, blocking};
use dal_core::backend::{
    ByteStream, Entry, EntryStream, Key, LocationTier, Protection, ReadOptions, Receipt,
    TierDescription, UploadOptions, async_trait,
};
use dal_core::{Error, ErrorKind, Result};
use futures::{StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use rustix::fs::{Advice, fadvise};

use super::devices;
use super::files::{self, changing, reading};
use super::read::Reads;
use crate::upload::Upload;

const PART: u64 = 4 << 20;

/// A tier in a folder: a disk, or a mounted share.
///
/// Files are written through `object_store`, under a temporary name that is synced and renamed.
/// They are read directly, since a check must get past the page cache.
#[derive(Debug)]
pub struct FsTier {
    root: PathBuf,
    reads: Reads,
    write_once: bool,
}

impl FsTier {
    /// The tier in the folder `root`.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into(), reads: Reads::default(), write_once: false }
    }

    /// Says that the filesystem lets no file be overwritten or deleted.
    #[must_use]
    pub fn write_once(self, write_once: bool) -> Self {
        Self { write_once, ..self }
    }

    fn path(&self, key: &Key) -> PathBuf {
        self.root.join(key.as_str())
    }
}

#[async_trait]
impl LocationTier for FsTier {
    fn describe(&self) -> TierDescription {
        let mut description = TierDescription::new(self.root.display().to_string());
        description.device =
            self.root.metadata().ok().map(|folder| devices::disks_of(folder.dev()));
        description
    }

    async fn prepare(&self) -> Result<()> {
        let root = self.root.clone();
        blocking(move || disk::make_folder(&root).map_err(at(&root))).await
    }

    async fn try_out(&self, _probe: &Key) -> Result<()> {
        if let Some(advice) =
            self.root.metadata().ok().and_then(|folder| devices::cache_advice(folder.dev()))
        {
            tracing::warn!("{}: {advice}", self.root.display());
        }
        Ok(())
    }

    async fn protection(&self) -> Result<Protection> {
        let mut protection = Protection::default();
        protection.write_once = self.write_once;
        Ok(protection)
    }

    async fn put(&self, key: &Key, body: ByteStream, options: UploadOptions) -> Result<Receipt> {
        let unmounted = |error| Error::new(ErrorKind::Unreachable, error);
        let store =
            LocalFileSystem::new_with_prefix(&self.root).map_err(unmounted)?.with_fsync(true);
        let upload = Upload {
            store: &store,
            path: &key.as_str().into(),
            options: Default::default(),
            in_one_up_to: PART,
            part_size: PART,
            in_flight: 1,
            translate: &translate,
        };
        let path = self.path(key);
        upload.run(writing_behind(body, path.clone()), options.size).await?;
        blocking(move || files::remove(&unfinished_uploads(&path))).await.map(|()| Receipt::Stored)
    }

    async fn read(&self, key: &Key, options: ReadOptions) -> Result<ByteStream> {
        self.reads.read(self.path(key), options).await
    }

    async fn stat(&self, key: &Key) -> Result<Entry> {
        let (path, key) = (self.path(key), key.clone());
        let file = blocking(move || path.metadata().map_err(reading(&path))).await?;
        Ok(files::entry(key, file.len(), file.modified()))
    }

    fn list(&self, folder: &Key) -> EntryStream<'_> {
        files::list(&self.root, folder)
    }

    async fn stamp(&self, folder: &Key) -> Result<Option<String>> {
        let path = self.path(folder);
        blocking(move || match path.metadata() {
            // Unlike the time of modification, no copying tool can set this one back.
            Ok(found) => {
                Ok(Some(format!("{} {}.{}", found.ino(), found.ctime(), found.ctime_nsec())))
            }
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(at(&path)(error)),
        })
        .await
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        let path = self.path(key);
        let remove = move || {
            let paths = [unfinished_uploads(&path), vec![path]].concat();
            files::remove_with(&paths, |path, error| changing(path)(error))
        };
        blocking(remove).await
    }
}

/// After each part, has the kernel start writing the upload out, and forget what it has written.
/// The disk then works while the body arrives, and the copy does not fill the page cache.
fn writing_behind(body: ByteStream, path: PathBuf) -> ByteStream {
    let mut passed = 0;
    let advising = body.and_then(move |chunk| {
        let before = passed / PART;
        passed += chunk.len() as u64;
        let due = (passed / PART > before).then(|| path.clone());
        async move {
            let Some(path) = due else { return Ok(chunk) };
            blocking(move || {
                // This is only advice: the upload's own sync reports any failure.
                for file in unfinished_uploads(&path).into_iter().flat_map(std::fs::File::open) {
                    let _ = fadvise(file, 0, None, Advice::DontNeed);
                }
                Ok(chunk)
            })
            .await
        }
    });
    advising.boxed()
}

/// Uploads under way, and what killed ones left: `object_store` writes to the first free of `<path>#1`, `<path>#2`…
fn unfinished_uploads(path: &Path) -> Vec<PathBuf> {
    let numbered = |number: u32| {
        let mut name = path.as_os_str().to_owned();
        name.push(format!("#{number}"));
        PathBuf::from(name)
    };
    // One that finished leaves a hole in the numbers, so the first few are always tried.
    let candidates = (1..)
        .map(|number| (number, numbered(number)))
        .map(|(number, path)| (number, path.exists(), path));
    candidates
        .take_while(|&(number, exists, _)| exists || number < 8)
        .filter(|(_, exists, _)| *exists)
        .map(|(.., path)| path)
        .collect()
}

/// Keeps a full disk and a refusal apart from other failures. None says that a file is missing.
fn translate(error: object_store::Error) -> Error {
    let mut causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    let cause = causes.find_map(|cause| cause.downcast_ref::<std::io::Error>());
    let kind = cause.map(|cause| changing(Path::new(""))(cause.kind().into()).kind());
    let kind = kind.filter(|kind| matches!(kind, ErrorKind::Full | ErrorKind::Refused));
    Error::new(kind.unwrap_or(ErrorKind::Other), error)
}
