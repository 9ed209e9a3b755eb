//! The tiers in use: which they are, whether each answers, and whether this store may write to them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use futures::TryStreamExt;
use parking_lot::RwLock;

use super::index::Index;
use super::index::spaces::{IDENTITY, INDEX_VERSION, Identity, STORE, TIERS};
use super::marker::Marker;
use super::tier::Tier;
use crate::backend::{Batch, TierDescription};
use crate::{CheckResult, Container, Error, ErrorKind, Result, Role, StoreId, TierId, TierName};

/// A tier that counts, whether or not it is still configured.
pub(crate) struct TierInUse {
    pub(crate) name: TierName,
    /// The nil id, which no copy has, while the medium has never been seen.
    pub(crate) id: TierId,
    pub(crate) role: Role,
    pub(crate) description: TierDescription,
    configured: Option<Tier>,
}

impl TierInUse {
    pub(crate) fn configured(&self) -> Result<&Tier> {
        self.configured.as_ref().ok_or_else(|| {
            let name = &self.name;
            Error::unreachable(format!(
                "tier {name} is unreachable: it is in use but not configured. Put it back, or run `dal tier retire {name}`"
            ))
        })
    }
}

pub(crate) struct Tiers {
    index: Index,
    pub(crate) store: StoreId,
    /// 0 if the store is read-only.
    epoch: AtomicU64,
    has_told_of_marker: AtomicBool,
    configured: RwLock<Vec<Tier>>,
    in_use: RwLock<Arc<[Arc<TierInUse>]>>,
}

impl Tiers {
    pub(crate) async fn load(
        index: Index,
        identity: Identity,
        configured: Vec<Tier>,
    ) -> Result<Self> {
        let (store, epoch) = (identity.store, identity.epoch.into());
        let (configured, in_use) = (configured.into(), RwLock::new(Arc::from([])));
        let tiers =
            Self { index, store, epoch, has_told_of_marker: false.into(), configured, in_use };
        tiers.reload().await.map(|()| tiers)
    }

    pub(crate) fn configured(&self) -> Vec<Tier> {
        self.configured.read().clone()
    }

    pub(crate) async fn reconfigure(&self, tiers: Vec<Tier>) -> Result<()> {
        *self.configured.write() = tiers;
        self.reload().await
    }

    /// Takes in what `tier add`, `replace` and `retire` have changed, here or on another node.
    pub(crate) async fn reload(&self) -> Result<()> {
        let entries: BTreeMap<_, _> = self.index.scan(TIERS, "").try_collect().await?;
        let mut in_use = Vec::new();
        for (name, entry) in entries {
            let name: TierName = name.parse()?;
            let configured = self.configured().into_iter().find(|tier| tier.name == name);
            let role = configured.as_ref().map_or(entry.role, |tier| tier.role);
            let description = (configured.as_ref()).map_or_else(
                || TierDescription::new(entry.location),
                |tier| tier.backend.describe(),
            );
            in_use.push(Arc::new(TierInUse {
                name,
                id: entry.id.unwrap_or_default(),
                role,
                description,
                configured,
            }));
        }
        in_use.sort_by_key(|tier| (tier.description.cold, tier.role));
        *self.in_use.write() = in_use.into();
        Ok(())
    }

    /// Every name in use, in the order that reads try them.
    pub(crate) fn in_use(&self) -> Arc<[Arc<TierInUse>]> {
        self.in_use.read().clone()
    }

    /// One name for each medium in use.
    pub(crate) fn media(&self) -> Vec<Arc<TierInUse>> {
        let mut tiers = self.in_use().to_vec();
        tiers.sort_by_key(|tier| (tier.configured.is_none(), tier.role != Role::Preservation));
        let mut seen = BTreeSet::new();
        tiers.retain(|tier| tier.id == TierId::default() || seen.insert(tier.id));
        tiers.sort_by_key(|tier| (tier.description.cold, tier.role));
        tiers
    }

    pub(crate) fn named(&self, name: &TierName) -> Result<Arc<TierInUse>> {
        let in_use = self.in_use();
        in_use.iter().find(|tier| tier.name == *name).cloned().ok_or_else(|| {
            let names: Vec<_> = in_use.iter().map(|tier| tier.name.as_str()).collect();
            Error::not_found(format!(
                "no tier {name} is in use; those in use are {}",
                names.join(", ")
            ))
        })
    }

    /// The configured tiers that were never added, or were retired.
    pub(crate) fn unused(&self) -> impl Iterator<Item = Tier> {
        self.configured().into_iter().filter(|tier| self.named(&tier.name).is_err())
    }

    /// Drops the copies on media that are no longer in use, and gives the rest today's names.
    pub(crate) fn current_view(&self, mut container: Container) -> Container {
        let media = self.media();
        container.copies.retain_mut(|copy| {
            let tier = media.iter().find(|tier| tier.id == copy.tier_id);
            tier.inspect(|tier| copy.tier = tier.name.clone()).is_some()
        });
        container
    }

    /// Whether enough copies count for staging to be freed.
    pub(crate) fn suffice(&self, container: &Container, min_copies: Option<usize>) -> bool {
        let media = self.media();
        let counted = || media.iter().filter(|tier| container.counts_on(tier.id));
        let preservation = counted().filter(|tier| tier.role == Role::Preservation).count();
        preservation >= min_copies.unwrap_or(1).max(1)
            && (min_copies.is_some() || counted().count() == media.len())
    }

    pub(crate) fn epoch(&self) -> u64 {
        self.epoch.load(SeqCst)
    }

    pub(crate) fn require_writer(&self) -> Result<()> {
        match self.epoch() {
            0 => Err(Error::refused(
                "this store is read-only: it was rebuilt away from its writer, or another has taken \
                 over. `dal rebuild --take-over` makes it the writer and stops the other",
            )),
            _ => Ok(()),
        }
    }

    /// Reads the tier's marker. Any failure is `Unreachable`, since nothing is known of its copies.
    pub(crate) async fn reach<'a>(&self, tier: &'a TierInUse) -> Result<&'a Tier> {
        self.verified_marker(tier).await.and_then(|_| tier.configured())
    }

    /// Like [`reach`](Self::reach), and makes sure that this store is still the writer.
    pub(crate) async fn reach_to_write<'a>(&self, tier: &'a TierInUse) -> Result<&'a Tier> {
        let (marker, configured) = (self.verified_marker(tier).await?, tier.configured()?);
        self.require_writer()?;
        if marker.epoch < self.epoch() {
            // The tier was away during the take-over.
            let written =
                configured.write_marker(Marker::new(self.store, marker.tier, self.epoch())).await;
            written.map_err(|error| configured.blame(error))?;
        }
        Ok(configured)
    }

    async fn verified_marker(&self, tier: &TierInUse) -> Result<Marker> {
        let (name, location) = (&tier.name, &tier.description.location);
        let cause = match tier.configured()?.marker().await {
            Ok(Some(marker)) if marker.store != self.store => {
                format!("it belongs to another store, {}", marker.store)
            }
            Ok(Some(marker)) if marker.tier == tier.id => {
                if marker.is_hidden && !self.has_told_of_marker.swap(true, SeqCst) {
                    tracing::warn!(
                        "someone has deleted or overwritten the marker of tier {name}: run `dal repair`"
                    );
                }
                return self.note_epoch(marker).await.map(|()| marker);
            }
            Ok(Some(_)) if tier.id == TierId::default() => {
                "it was away during the rebuild: run `dal rebuild` again".into()
            }
            Ok(Some(_)) => format!(
                "it is another medium than before. To accept it, run `dal tier replace {name}`"
            ),
            Ok(None) => format!(
                "its marker is not there. Mount it; or run `dal repair` if its containers are there; \
                 or run `dal tier replace {name}` for a blank medium"
            ),
            Err(error) if error.is(ErrorKind::Corrupt) => {
                format!("{error}. Run `dal repair`, or `dal tier replace {name}` if it is empty")
            }
            Err(error) => error.to_string(),
        };
        Err(Error::unreachable(format!("tier {name} at {location} is unreachable: {cause}")))
    }

    /// Stands down for good if another store has taken over.
    async fn note_epoch(&self, marker: Marker) -> Result<()> {
        if (1..marker.epoch).contains(&self.epoch()) {
            self.epoch.store(0, SeqCst);
            let identity =
                Identity { store: self.store, version: INDEX_VERSION, epoch: 0, rebuilding: false };
            self.index.apply(Batch::durable().with(STORE.set(IDENTITY, &identity))).await?;
        }
        Ok(())
    }

    /// What a failed read of a copy means. An absent file is `missing` only on a tier that is there.
    pub(crate) async fn judge(&self, tier: &TierInUse, error: Error) -> (CheckResult, Error) {
        let doubtful = matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Corrupt);
        let error = if doubtful { self.reach(tier).await.err().unwrap_or(error) } else { error };
        (CheckResult::of_failure(&error), error)
    }
}
