//! Tiers: places that hold sealed containers.

use std::time::Duration;

use async_trait::async_trait;

use super::{ByteStream, Entry, EntryStream, Key, Protection, ReadOptions, Version};
use crate::Result;

/// Whole files, written once and read in ranges.
///
/// The [kind](crate::ErrorKind) of an error decides what the store records, so it must be exact:
///
/// | Kind | Only when |
/// |---|---|
/// | `NotFound` | The tier answered, and the file is not there |
/// | `Corrupt` | The medium reports that it cannot give these bytes, as for a bad sector |
/// | `Offline` | The file is cold, and must be [staged](Self::stage) first |
/// | `Full` | There is no room |
/// | `Refused` or `Conflict` | The tier does not allow this |
/// | any other | Nothing is known of the file |
///
/// A tier may be write-once: it refuses a `put` to a key that has a file, and any `delete`. The
/// store then writes a repaired file under a new key, and keeps a deletion pending.
#[async_trait]
pub trait LocationTier: Send + Sync + 'static {
    /// Says where the tier is. It makes no request.
    fn describe(&self) -> TierDescription;

    /// Makes whatever a blank medium needs, and keeps what is there. Safe to repeat.
    ///
    /// Only this call may make the tier's root: to any other, a root that is absent is an
    /// unmounted disk.
    async fn prepare(&self) -> Result<()> {
        Ok(())
    }

    /// Tries what the tier will need beyond plain reads and writes, and fails with the cause if any
    /// of it cannot work. It may write the small file `probe`, and deletes it if it can.
    async fn try_out(&self, probe: &Key) -> Result<()> {
        let _ = probe;
        Ok(())
    }

    /// Asks how the medium guards its files.
    async fn protection(&self) -> Result<Protection> {
        Ok(Protection::default())
    }

    /// Writes a whole file in one atomic step, in place of any file under that key.
    ///
    /// It is durable on return. If `body` yields an error, or not exactly
    /// [`size`](UploadOptions::size) bytes, the call fails and the key keeps what it had. After
    /// any other failure the key has the old file or the new, never a part. Safe to retry.
    async fn put(&self, key: &Key, body: ByteStream, options: UploadOptions) -> Result<Receipt>;

    /// Reads a file. Safe to retry.
    ///
    /// A range that reaches past the end gives the bytes that there are, perhaps none. A
    /// transfer that breaks off must end in an error, since a short stream means a short file.
    async fn read(&self, key: &Key, options: ReadOptions) -> Result<ByteStream>;

    /// Describes one file, cold or not. Safe to retry.
    async fn stat(&self, key: &Key) -> Result<Entry>;

    /// Lists every file in `folder`, at any depth. A folder that does not exist is empty.
    ///
    /// Files whose names are no [`Key`] are left out. Safe to retry.
    fn list(&self, folder: &Key) -> EntryStream<'_>;

    /// Text that changes whenever a file directly in `folder` comes or goes, if that can be had
    /// without listing it. A large store then lists the folder less often.
    async fn stamp(&self, folder: &Key) -> Result<Option<String>> {
        let _ = folder;
        Ok(None)
    }

    /// Deletes a file durably, with its earlier versions, any staged copy, and anything that a
    /// broken `put` left of it.
    ///
    /// One that is already gone is no error, so a retry is safe. It fails if any of those bytes
    /// stay, with [`Error::locked`](crate::Error::locked) if a lock is the cause.
    async fn delete(&self, key: &Key) -> Result<()>;

    /// Whether a file can be read now. It changes nothing.
    async fn availability(&self, key: &Key) -> Result<Availability> {
        self.stat(key).await.map(|_| Availability::Online)
    }

    /// Starts to bring a cold file online, and returns without waiting for it.
    ///
    /// Safe to repeat: it must not ask, or pay, again for a file that is pending or online.
    async fn stage(&self, key: &Key) -> Result<Availability> {
        self.availability(key).await
    }

    /// Like [`stage`](Self::stage), at the lowest price, since nobody waits for the file.
    async fn stage_cheaply(&self, key: &Key) -> Result<Availability> {
        self.stage(key).await
    }

    /// Lets a file that was put with [`UploadOptions::cold`] go cold. Safe to repeat.
    ///
    /// The store calls it after reading a new or a staged file. A failure leaves it readable.
    async fn release(&self, key: &Key) -> Result<()> {
        let _ = key;
        Ok(())
    }

    /// Deletes the staged copies that nobody has released, if they are old. Each audit calls it.
    async fn tidy(&self) -> Result<()> {
        Ok(())
    }

    /// Protects a file from deletion for [`TierDescription::lock`], counted from now.
    ///
    /// It never shortens a lock, and is safe to repeat.
    async fn lock(&self, key: &Key) -> Result<()> {
        let _ = key;
        Ok(())
    }

    /// What a deletion or an overwrite has hidden of the files whose keys start with `prefix`, oldest
    /// first. `Refused` if the tier does not tell.
    async fn earlier_versions(&self, prefix: &Key) -> Result<Vec<Version>> {
        let _ = prefix;
        Ok(Vec::new())
    }

    /// Takes back the deletion of a file, where that needs no bytes to be moved.
    async fn undelete(&self, key: &Key) -> Result<()> {
        let _ = key;
        Ok(())
    }
}

/// Where a tier is, and how it behaves.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TierDescription {
    /// A path or a URL for people to read. It holds no secret.
    pub location: String,
    /// Names the disk, if that is known. Tiers with the same one fail together.
    pub device: Option<String>,
    /// Containers go offline here. The store then keeps each one's tail online beside it.
    pub cold: bool,
    /// About how many more requests it takes to read a cold file, from staging it to releasing it.
    pub restore_requests: u64,
    /// How long a [lock](LocationTier::lock) lasts, if the store is to set and renew them.
    pub lock: Option<Duration>,
    /// Changes whenever the tier's settings do, so that what failed is tried again. It holds no secret.
    pub fingerprint: u64,
}

impl TierDescription {
    /// A tier at `location` that is always online.
    pub fn new(location: impl Into<String>) -> Self {
        Self { location: location.into(), ..Self::default() }
    }
}

/// What a tier is told of a file before it arrives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct UploadOptions {
    /// Its exact length.
    pub size: u64,
    /// It may go offline. Any other file must stay readable, on a cold tier too.
    ///
    /// It must still be readable until [`release`](LocationTier::release), unless the tier
    /// answers [`Receipt::ServiceConfirmed`].
    pub cold: bool,
}

impl UploadOptions {
    /// A file of `size` bytes that stays online.
    pub fn new(size: u64) -> Self {
        Self { size, cold: false }
    }

    /// Sets [`cold`](Self::cold).
    #[must_use]
    pub fn cold(self, cold: bool) -> Self {
        Self { cold, ..self }
    }
}

/// What a tier can say of a file that it has taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Receipt {
    /// It is stored. The store reads it back before it counts.
    Stored,
    /// It went straight to a cold class and cannot be read back, but the service confirmed the
    /// SHA-256 of every part.
    ServiceConfirmed,
}

/// Whether a file can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Availability {
    /// It can be read now.
    Online,
    /// It is on its way online.
    Pending,
    /// It is cold, and nobody has asked for it.
    Offline,
}
