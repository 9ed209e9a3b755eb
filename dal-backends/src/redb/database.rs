//! The life of the redb file: making it, opening it, and what follows a failure.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::{fs, io};

use dal_core::backend::Batch;
use dal_core::backend::disk::{self, at};
use dal_core::{Error, ErrorKind, Result};
use parking_lot::{Mutex, RwLock};
use redb::backends::FileBackend;
use redb::{Durability, ReadableDatabase, StorageBackend};

use super::damage::Damage;
use super::inspection::inspect;
use super::overlay::Overlay;
use super::panics::caught;
use super::tables::{Outcome, Reader, Writer};
use super::verified::Verified;

/// redb's own default is 1 GiB. The page cache does the rest.
const CACHE_BYTES: usize = 8 << 20;

/// The file is only written while this much more is free than when a write last found no room.
const ROOM: u64 = 1 << 20;

/// redb frees replaced pages only at a durable commit, so one is made at least this often.
const MAX_UNSYNCED_BATCHES: u64 = 2000;

/// The most changes that are applied on the caller's thread, which they keep from other tasks.
const FEW_CHANGES: usize = 64;

pub(super) struct Database {
    path: PathBuf,
    open: RwLock<Option<Open>>,
    /// redb refuses everything after one I/O error, and reopening loses what was not durable.
    failed: AtomicBool,
    damage: Damage,
    /// The free bytes when a write last found no room.
    ran_out_at: AtomicU64,
    /// The batches since the last durable one. Writers hold it, since redb takes one at a time anyway.
    unsynced: Mutex<u64>,
}

struct Open {
    database: redb::Database,
    /// Why changes stay in memory, if they do.
    unwritable: Option<ErrorKind>,
}

impl Database {
    pub(super) fn new(path: PathBuf) -> Self {
        Self {
            path,
            open: RwLock::default(),
            failed: AtomicBool::default(),
            damage: Damage::default(),
            ran_out_at: AtomicU64::default(),
            unsynced: Mutex::default(),
        }
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new("."))
    }

    fn beside(&self, suffix: &str) -> PathBuf {
        self.path.with_added_extension(suffix)
    }

    fn free_bytes(&self) -> u64 {
        let disk = rustix::fs::statvfs(&self.path).ok().filter(|disk| disk.f_blocks > 0);
        disk.map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    fn has_room(&self) -> bool {
        self.free_bytes() >= self.ran_out_at.load(SeqCst).saturating_add(ROOM)
    }

    /// Makes the file under another name first, so that it never exists half made.
    pub(super) fn create(&self) -> Result<()> {
        if self.path.exists() {
            return Ok(());
        }
        self.damage.forget();
        let draft = self.beside("new");
        disk::make_folder(self.folder())
            .and_then(|()| fs::File::create(&draft))
            .map_err(at(&draft))?;
        self.guarded(|| commit(&redb::Database::create(&draft)?, Batch::durable()))?;
        fs::rename(&draft, &self.path)
            .and_then(|()| disk::sync_folder(self.folder()))
            .map_err(at(&self.path))
    }

    pub(super) fn is_connected(&self) -> bool {
        let usable = |open: &Open| open.unwritable != Some(ErrorKind::Full) || !self.has_room();
        !self.failed.load(SeqCst) && self.open.read().as_ref().is_some_and(usable)
    }

    pub(super) fn connect(&self) -> Result<()> {
        if self.is_connected() {
            return Ok(());
        }
        let mut open = self.open.write();
        caught(|| drop(open.take()));
        self.damage.forget();
        if self.path.metadata().map_err(at(&self.path))?.len() == 0 {
            return Err(self.damaged("it is empty"));
        }
        let writable = match fs::File::options().read(true).write(true).open(&self.path) {
            Err(_) => Err(Error::new(ErrorKind::Refused, "")),
            Ok(_) if !self.has_room() => Err(Error::new(ErrorKind::Full, "")),
            Ok(file) => self.open_verified(FileBackend::new(file)),
        };
        *open = Some(match writable {
            Err(error) if matches!(error.kind(), ErrorKind::Full | ErrorKind::Refused) => {
                let overlay =
                    fs::File::open(&self.path).and_then(Overlay::over).map_err(at(&self.path))?;
                Open { database: self.open_verified(overlay)?, unwritable: Some(error.kind()) }
            }
            writable => Open { database: writable?, unwritable: None },
        });
        self.failed.store(false, SeqCst);
        Ok(())
    }

    fn open_verified(&self, storage: impl StorageBackend) -> Result<redb::Database> {
        let storage = Verified::new(storage, self.damage.clone());
        let mut builder = redb::Builder::new();
        builder.set_cache_size(CACHE_BYTES);
        self.guarded(|| Ok(builder.create_with_backend(storage)?))
    }

    pub(super) fn disconnect(&self) -> Result<()> {
        let synced = self.apply(Batch::durable());
        self.guarded(|| Ok(self.open.write().take().map(drop))).and(synced)
    }

    /// Reads the whole file, and moves it out of the way unless it is sound.
    pub(super) fn set_aside_if_damaged(&self) -> Result<()> {
        match self.check_everything() {
            Err(error) if error.is(ErrorKind::Corrupt) => {
                let _ = self.disconnect();
                let aside = self.beside("damaged");
                tracing::warn!(
                    "the index was damaged; it is now {}, which you may delete",
                    aside.display()
                );
                fs::rename(&self.path, aside).map_err(at(&self.path))
            }
            Err(error) if !error.is(ErrorKind::NotFound) => Err(error),
            _ => Ok(()),
        }
    }

    fn check_everything(&self) -> Result<()> {
        self.connect()?;
        self.apply(Batch::durable())?;
        if let Some(open) = self.open.write().as_mut() {
            self.guarded(|| Ok(open.database.check_integrity()?))?;
        }
        self.read(inspect)
    }

    fn with_open<T>(&self, work: impl FnOnce(&Open) -> Result<T>) -> Result<T> {
        match self.open.read().as_ref().filter(|_| !self.failed.load(SeqCst)) {
            Some(open) => work(open),
            None => Err(self.known_damage().unwrap_or_else(|| {
                let message = format!("the index {} is not open", self.path.display());
                Error::new(ErrorKind::Unreachable, message)
            })),
        }
    }

    pub(super) fn read<T>(&self, work: impl FnOnce(&Reader) -> Outcome<T>) -> Result<T> {
        self.with_open(|open| self.guarded(|| work(&Reader(open.database.begin_read()?))))
    }

    /// Whether `batch` is small, needs no sync, and has no other writer to wait for just now.
    pub(super) fn is_quick(&self, batch: &Batch) -> bool {
        !batch.durable
            && batch.changes.len() <= FEW_CHANGES
            && self.unsynced.try_lock().is_some_and(|unsynced| *unsynced < MAX_UNSYNCED_BATCHES)
    }

    pub(super) fn apply(&self, mut batch: Batch) -> Result<()> {
        self.with_open(|open| {
            if let Some(kind) = open.unwritable.filter(|_| batch.durable) {
                let cause = if kind == ErrorKind::Full {
                    "there is no space left on its disk. Free a few MiB there"
                } else {
                    "it is read-only"
                };
                return Err(Error::new(
                    kind,
                    format!("the index {} cannot be written: {cause}", self.path.display()),
                ));
            }
            let mut unsynced = self.unsynced.lock();
            if batch.changes.is_empty() && batch.preconditions.is_empty() && *unsynced == 0 {
                return Ok(());
            }
            batch.durable |= *unsynced >= MAX_UNSYNCED_BATCHES;
            let after = if batch.durable { 0 } else { *unsynced + 1 };
            if !self.guarded(|| commit(&open.database, batch))? {
                return Err(Error::new(ErrorKind::Conflict, "the index changed meanwhile"));
            }
            *unsynced = after;
            Ok(())
        })
    }

    /// Runs redb, which can panic on a damaged file.
    fn guarded<T>(&self, work: impl FnOnce() -> Outcome<T>) -> Result<T> {
        let error = match caught(work) {
            Some(Ok(value)) => return Ok(value),
            Some(Err(error)) => self.known_damage().unwrap_or_else(|| self.translate(error)),
            None => self.damaged("its structure is broken"),
        };
        if error.is(ErrorKind::Full) {
            self.ran_out_at.store(self.free_bytes(), SeqCst);
        }
        self.failed.store(true, SeqCst);
        Err(error)
    }

    fn translate(&self, error: redb::Error) -> Error {
        let named = |error: Error| error.context(format_args!("the index {}", self.path.display()));
        match error {
            redb::Error::Io(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof
                ) =>
            {
                self.damaged(error)
            }
            redb::Error::Io(error) => named(error.into()),
            redb::Error::DatabaseAlreadyOpen => {
                named(Error::new(ErrorKind::Other, "another process has it open"))
            }
            redb::Error::PreviousIo | redb::Error::DatabaseClosed => {
                named(Error::new(ErrorKind::Unreachable, error))
            }
            redb::Error::UpgradeRequired(version) if version > 1 => named(Error::new(
                ErrorKind::Other,
                format!("it has version {version}: use a newer DAL"),
            )),
            other => self.damaged(other),
        }
    }

    fn known_damage(&self) -> Option<Error> {
        self.damage.cause().map(|cause| self.damaged(cause))
    }

    fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        self.damage.note(&cause);
        Error::new(
            ErrorKind::Corrupt,
            format!("the index {} is damaged ({cause}): run `dal rebuild`", self.path.display()),
        )
    }
}

impl Drop for Database {
    /// redb commits as it closes, which can panic like any other write.
    fn drop(&mut self) {
        caught(|| drop(self.open.get_mut().take()));
    }
}

fn commit(database: &redb::Database, batch: Batch) -> Outcome<bool> {
    let mut transaction = database.begin_write()?;
    transaction.set_durability(if batch.durable {
        Durability::Immediate
    } else {
        Durability::None
    })?;
    // Costs half a millisecond, and spares the start after a crash a walk of the whole file.
    transaction.set_quick_repair(batch.durable);
    let holds = Writer::open(&transaction)?.apply(batch)?;
    if holds {
        transaction.commit()?
    } else {
        transaction.abort()?
    }
    Ok(holds)
}
