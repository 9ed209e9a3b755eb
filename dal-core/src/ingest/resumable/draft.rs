//! The file of an unfinished upload, open at its end.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use crate::ingest::disk::{self, at, blocking};
use crate::{Hasher, Result};

pub(super) struct Draft {
    path: PathBuf,
    file: File,
    written: u64,
    /// Of what is written.
    pub(super) hasher: Hasher,
    gathered: Vec<u8>,
}

impl Draft {
    pub(super) async fn create(path: PathBuf) -> Result<()> {
        blocking(move || {
            path.parent().map_or(Ok(()), disk::make_folder)?;
            File::create(&path).and_then(|file| file.sync_all()).map_err(at(&path))?;
            disk::sync_parent(&path)
        })
        .await
    }

    /// Cuts off what follows `offset`, which nobody was told of. `hasher` has taken all before it.
    pub(super) async fn open(path: PathBuf, offset: u64, hasher: Hasher) -> Result<Self> {
        blocking(move || {
            let file = File::options().write(true).open(&path).map_err(at(&path))?;
            file.set_len(offset).map_err(at(&path))?;
            Ok(Self { path, file, written: offset, hasher, gathered: Vec::new() })
        })
        .await
    }

    pub(super) fn end(&self) -> u64 {
        self.written + self.gathered.len() as u64
    }

    pub(super) async fn add(mut self, bytes: &[u8]) -> Result<Self> {
        self.gathered.extend(bytes);
        if (self.gathered.len() as u64) < disk::CHUNK {
            return Ok(self);
        }
        blocking(move || self.write().map(|()| self)).await
    }

    pub(super) async fn sync(mut self) -> Result<Self> {
        blocking(move || {
            self.write()?;
            self.file.sync_all().map_err(at(&self.path)).map(|()| self)
        })
        .await
    }

    fn write(&mut self) -> Result<()> {
        self.file.write_all_at(&self.gathered, self.written).map_err(at(&self.path))?;
        self.hasher.update(&self.gathered);
        self.written = self.end();
        self.gathered.clear();
        Ok(())
    }
}
