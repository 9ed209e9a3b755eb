//! Taking tiers into use. Only these steps and a rebuild give a medium its marker.

use crate::backend::{Batch, Change};
use crate::clock::Ids;
use crate::error::unless_corrupt;
use crate::format::keys;
use crate::store::identify::Claim;
use crate::store::index::Index;
use crate::store::index::spaces::{Space, TIERS};
use crate::store::marker::Marker;
use crate::store::tier::Tier;
use crate::store::tiers::{TierInUse, Tiers};
use crate::{Error, Observer, Result, TierId, TierName};

/// By name: the fingerprint of the settings with which a tier was last tried.
const TRIED: Space<u64> = Space::new("tier-tried");

pub(crate) struct Media<'a> {
    pub(crate) index: &'a Index,
    pub(crate) tiers: &'a Tiers,
    pub(crate) ids: &'a Ids,
}

impl Media<'_> {
    /// For a store that holds nothing yet: the tiers in use become those that are configured.
    pub(crate) async fn take_configuration(&self) -> Result<()> {
        let mut batch = Batch::durable();
        for tier in &self.tiers.configured() {
            let known = self.index.get(TIERS, &tier.name).await?;
            if known.is_none_or(|known| known.location != tier.backend.describe().location) {
                let marker = self.marker(tier).await?;
                batch.changes.push(self.try_out(tier).await?);
                batch.changes.push(self.mark(tier, marker).await?);
            } else if self.has_changed(tier).await? {
                batch.changes.push(self.try_out(tier).await?);
            }
        }
        let in_use = self.tiers.in_use();
        let dropped = in_use
            .iter()
            .filter(|tier| tier.configured().is_err())
            .map(|tier| TIERS.unset(&tier.name));
        batch.changes.extend(dropped);
        // All at once, so that an interrupted init never leaves a store with only some of its tiers.
        self.index.apply(batch).await
    }

    /// For a store that holds something, and so must open whatever its tiers say.
    pub(crate) async fn try_changed_tiers(&self) -> Result<()> {
        for medium in self.tiers.media() {
            let Ok(tier) = medium.configured() else { continue };
            if self.has_changed(tier).await? && self.tiers.reach(&medium).await.is_ok() {
                match self.try_out(tier).await {
                    Ok(tried) => self.index.apply(Batch::durable().with(tried)).await?,
                    Err(error) => tracing::warn!("{error}"),
                }
            }
        }
        Ok(())
    }

    async fn has_changed(&self, tier: &Tier) -> Result<bool> {
        let tried = self.index.get(TRIED, &tier.name).await?;
        Ok(tried.unwrap_or(0) != tier.backend.describe().fingerprint)
    }

    /// Gives the change that notes its success.
    async fn try_out(&self, tier: &Tier) -> Result<Change> {
        let probe = keys::tier::probe(self.ids.next());
        tier.backend.try_out(&probe).await.map_err(|error| tier.blame(error))?;
        Ok(TRIED.set(&tier.name, &tier.backend.describe().fingerprint))
    }

    pub(crate) async fn add(&self, name: &TierName) -> Result<()> {
        let tier = &self.configured(name)?;
        if self.tiers.named(name).is_ok() {
            return Err(Error::refused(format!(
                "tier {name} is in use already. For a new medium, run `dal tier replace {name}`"
            )));
        }
        self.adopt(tier, self.marker(tier).await?).await
    }

    pub(crate) async fn replace(&self, name: &TierName) -> Result<()> {
        let (tier, old) = (&self.configured(name)?, self.tiers.named(name)?);
        let marker = self.marker(tier).await?;
        if marker.is_some_and(|marker| marker.tier == old.id) {
            return Err(Error::refused(format!(
                "tier {name} still has its own medium. To heal its copies, run `dal repair`"
            )));
        }
        self.adopt(tier, marker).await
    }

    fn configured(&self, name: &TierName) -> Result<Tier> {
        let tier = self.tiers.configured().into_iter().find(|tier| tier.name == *name);
        tier.ok_or_else(|| {
            Error::not_found(format!(
                "no tier {name} is configured: add [tiers.{name}] to dal.toml"
            ))
        })
    }

    /// `None` for a medium that needs a new one.
    async fn marker(&self, tier: &Tier) -> Result<Option<Marker>> {
        let store = self.tiers.store;
        let claim = unless_corrupt(tier.claim(Some(store)).await);
        match claim.map_err(|error| tier.blame(error))?.flatten() {
            Some(Claim::Marked(marker)) if marker.store == store => Ok(Some(marker)),
            Some(Claim::Marked(Marker { store: other, .. }) | Claim::Unmarked(other))
                if other != store =>
            {
                Err(tier.blame(Error::refused(format!("it belongs to another store, {other}"))))
            }
            _ => Ok(None),
        }
    }

    async fn adopt(&self, tier: &Tier, marker: Option<Marker>) -> Result<()> {
        let marker = match marker {
            Some(marker) if self.is_copy_of_another(tier, marker).await? => None,
            marker => marker,
        };
        let tried = Batch::durable().with(self.try_out(tier).await?);
        self.index.apply(tried.with(self.mark(tier, marker).await?)).await?;
        self.tiers.reload().await
    }

    /// Whether its marker is that of another tier in use, though it is not that medium. People
    /// seed a tier with `cp -a` or rsync, and the marker comes along.
    async fn is_copy_of_another(&self, tier: &Tier, marker: Marker) -> Result<bool> {
        let location = tier.backend.describe().location;
        for other in self.tiers.in_use().iter() {
            if other.id != marker.tier || other.name == tier.name {
                continue;
            }
            let is_same = match self.tiers.reach(other).await {
                Ok(other) => tier.is_same_place_as(other, self.ids).await,
                Err(_) => Ok(other.description.location == location),
            };
            if !is_same.map_err(|error| tier.blame(error))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Gives back the marker that a medium has lost, and a new id to one that is a copy of another.
    pub(crate) async fn mend_markers<T>(&self, observer: &Observer<T>) -> Result<()> {
        let in_use = self.tiers.in_use();
        for (position, tier) in in_use.iter().enumerate() {
            let twin = in_use[..position].iter().find(|earlier| earlier.id == tier.id);
            match self.mend_marker(tier, twin.map(|twin| &**twin)).await {
                Ok(news) => news.into_iter().for_each(|news| observer.warn(news)),
                // The work that follows reports a tier that is away.
                Err(error) => tracing::debug!("tier {} was left as it is: {error}", tier.name),
            }
        }
        self.tiers.reload().await
    }

    async fn mend_marker(
        &self,
        in_use: &TierInUse,
        twin: Option<&TierInUse>,
    ) -> Result<Option<String>> {
        let tier = in_use.configured()?;
        let (name, store) = (&tier.name, self.tiers.store);
        // A rebuild has to read a medium that it has never seen.
        if in_use.id == TierId::default() {
            return Ok(None);
        }
        match (tier.claim(Some(store)).await?, twin) {
            (Some(Claim::Unmarked(holder)), _) if holder == store => {
                tier.write_marker(Marker::new(store, in_use.id, self.tiers.epoch())).await?;
                Ok(Some(format!("tier {name} had no sound marker, and has one again")))
            }
            (Some(Claim::Marked(marker)), _)
                if marker.is_hidden && (marker.store, marker.tier) == (store, in_use.id) =>
            {
                tier.write_marker(Marker::new(store, marker.tier, marker.epoch)).await?;
                Ok(Some(format!(
                    "the marker of tier {name} was deleted or overwritten, and is back"
                )))
            }
            (Some(Claim::Marked(marker)), Some(twin)) if marker.tier == in_use.id => {
                if tier.is_same_place_as(self.tiers.reach(twin).await?, self.ids).await? {
                    return Ok(None);
                }
                self.index.apply(Batch::durable().with(self.mark(tier, None).await?)).await?;
                Ok(Some(format!(
                    "tier {name} is a copy of tier {}, and now counts by itself",
                    twin.name
                )))
            }
            _ => Ok(None),
        }
    }

    /// A medium that already has a marker of this store keeps its id, and so its copies.
    async fn mark(&self, tier: &Tier, marker: Option<Marker>) -> Result<Change> {
        let (store, epoch) = (self.tiers.store, self.tiers.epoch());
        let id = match marker {
            Some(marker) => marker.tier,
            None => {
                let id = self.ids.next();
                let marked = async {
                    tier.backend.prepare().await?;
                    tier.write_marker(Marker::new(store, id, epoch)).await
                };
                marked.await.map(|()| id).map_err(|error| tier.blame(error))?
            }
        };
        Ok(TIERS.set(&tier.name, &tier.entry(Some(id))))
    }
}
