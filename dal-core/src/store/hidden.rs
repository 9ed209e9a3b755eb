//! Container files that a deletion or an overwrite has hidden, on a tier that keeps versions.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Tier;
use super::shelf::Places;
use crate::backend::{Entry, Key, LocationTier, Version};
use crate::error::if_found;
use crate::format::keys::{self, tier};
use crate::format::tail::Tail;
use crate::{ContainerId, ErrorKind, Result};

/// The versions of one file that are tried. DAL wrote the first, and anyone may have piled on more.
pub(crate) const MOST_TRIED: usize = 8;

/// By container, each version with the suffix of its file, oldest first.
#[derive(Default)]
pub(crate) struct Hidden(BTreeMap<ContainerId, Vec<(&'static str, Version)>>);

impl Hidden {
    pub(crate) fn containers(&self) -> impl Iterator<Item = ContainerId> {
        self.0.keys().copied()
    }

    pub(crate) fn of(&self, id: ContainerId, suffix: &str) -> impl Iterator<Item = &Version> {
        let all = self.0.get(&id).into_iter().flatten();
        all.filter(move |(own, _)| *own == suffix).map(|(_, version)| version)
    }
}

/// `None` if the bytes are not what they should be, or cannot be seen.
fn if_sound<T>(read: Result<T>) -> Result<Option<T>> {
    match read {
        Err(error) if matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::Offline) => Ok(None),
        read => if_found(read),
    }
}

impl Tier {
    /// A key that may not list versions still serves for all else, so a refusal means none.
    pub(super) async fn earlier_versions(&self, prefix: &Key) -> Result<Vec<Version>> {
        match self.backend.earlier_versions(prefix).await {
            Err(error) if error.is(ErrorKind::Refused) => Ok(Vec::new()),
            listed => listed,
        }
    }

    /// Of the containers' folder, or of the one container whose tar is `prefix`.
    pub(crate) async fn hidden(&self, prefix: &Key) -> Result<Hidden> {
        let unlisted = |error| self.blame(error).with_kind(ErrorKind::Unreachable);
        let mut versions = self.earlier_versions(prefix).await.map_err(unlisted)?;
        if *prefix != tier::containers() {
            versions.extend(self.earlier_versions(&tier::repaired()).await.map_err(unlisted)?);
            versions.retain(|version| version.of.file_name().starts_with(prefix.file_name()));
        }
        let mut hidden = Hidden::default();
        for version in versions {
            if let Some((id, suffix, _)) = tier::parse(&version.of) {
                hidden.0.entry(id).or_default().push((suffix, version));
            }
        }
        Ok(hidden)
    }

    /// The same tier, for reading. Where a file is gone or is not a container's, an earlier version
    /// stands in its place.
    pub(crate) async fn uncovered(&self, hidden: &Hidden) -> Result<Self> {
        let mut borrowed = BTreeMap::new();
        for id in hidden.containers() {
            let (tar, sidecar) = self.sound_tar(id, hidden).await?;
            let checksum = self.first_checksum(id, hidden).await?;
            for (suffix, entry) in
                [(tier::TAR, tar), (tier::TAIL, sidecar), (tier::CHECKSUM, checksum)]
            {
                let key = tier::file(id, suffix);
                borrowed.extend(entry.filter(|entry| entry.key != key).map(|entry| (key, entry)));
            }
        }
        Ok(match borrowed.is_empty() {
            true => self.clone(),
            false => Self { places: Arc::new(Places::borrowing(borrowed)), ..self.clone() },
        })
    }

    /// Whether this [uncovered](Self::uncovered) tier reads any file of the container from an earlier version.
    pub(crate) fn borrows(&self, id: ContainerId) -> bool {
        let keys = [tier::TAR, tier::CHECKSUM, tier::TAIL].map(|suffix| tier::file(id, suffix));
        keys.iter().any(|key| self.places.borrowed.contains_key(key))
    }

    /// The current file, then its earlier versions.
    async fn candidates(
        &self,
        id: ContainerId,
        suffix: &str,
        hidden: &Hidden,
    ) -> Result<Vec<Entry>> {
        let current = if_found(self.shelf().stat(&tier::file(id, suffix)).await)?;
        let earlier = hidden.of(id, suffix).take(MOST_TRIED).map(|version| version.entry.clone());
        Ok(current.into_iter().chain(earlier).collect())
    }

    /// The first tar that ends as this container does, and the sidecar that says so.
    async fn sound_tar(
        &self,
        id: ContainerId,
        hidden: &Hidden,
    ) -> Result<(Option<Entry>, Option<Entry>)> {
        let tars = self.candidates(id, tier::TAR, hidden).await?;
        let sidecars = self.candidates(id, tier::TAIL, hidden).await?;
        for tar in &tars {
            let own = Tail::read(id, &self.file_at(tar.key.clone()), tar.size).await;
            if own.as_ref().is_err_and(|error| error.is(ErrorKind::Corrupt)) {
                continue;
            }
            for sidecar in &sidecars {
                let file = self.file_at(sidecar.key.clone());
                if if_sound(Tail::read_sidecar(id, &file, tar.size).await)?.is_some() {
                    return Ok((Some(tar.clone()), Some(sidecar.clone())));
                }
            }
            if if_sound(own)?.is_some() {
                return Ok((Some(tar.clone()), None));
            }
        }
        Ok((tars.into_iter().next(), None))
    }

    /// The oldest `.sha256` file that can be read, if the current one says something else.
    async fn first_checksum(&self, id: ContainerId, hidden: &Hidden) -> Result<Option<Entry>> {
        for version in hidden.of(id, tier::CHECKSUM).take(MOST_TRIED) {
            let line = if_sound(self.read_small(&version.entry.key).await)?.flatten();
            if let Some(first) = line.and_then(|line| keys::parse_checksum_line(id, &line)) {
                let current = if_sound(self.stated_sha256(id).await)?.flatten();
                return Ok((current != Some(first)).then(|| version.entry.clone()));
            }
        }
        Ok(None)
    }
}
