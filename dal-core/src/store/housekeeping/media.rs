//! Taking tiers into use and out of it. These are the only steps that give a medium its marker.

use futures::TryStreamExt;

use crate::backend::{Batch, Change};
use crate::clock::Ids;
use crate::store::index::{Index, spaces::TIERS};
use crate::store::marker::Marker;
use crate::store::preserve::Survey;
use crate::store::tier::Tier;
use crate::store::tiers::Tiers;
use crate::{ContainerState, Error, ErrorKind, Result, Role, TierName};

pub(crate) struct Media<'a> {
    pub(crate) index: &'a Index,
    pub(crate) tiers: &'a Tiers,
    pub(crate) ids: &'a Ids,
    pub(crate) min_copies: Option<usize>,
}

impl Media<'_> {
    /// For a store that holds nothing yet: the tiers in use become those that are configured.
    pub(crate) async fn take_configuration(&self) -> Result<()> {
        let mut batch = Batch::durable();
        for tier in &self.tiers.configured() {
            let known = self.index.get(TIERS, &tier.name).await?;
            if known.is_none_or(|known| known.location != tier.backend.describe().location) {
                batch.changes.push(self.mark(tier, self.marker(tier).await?).await?);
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
        let marker = match self.marker(tier).await {
            Err(error) if error.is(ErrorKind::Corrupt) => None,
            marker => marker?,
        };
        if marker.is_some_and(|marker| marker.tier == old.id) {
            return Err(Error::refused(format!(
                "tier {name} still has its own medium. To heal its copies, run `dal repair`"
            )));
        }
        self.adopt(tier, marker).await
    }

    pub(crate) async fn retire(&self, name: &TierName) -> Result<()> {
        self.tiers.named(name)?;
        let mut others = self.tiers.in_use().to_vec();
        others.retain(|tier| tier.name != *name && tier.role == Role::Preservation);
        others.sort_by_key(|tier| (tier.id, tier.configured().is_err()));
        others.dedup_by_key(|tier| tier.id);
        if others.len() < self.min_copies.unwrap_or(1) {
            return Err(Error::refused(format!(
                "without {name} there would be too few preservation tiers: add another first"
            )));
        }
        // A copy counts here only if its tier lists it now.
        let survey = Survey::of(self.index, self.tiers, others).await?;
        survey.require_all_known()?;
        // A tier that does not answer is not waited for, or two dead ones could never be retired.
        let answering = survey.tiers.iter().filter(|(_, listing)| listing.is_ok()).count();
        let needed = self.min_copies.unwrap_or(answering.max(1));
        let mut rows = self.index.containers();
        while let Some(row) = rows.try_next().await? {
            let holders = survey.tiers.iter().filter(|(tier, listing)| {
                row.counts_on(tier.id) && listing.as_ref().is_ok_and(|listed| listed.has(row.id))
            });
            let left = holders.count();
            if row.state == ContainerState::Preserved && left < needed {
                return Err(Error::refused(format!(
                    "without {name}, container {} would have too few good preservation copies within reach \
                     ({left} of {needed}): run `dal repair` first",
                    row.id
                )));
            }
        }
        self.index.apply(Batch::durable().with(TIERS.unset(name))).await?;
        self.tiers.reload().await
    }

    fn configured(&self, name: &TierName) -> Result<Tier> {
        let tier = self.tiers.configured().into_iter().find(|tier| tier.name == *name);
        tier.ok_or_else(|| {
            Error::not_found(format!(
                "no tier {name} is configured: add [tiers.{name}] to dal.toml"
            ))
        })
    }

    async fn marker(&self, tier: &Tier) -> Result<Option<Marker>> {
        tier.marker().await.map_err(|error| tier.blame(error))
    }

    async fn adopt(&self, tier: &Tier, marker: Option<Marker>) -> Result<()> {
        self.index.apply(Batch::durable().with(self.mark(tier, marker).await?)).await?;
        self.tiers.reload().await
    }

    /// A medium that already has a marker of this store keeps its id, and so its copies.
    async fn mark(&self, tier: &Tier, marker: Option<Marker>) -> Result<Change> {
        let (store, epoch) = (self.tiers.store, self.tiers.epoch());
        let id = match marker {
            Some(marker) if marker.store != store => {
                return Err(tier.blame(Error::refused(format!(
                    "it belongs to another store, {}",
                    marker.store
                ))));
            }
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
