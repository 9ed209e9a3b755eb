//! One configured tier.

use std::{sync::Arc, time::Duration};

use super::index::spaces::TierEntry;
use super::shelf::{Places, Shelf, is_refusal};
use crate::backend::{Key, LocationTier, Protection, UploadOptions, stream_of};
use crate::error::{if_found, unless_corrupt};
use crate::format::{cursor::File, keys};
use crate::{ContainerId, Digest, Error, Result, Role, TierId, TierName};

/// A tier as it is configured.
#[derive(Clone)]
#[non_exhaustive]
pub struct Tier {
    /// Its name.
    pub name: TierName,
    /// What it is for.
    pub role: Role,
    /// What moves its bytes.
    pub backend: Arc<dyn LocationTier>,
    /// How long after its last check a copy here is due again. `None` takes the store's setting.
    pub audit_every: Option<Duration>,
    /// The most bytes that audits may read from it in any 30 days.
    pub audit_budget: Option<u64>,
    /// Where it is, for people.
    pub site: Option<String>,
    /// What it is made of, for people.
    pub media: Option<String>,
    pub(super) places: Arc<Places>,
}

impl Tier {
    /// A tier with no settings of its own.
    pub fn new(name: TierName, role: Role, backend: Arc<dyn LocationTier>) -> Self {
        let (audit_every, audit_budget, site, media, places) = Default::default();
        Self { name, role, backend, audit_every, audit_budget, site, media, places }
    }

    /// All that concerns a container's files goes through this, and not to the backend.
    pub(crate) fn shelf(&self) -> Shelf {
        Shelf { backend: self.backend.clone(), places: self.places.clone() }
    }

    pub(crate) fn file(&self, container: ContainerId, suffix: &str) -> File {
        self.file_at(keys::tier::file(container, suffix))
    }

    pub(crate) fn file_at(&self, key: Key) -> File {
        File::on_tier(Arc::new(self.shelf()), key)
    }

    /// Nothing is known of a medium that does not answer.
    pub(crate) async fn protection(&self) -> Protection {
        self.backend.protection().await.unwrap_or_default()
    }

    /// The small file's bytes as the medium has them, or `None` if it is not there.
    pub(crate) async fn read_small(&self, key: &Key) -> Result<Option<bytes::Bytes>> {
        if_found(self.file_at(key.clone()).uncached().bytes(0..4096).await)
    }

    /// What a container's `.sha256` file says, if that is there and can be understood.
    pub(crate) async fn stated_sha256(&self, id: ContainerId) -> Result<Option<Digest>> {
        let line = self.read_small(&keys::tier::file(id, keys::tier::CHECKSUM)).await?;
        Ok(line.and_then(|line| keys::parse_checksum_line(id, &line)))
    }

    /// Writes a file that stays online, reads it back, and locks it.
    pub(crate) async fn write_checked(&self, key: &Key, bytes: bytes::Bytes) -> Result<()> {
        let shelf = self.shelf();
        if !(shelf.is_replaced(key).await? && self.has(key, &bytes).await?) {
            self.put_small(key, &bytes).await?;
        }
        match self.has(key, &bytes).await? {
            true => shelf.lock(key).await,
            false => Err(Error::corrupt(format!("{key} did not read back as it was written"))),
        }
    }

    async fn put_small(&self, key: &Key, bytes: &bytes::Bytes) -> Result<()> {
        let (shelf, options) = (self.shelf(), UploadOptions::new(bytes.len() as u64));
        match shelf.put(key, stream_of(bytes.clone()), options.clone()).await {
            Err(error) if is_refusal(&error) && keys::tier::parse(key).is_some() => {
                if if_found(shelf.stat(key).await)?.is_none() {
                    return Err(error);
                }
                if !self.has(key, bytes).await? {
                    shelf.put_beside(key, stream_of(bytes.clone()), options).await?;
                }
                Ok(())
            }
            outcome => outcome.map(drop),
        }
    }

    async fn has(&self, key: &Key, bytes: &[u8]) -> Result<bool> {
        let found = self.file_at(key.clone()).uncached().bytes(0..bytes.len() as u64 + 1).await;
        Ok(unless_corrupt(if_found(found))?.flatten().is_some_and(|found| found == bytes))
    }

    pub(crate) fn entry(&self, id: Option<TierId>) -> TierEntry {
        TierEntry { id, role: self.role, location: self.backend.describe().location }
    }

    /// Asks for a cold copy that a later run may read. If that fails, the later run asks again.
    pub(crate) async fn restore(&self, container: ContainerId) {
        if let Err(error) = self.shelf().stage(&keys::tier::file(container, keys::tier::TAR)).await
        {
            tracing::warn!("{}", self.blame(error));
        }
    }

    /// Puts the tier's name and place in front of an error.
    pub(crate) fn blame(&self, error: Error) -> Error {
        error.context(format_args!("tier {} at {}", self.name, self.backend.describe().location))
    }
}
