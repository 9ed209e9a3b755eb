//! Storage for redb that checks every page as it is read from the file.
//!
//! redb keeps each page's checksum in the page that points to it, but compares them only in a
//! repair. It always reads a parent before its children, so the checksums can be collected on the
//! way down. A damaged page then fails its read, and redb neither answers from it nor copies it.
//! Pages in redb's cache cost nothing, and no page is read that redb did not ask for.

mod header;
mod ledger;
mod page;

use std::io;
use std::ops::Bound;

use ledger::{Expected, Ledger};
use page::{Contents, Pointer};
use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};

use super::damage::Damage;

/// What is wrong with the file, in words for the error.
type Fault = String;

type Done<T> = Result<T, BackendError>;

#[derive(Debug)]
pub(super) struct Verified<S> {
    storage: S,
    ledger: Mutex<Ledger>,
    damage: Damage,
}

impl<S: StorageBackend> Verified<S> {
    /// What it finds is noted in `damage`, since redb tells only one caller why a read failed.
    pub(super) fn new(storage: S, damage: Damage) -> Self {
        Self { storage, ledger: Mutex::default(), damage }
    }

    fn refuse(&self, fault: Fault) -> BackendError {
        self.damage.note(&fault);
        io::Error::new(io::ErrorKind::InvalidData, fault).into()
    }

    fn check_header(&self, bytes: &[u8]) -> Done<()> {
        let file_bytes = self.storage.len()?;
        let roots = header::roots(bytes, file_bytes).map_err(|fault| self.refuse(fault))?;
        self.ledger.lock().note_length(file_bytes);
        self.expect(&roots).map_err(|fault| self.refuse(fault))
    }

    fn check_page(&self, offset: u64, bytes: &[u8]) -> Result<(), Fault> {
        let mismatch = || format!("the page at byte {offset} does not match its checksum");
        let expected = self.ledger.lock().get(offset);
        match expected {
            None => Err(format!("nothing points to the page at byte {offset}")),
            // What it points to was written too, or came from a page that was checked.
            Some(Expected::Written { checksum }) if checksum == page::checksum(bytes) => Ok(()),
            Some(Expected::Written { .. }) => Err(mismatch()),
            Some(Expected::Stated { checksum, tree }) => {
                let contents = Contents::matching(bytes, tree, checksum).ok_or_else(mismatch)?;
                let malformed = || format!("the page at byte {offset} is malformed");
                self.expect(&contents.pointers().ok_or_else(malformed)?)
            }
        }
    }

    fn expect(&self, pointers: &[Pointer]) -> Result<(), Fault> {
        pointers.iter().try_for_each(|pointer| self.ledger.lock().note_pointer(pointer))
    }
}

impl<S: StorageBackend> StorageBackend for Verified<S> {
    fn read(&self, offset: u64, out: &mut [u8]) -> Done<()> {
        match self.storage.read(offset, out) {
            Err(BackendError::Io(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
                return Err(self.refuse("it is cut short".into()));
            }
            outcome => outcome?,
        }
        if offset > 0 {
            self.check_page(offset, out).map_err(|fault| self.refuse(fault))
        } else if out.len() >= header::BYTES {
            self.check_header(out)
        } else {
            // Only the magic number, which redb compares itself.
            Ok(())
        }
    }

    fn write(&self, offset: u64, data: &[u8]) -> Done<()> {
        if offset == 0 {
            return self.storage.write(offset, &header::with_flags_mirrored(data));
        }
        let checksum = page::checksum(data);
        self.ledger.lock().note_write(offset, checksum);
        self.storage.write(offset, data)
    }

    fn len(&self) -> Done<u64> {
        self.storage.len()
    }

    fn set_len(&self, length: u64) -> Done<()> {
        self.storage.set_len(length)
    }

    fn sync_data(&self) -> Done<()> {
        self.storage.sync_data()
    }

    fn close(&self) -> Done<()> {
        self.storage.close()
    }

    // The locks keep a second process out. Their defaults would take none.

    fn try_lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Done<bool> {
        self.storage.try_lock_range(start, end)
    }

    fn try_lock_shared_range(&self, start: Bound<u64>, end: Bound<u64>) -> Done<bool> {
        self.storage.try_lock_shared_range(start, end)
    }

    fn lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Done<()> {
        self.storage.lock_range(start, end)
    }

    fn lock_shared_range(&self, start: Bound<u64>, end: Bound<u64>) -> Done<()> {
        self.storage.lock_shared_range(start, end)
    }

    fn unlock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Done<()> {
        self.storage.unlock_range(start, end)
    }

    fn query_lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Done<bool> {
        self.storage.query_lock_range(start, end)
    }
}
