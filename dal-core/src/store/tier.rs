//! One configured tier.

use std::{sync::Arc, time::Duration};

use super::index::spaces::TierEntry;
use crate::backend::{Key, LocationTier, UploadOptions, stream_of};
use crate::error::if_found;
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
}

impl Tier {
    /// A tier with no settings of its own.
    pub fn new(name: TierName, role: Role, backend: Arc<dyn LocationTier>) -> Self {
        Self { name, role, backend, audit_every: None, audit_budget: None, site: None, media: None }
    }

    pub(crate) fn file(&self, container: ContainerId, suffix: &str) -> File {
        File::on_tier(&self.backend, keys::tier::file(container, suffix))
    }

    /// The small file's bytes as the medium has them, or `None` if it is not there.
    pub(crate) async fn read_small(&self, key: &Key) -> Result<Option<bytes::Bytes>> {
        if_found(File::on_tier(&self.backend, key.clone()).uncached().bytes(0..4096).await)
    }

    /// What a container's `.sha256` file says, if that is there and can be understood.
    pub(crate) async fn stated_sha256(&self, id: ContainerId) -> Result<Option<Digest>> {
        let line = self.read_small(&keys::tier::file(id, keys::tier::CHECKSUM)).await?;
        Ok(line.and_then(|line| keys::parse_checksum_line(id, &line)))
    }

    /// Writes a file that stays online, and reads it back.
    pub(crate) async fn write_checked(&self, key: &Key, bytes: bytes::Bytes) -> Result<()> {
        let size = bytes.len() as u64;
        self.backend.put(key, stream_of(bytes.clone()), UploadOptions::new(size)).await?;
        match File::on_tier(&self.backend, key.clone()).uncached().bytes(0..size + 1).await?
            == bytes
        {
            true => Ok(()),
            false => Err(Error::corrupt(format!("{key} did not read back as it was written"))),
        }
    }

    pub(crate) fn entry(&self, id: Option<TierId>) -> TierEntry {
        TierEntry { id, role: self.role, location: self.backend.describe().location }
    }

    /// Puts the tier's name and place in front of an error.
    /// Asks for a cold copy that a later run may read. If that fails, the later run asks again.
    pub(crate) async fn restore(&self, container: ContainerId) {
        if let Err(error) = self.backend.stage(&keys::tier::file(container, keys::tier::TAR)).await
        {
            tracing::warn!("{}", self.blame(error));
        }
    }

    pub(crate) fn blame(&self, error: Error) -> Error {
        error.context(format_args!("tier {} at {}", self.name, self.backend.describe().location))
    }
}
