//! What the tiers hold by their own listings, set against what the index knows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, future::join_all, stream};
use jiff::Timestamp;

use crate::backend::Key;
use crate::backend::LocationTier;
use crate::error::{if_found, unless_corrupt};
use crate::format::account::Account;
use crate::format::keys::tier;
use crate::format::tail::Tail;
use crate::store::index::Index;
use crate::store::tiers::{TierInUse, Tiers};
use crate::store::{Tier, glance, lag};
use crate::{Container, ContainerId, ContainerState, Error, Result, TierId, TierName};

/// The files of one container on one tier.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Listed {
    /// The tar's length, if it is there.
    pub(crate) size: Option<u64>,
    /// When the tar was written, if the tier says.
    pub(crate) written: Option<Timestamp>,
    /// When the `.sha256` file was written, if it is there. It is written once the copy counts.
    pub(crate) counted: Option<Timestamp>,
    pub(crate) has_sidecar: bool,
}

/// One tier's listing. It takes under 100 bytes of memory a container.
pub(crate) struct Inventory(pub(crate) BTreeMap<ContainerId, Listed>);

impl Inventory {
    pub(crate) async fn of(tier: &Tier) -> Result<Self> {
        Self::within(tier, &[tier::containers()]).await
    }

    pub(crate) async fn within(tier: &Tier, folders: &[Key]) -> Result<Self> {
        let unlisted = |error| tier.blame(error).with_kind(crate::ErrorKind::Unreachable);
        let shelf = tier.shelf();
        shelf.refresh().await.map_err(unlisted)?;
        let listings: Vec<_> = folders.iter().map(|folder| shelf.list(folder)).collect();
        let mut entries = stream::select_all(listings);
        let mut containers = BTreeMap::<_, Listed>::new();
        while let Some(entry) = entries.try_next().await.map_err(unlisted)? {
            let Some((id, suffix, _)) = tier::parse(&entry.key) else { continue };
            let listed = containers.entry(id).or_default();
            match suffix {
                tier::TAR => (listed.size, listed.written) = (Some(entry.size), entry.modified),
                tier::CHECKSUM => listed.counted = Some(entry.modified.unwrap_or(id.created())),
                _ => listed.has_sidecar = true,
            }
        }
        Ok(Self(containers))
    }

    pub(crate) fn has(&self, id: ContainerId) -> bool {
        self.0.get(&id).is_some_and(|listed| listed.size.is_some())
    }

    /// Whether it lists the container's tar with the right size.
    pub(crate) fn has_all_of(&self, row: &Container) -> bool {
        self.0.get(&row.id).is_some_and(|listed| listed.size == Some(row.size))
    }
}

impl Listed {
    /// A copy that no listing has shown. On a cold tier its sidecar is tried first.
    pub(crate) fn of_size(tier: &Tier, size: u64) -> Self {
        Self { size: Some(size), has_sidecar: tier.backend.describe().cold, ..Self::default() }
    }

    /// Asks for one container's tar.
    pub(crate) async fn find(tier: &Tier, id: ContainerId) -> Result<Option<Self>> {
        let entry = unless_corrupt(if_found(tier.shelf().stat(&tier::file(id, tier::TAR)).await))?;
        // A file that the medium cannot even describe has no byte to give.
        let size = entry.map_or(Some(0), |entry| entry.map(|entry| entry.size));
        Ok(size.map(|size| Self::of_size(tier, size)))
    }

    /// Reads the copy's tail, from the sidecar if there is one, so that nothing cold is touched.
    pub(crate) async fn tail(&self, tier: &Tier, id: ContainerId) -> Result<Tail> {
        let size = self.size.unwrap_or(0);
        if self.has_sidecar
            && let Ok(tail) = Tail::read_sidecar(id, &tier.file(id, tier::TAIL), size).await
        {
            return Ok(tail);
        }
        Tail::read(id, &tier.file(id, tier::TAR), size).await
    }

    /// The same, or else what its journals say.
    pub(crate) async fn account(&self, tier: &Tier, id: ContainerId) -> Result<Account> {
        match unless_corrupt(self.tail(tier, id).await)? {
            Some(tail) => Ok(tail.into()),
            None => {
                Account::of_journals(id, &tier.file(id, tier::TAR), self.size.unwrap_or(0)).await
            }
        }
    }
}

/// Every medium's inventory, or why it could not be taken.
pub(crate) struct Survey {
    pub(crate) tiers: Vec<(Arc<TierInUse>, Result<Inventory>)>,
    /// Containers on a tier that the index does not know, or knows only as unsealed.
    pub(crate) unknown: Vec<(ContainerId, TierName)>,
    /// Whether every folder was asked for. If not, a copy that it lacks may still be there.
    pub(crate) is_whole: bool,
    /// Whether it lists a file of a container that is superseded.
    pub(crate) lists_superseded: bool,
    /// The copies that have earlier versions, once they have been [looked for](Self::with_hidden).
    hidden: BTreeSet<(ContainerId, TierId)>,
}

impl Survey {
    pub(crate) async fn take(index: &Index, tiers: &Tiers) -> Result<Self> {
        Self::of(index, tiers, tiers.media()).await
    }

    pub(crate) async fn of(
        index: &Index,
        tiers: &Tiers,
        media: Vec<Arc<TierInUse>>,
    ) -> Result<Self> {
        let everywhere = media.into_iter().map(|tier| (tier, vec![tier::containers()]));
        let survey = Self::within(index, tiers, everywhere.collect()).await?;
        if !survey.unknown.is_empty() {
            // It may have come while a preserve took all changes for its own.
            glance::forget_all(index).await;
        }
        Ok(Self { is_whole: true, ..survey })
    }

    /// Of only some folders of each medium.
    pub(crate) async fn within(
        index: &Index,
        tiers: &Tiers,
        wanted: Vec<(Arc<TierInUse>, Vec<Key>)>,
    ) -> Result<Self> {
        let listings = wanted.into_iter().map(|(tier, folders)| async move {
            let listing = async { Inventory::within(tiers.reach(&tier).await?, &folders).await };
            let listing = listing.await;
            (tier, listing)
        });
        let mut survey = Self {
            tiers: join_all(listings).await,
            unknown: Vec::new(),
            is_whole: false,
            lists_superseded: false,
            hidden: BTreeSet::new(),
        };
        // After the listings: a container's row is durable before its first copy is made.
        let sealed = survey.sealed(index).await?;
        let mut superseded =
            sealed.iter().filter(|(_, state)| **state == ContainerState::Superseded);
        let lists_superseded = superseded.any(|(&id, _)| survey.holders(id).next().is_some());
        survey.lists_superseded = lists_superseded;
        for (tier, inventory) in &survey.tiers {
            let listed = inventory
                .iter()
                .flat_map(|inventory| &inventory.0)
                .filter(|(_, listed)| listed.size.is_some());
            survey.unknown.extend(
                listed
                    .filter(|(id, _)| !sealed.contains_key(id))
                    .map(|(&id, _)| (id, tier.name.clone())),
            );
        }
        Ok(survey)
    }

    /// The containers that the index knows as sealed, from the first that is listed.
    async fn sealed(&self, index: &Index) -> Result<BTreeMap<ContainerId, ContainerState>> {
        let inventories = self.tiers.iter().filter_map(|(_, listing)| listing.as_ref().ok());
        let Some(first) = inventories.filter_map(|listed| listed.0.keys().next().copied()).min()
        else {
            return Ok(BTreeMap::new());
        };
        let rows = stream::iter(index.container(first).await?).map(Ok);
        let rows = rows.chain(index.containers_after(Some(first)));
        let is_sealed = |row: &Container| std::future::ready(row.state > ContainerState::Closed);
        rows.try_filter(is_sealed).map_ok(|row| (row.id, row.state)).try_collect().await
    }

    /// Also lists the earlier versions. A tier that fails in that is unreachable.
    pub(crate) async fn with_hidden(mut self) -> Self {
        for (medium, inventory) in self.tiers.iter_mut().filter(|(_, listing)| listing.is_ok()) {
            match async { medium.configured()?.hidden(&tier::containers()).await }.await {
                Ok(hidden) => self.hidden.extend(hidden.containers().map(|id| (id, medium.id))),
                Err(error) => *inventory = Err(error),
            }
        }
        self
    }

    pub(crate) fn has_hidden(&self, id: ContainerId, tier: TierId) -> bool {
        self.hidden.contains(&(id, tier))
    }

    pub(crate) fn inventory(&self, tier: TierId) -> Option<&Inventory> {
        self.tiers.iter().find(|(known, _)| known.id == tier)?.1.as_ref().ok()
    }

    /// The tiers that list any file of the container, or an earlier version of one.
    pub(crate) fn holders(&self, id: ContainerId) -> impl Iterator<Item = &Arc<TierInUse>> {
        self.tiers.iter().map(|(tier, _)| tier).filter(move |tier| {
            self.inventory(tier.id).is_some_and(|listed| listed.0.contains_key(&id))
                || self.has_hidden(id, tier.id)
        })
    }

    /// Repair and purge act on the index's word, so it must account for all that the tiers hold.
    pub(crate) fn require_all_known(&self) -> Result<()> {
        match self.unknown.first() {
            None => Ok(()),
            Some((id, tier)) => Err(Error::refused(format!(
                "tier {tier} holds container {id}, which the index does not know: run `dal rebuild`, or move it away if it is not this store's"
            ))),
        }
    }

    /// Fails if the index is behind. Preserving could then undo a purge.
    pub(crate) async fn require_current_index(&self, index: &Index, tiers: &Tiers) -> Result<()> {
        match self.sign_of_lag(tiers).await? {
            Some(sign) => Err(lag::note(index, sign).await),
            None => lag::require_none(index).await,
        }
    }

    /// An unknown container that may be this store's own. Strangers' files show nothing.
    pub(crate) async fn sign_of_lag(&self, tiers: &Tiers) -> Result<Option<String>> {
        for (id, name) in &self.unknown {
            let tier = tiers.named(name)?;
            let listed = self
                .inventory(tier.id)
                .and_then(|inventory| inventory.0.get(id))
                .copied()
                .unwrap_or_default();
            let ours = match listed.tail(tier.configured()?, *id).await {
                Ok(tail) => tail.table.origin.is_some_and(|origin| origin.store == tiers.store),
                Err(_) => listed.counted.is_some(),
            };
            if ours {
                return Ok(Some(format!("tier {name} holds container {id}")));
            }
        }
        Ok(None)
    }
}
