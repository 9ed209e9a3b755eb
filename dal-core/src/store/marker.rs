//! The marker, which proves that a tier is the medium that it should be, and names the writer's epoch.
//!
//! The first is `dal-tier.json`. Each later one is a new file, since a tier may refuse overwrites.

use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use super::Tier;
use crate::backend::{Key, Version};
use crate::error::{if_found, unless_corrupt};
use crate::format::{self, keys, record::push_line};
use crate::{Error, Result, StoreId, TierId};

/// Each take-over leaves one or two earlier versions, and anyone may have piled on more.
const MOST_EARLIER: usize = 200;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Marker {
    format: u32,
    pub(crate) store: StoreId,
    pub(crate) tier: TierId,
    pub(crate) epoch: u64,
    /// Of a tier's markers, the one with the highest counts.
    #[serde(default)]
    generation: u64,
    /// Release 1 wrote none, so a flipped digit in its markers does not show.
    #[serde(default)]
    checksum: Option<u32>,
    /// It was found only among the tier's earlier versions.
    #[serde(skip)]
    pub(crate) is_hidden: bool,
}

impl Marker {
    pub(crate) fn new(store: StoreId, tier: TierId, epoch: u64) -> Self {
        let format = format::VERSION;
        Self { format, store, tier, epoch, generation: 0, checksum: None, is_hidden: false }
    }

    pub(crate) fn has_checksum(&self) -> bool {
        self.checksum.is_some()
    }

    fn right_checksum(&self) -> u32 {
        let Self { format, store, tier, epoch, generation, .. } = self;
        let fields = format!("{format} {store} {tier} {epoch} {generation}");
        XxHash3_64::oneshot(fields.as_bytes()) as u32
    }

    fn encode(self) -> bytes::Bytes {
        let mut json = Vec::new();
        push_line(&mut json, &Self { checksum: Some(self.right_checksum()), ..self });
        json.into()
    }

    fn decode(bytes: &[u8]) -> Result<Self> {
        let damaged = || Error::corrupt(format!("its marker {} is damaged", keys::tier::marker()));
        let fields: serde_json::Value = serde_json::from_slice(bytes).map_err(|_| damaged())?;
        let marker = Self::deserialize(&fields).ok();
        if marker.is_some_and(|own| own.checksum.is_some_and(|sum| sum != own.right_checksum())) {
            return Err(damaged());
        }
        // A newer marker may have other fields.
        match fields["format"].as_u64().filter(|&found| found > format::VERSION.into()) {
            Some(found) => Err(Error::refused(format!("it has format {found}: use a newer DAL"))),
            None => marker.ok_or_else(damaged),
        }
    }
}

impl Tier {
    /// `Corrupt` if there is a marker, and none can be understood.
    pub(crate) async fn marker(&self) -> Result<Option<Marker>> {
        let current = self.current_marker().await;
        match unless_corrupt(current.clone())?.flatten() {
            Some(marker) => Ok(Some(marker)),
            None => self.hidden_marker().await?.map_or(current, |marker| Ok(Some(marker))),
        }
    }

    /// The markers that were deleted or overwritten, oldest first.
    async fn earlier_markers(&self) -> Result<Vec<Version>> {
        let mut versions = self.earlier_versions(&keys::tier::marker()).await?;
        versions.extend(self.earlier_versions(&keys::tier::markers()).await?);
        versions.retain(|version| version.of.as_str().ends_with(".json"));
        versions.sort_by_key(|version| version.entry.modified);
        versions.truncate(MOST_EARLIER);
        Ok(versions)
    }

    /// Of those, the last of the highest epoch.
    pub(super) async fn hidden_marker(&self) -> Result<Option<Marker>> {
        let mut markers = Vec::new();
        for version in self.earlier_markers().await? {
            markers.extend(unless_corrupt(self.marker_in(&version.entry.key).await)?.flatten());
        }
        let newest = markers.into_iter().max_by_key(|marker| marker.epoch);
        Ok(newest.map(|marker| Marker { is_hidden: true, ..marker }))
    }

    async fn current_marker(&self) -> Result<Option<Marker>> {
        let first = self.marker_in(&keys::tier::marker()).await;
        let sound_first = unless_corrupt(first.clone())?.flatten();
        let Some(later) = self.later_marker().await? else { return first };
        Ok(Some(match sound_first {
            Some(first) if first.generation > later.generation => first,
            // Release 1 takes over by overwriting the first.
            Some(first) if (first.store, first.tier) == (later.store, later.tier) => {
                Marker { epoch: first.epoch.max(later.epoch), ..later }
            }
            _ => later,
        }))
    }

    async fn marker_in(&self, key: &Key) -> Result<Option<Marker>> {
        self.read_small(key).await?.map(|bytes| Marker::decode(&bytes)).transpose()
    }

    /// The newest of the later markers that is sound.
    async fn later_marker(&self) -> Result<Option<Marker>> {
        for generation in self.generations().await?.into_iter().rev() {
            let key = keys::tier::later_marker(generation);
            if let Some(marker) = unless_corrupt(self.marker_in(&key).await)?.flatten() {
                return Ok(Some(marker));
            }
        }
        Ok(None)
    }

    /// Those of the later markers, in order.
    async fn generations(&self) -> Result<Vec<u64>> {
        let listed = self.backend.list(&keys::tier::markers());
        let numbers =
            listed.try_filter_map(async |entry| Ok(keys::id_of::<u64>(&entry.key, ".json")));
        let mut generations: Vec<u64> = if_found(numbers.try_collect().await)?.unwrap_or_default();
        generations.sort_unstable();
        Ok(generations)
    }

    /// The files and the earlier versions of the markers, of which some may be missing.
    pub(crate) async fn marker_keys(&self) -> Result<Vec<Key>> {
        let later = self.generations().await?.into_iter().map(keys::tier::later_marker);
        let earlier = self.earlier_markers().await?.into_iter().map(|version| version.entry.key);
        Ok(later.chain(earlier).chain([keys::tier::marker()]).collect())
    }

    /// Makes `marker` the one that counts.
    pub(crate) async fn write_marker(&self, marker: Marker) -> Result<()> {
        let first = keys::tier::marker();
        let newest = self.generations().await?.pop();
        if newest.is_none() && if_found(self.backend.stat(&first).await)?.is_none() {
            return self.write_checked(&first, marker.encode()).await;
        }
        let generation = newest.unwrap_or(0).saturating_add(1);
        let marker = Marker { generation, ..marker };
        self.write_checked(&keys::tier::later_marker(generation), marker.encode()).await?;
        // Release 1 reads only the first. Nothing else needs this, so the tier may refuse it.
        let _ = self.write_checked(&first, marker.encode()).await;
        Ok(())
    }
}
