//! Composing a store, and the three ways to start one: init, open and rebuild.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures::TryStreamExt;

use super::Tier;
use super::housekeeping::Media;
use super::index::Index;
use super::index::spaces::{IDENTITY, INDEX_VERSION, Identity, NEWEST_ID, NODES, NodeEntry, STORE};
use super::lag;
use super::layers::{self, Layers};
use super::leases::Leases;
use super::parts::Parts;
use super::rebuild::{self, RebuildOptions, Rebuilt};
use super::search::Search;
use super::staging::{Owner, Staging};
use super::strikes::Caller;
use super::tiers::Tiers;
use super::write::{Journal, Putter, Transactions};
use super::{Settings, Store};
use crate::backend::{Batch, ContainerStore, IndexStore, SearchIndex};
use crate::clock::Ids;
use crate::error::if_found;
use crate::format::keys;
use crate::{
    Clock, Container, Error, ErrorKind, NodeId, Observer, Result, Role, SystemClock, TierName,
};

/// A store's backends and settings, before it is open. See [`Store::builder`].
#[derive(Clone)]
pub struct Builder {
    staging: Staging,
    index: Arc<dyn IndexStore>,
    tiers: Vec<Tier>,
    search: Option<Arc<dyn SearchIndex>>,
    layers: Option<Arc<layers::Compose>>,
    settings: Settings,
    clock: Arc<dyn Clock>,
    patience: Duration,
}

impl Builder {
    pub(super) fn new(staging: Arc<dyn ContainerStore>, index: Arc<dyn IndexStore>) -> Self {
        let (staging, clock) = (Staging { backend: staging }, Arc::new(SystemClock));
        Self {
            staging,
            index,
            tiers: Vec::new(),
            search: None,
            layers: None,
            settings: Settings::default(),
            clock,
            patience: Duration::ZERO,
        }
    }

    /// Adds a tier. At least one must have the preservation role.
    #[must_use]
    pub fn tier(mut self, tier: Tier) -> Self {
        self.tiers.push(tier);
        self
    }

    /// Adds a search index. With none, [`Store::find`] reads the rows.
    #[must_use]
    pub fn search(self, search: Arc<dyn SearchIndex>) -> Self {
        Self { search: Some(search), ..self }
    }

    /// Says how to compose the ingest pipeline, for a [purge](Store::purge) in a program that has
    /// none. The purge then keeps items and the DIP area in line, and drops what `compose` gave.
    #[must_use]
    pub fn pipeline_for_purges<P: Send + 'static>(
        self,
        compose: impl Fn(&Store) -> Result<P> + Send + Sync + 'static,
    ) -> Self {
        let boxed = move |store: &Store| Ok(Box::new(compose(store)?) as Box<dyn Send>);
        Self { layers: Some(Arc::new(boxed)), ..self }
    }

    /// Replaces the default settings.
    #[must_use]
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Replaces the system's clock and randomness.
    #[must_use]
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// Waits this long for another process to let go of the store. By default it does not wait.
    #[must_use]
    pub fn wait_for_lock(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Opens the store, after making it if its backends are blank. Safe to repeat.
    ///
    /// On an index that is in use, blank staging joins as another node. Beside data whose index is
    /// gone it fails, and points to [`rebuild`](Self::rebuild).
    pub async fn init(self) -> Result<Store> {
        self.validate()?;
        self.staging.backend.prepare().await?;
        self.staging.lock(self.patience).await?;
        let ids = Arc::new(Ids::new(self.clock.clone()));
        let index = Index::new(self.index.clone());
        let identity = match self.identity(&index).await? {
            Some(identity) => identity,
            None => {
                self.require_no_data().await?;
                self.index.prepare().await?;
                let identity = Identity {
                    store: ids.next(),
                    version: INDEX_VERSION,
                    epoch: 1,
                    rebuilding: false,
                };
                index
                    .apply(
                        Batch::durable()
                            .only_if(STORE.absent(IDENTITY))
                            .with(STORE.set(IDENTITY, &identity)),
                    )
                    .await?;
                identity
            }
        };
        if self.staging.owner().await?.is_none() {
            self.staging
                .set_owner(Owner { epoch: identity.epoch, store: identity.store, node: ids.next() })
                .await?;
        }
        let tiers = Tiers::load(index.clone(), identity, self.tiers.clone()).await?;
        let is_empty = index.container_page(None, 1).await?.is_empty()
            && self.staging.containers().await?.is_empty();
        let media = Media { index: &index, tiers: &tiers, ids: &ids };
        match identity.epoch {
            0 => {}
            _ if is_empty => media.take_configuration().await?,
            _ => media.try_changed_tiers().await?,
        }
        self.start(index, identity, ids).await
    }

    /// Opens a store that exists, and finishes whatever a crash interrupted.
    pub async fn open(self) -> Result<Store> {
        self.validate()?;
        if_found(self.staging.lock(self.patience).await)?;
        let index = Index::new(self.index.clone());
        let Some(identity) = self.identity(&index).await? else {
            self.require_no_data().await?;
            return Err(Error::not_found("the store has not been prepared: run `dal init`"));
        };
        let ids = Arc::new(Ids::new(self.clock.clone()));
        self.start(index, identity, ids).await
    }

    /// Builds the index from staging and the tiers, or brings an old one up to date. One complete
    /// tier is enough. It reports each container, warns of each problem, and goes on past them.
    ///
    /// The store can then be [opened](Self::open).
    pub async fn rebuild(
        &self,
        options: RebuildOptions,
        observer: &Observer<Container>,
    ) -> Result<Rebuilt> {
        self.validate()?;
        self.staging.backend.prepare().await?;
        self.staging.lock(self.patience).await?;
        let ids = Ids::new(self.clock.clone());
        let outcome =
            rebuild::in_place(&self.staging, &self.index, &self.tiers, &ids, options, observer)
                .await;
        self.index.disconnect().await;
        self.staging.backend.unlock().await;
        outcome
    }

    pub(super) fn into_tiers(self) -> Result<Vec<Tier>> {
        self.validate().map(|()| self.tiers)
    }

    fn validate(&self) -> Result<()> {
        let mut names = BTreeSet::from([TierName::staging()]);
        if let Some(tier) = self.tiers.iter().find(|tier| !names.insert(tier.name.clone())) {
            return Err(Error::invalid(format!("the tier name {} is taken", tier.name)));
        }
        let preservation = self.tiers.iter().filter(|tier| tier.role == Role::Preservation).count();
        match self.settings.min_copies {
            _ if preservation == 0 => {
                Err(Error::invalid("at least one tier must have role = \"preservation\""))
            }
            Some(copies) if !(1..=preservation).contains(&copies) => Err(Error::invalid(format!(
                "min_copies is {copies}, and must be from 1 to the number of preservation tiers, {preservation}"
            ))),
            _ if self.settings.max_size == 0 => Err(Error::invalid("max_size must be more than 0")),
            _ if self.settings.lease < Duration::from_millis(100) => {
                Err(Error::invalid("a lease must last at least 100 ms"))
            }
            _ => Ok(()),
        }
    }

    /// `None` if there is no index, or an empty one.
    async fn identity(&self, index: &Index) -> Result<Option<Identity>> {
        match self.index.connect().await {
            Err(error) if error.is(ErrorKind::NotFound) => return Ok(None),
            connected => connected.map_err(|error| match error.kind() {
                ErrorKind::Corrupt => error.with_kind(ErrorKind::Other),
                _ => error,
            })?,
        }
        match index.get(STORE, IDENTITY).await? {
            Some(identity) if identity.version > INDEX_VERSION => Err(Error::refused(format!(
                "the index has version {}: use a newer DAL",
                identity.version
            ))),
            Some(identity) if identity.rebuilding => {
                Err(Error::refused("a rebuild did not finish: run `dal rebuild`"))
            }
            identity => Ok(identity),
        }
    }

    /// A missing index beside data is a loss to recover from, never a new store.
    async fn require_no_data(&self) -> Result<()> {
        let lost = |place: &str| {
            Err(Error::refused(format!(
                "there is no index, but {place} belongs to a store: run `dal rebuild`"
            )))
        };
        if self.staging.owner().await?.is_some() || !self.staging.containers().await?.is_empty() {
            return lost("staging");
        }
        for tier in &self.tiers {
            let marked =
                tier.read_small(&keys::tier::marker()).await.map_err(|error| tier.blame(error))?;
            let first = tier.backend.list(&keys::tier::containers()).try_next().await;
            if marked.is_some()
                || tier.hidden_marker().await.map_err(|error| tier.blame(error))?.is_some()
                || if_found(first).map_err(|error| tier.blame(error))?.flatten().is_some()
            {
                return lost(&format!("tier {}", tier.name));
            }
        }
        Ok(())
    }

    async fn start(self, index: Index, identity: Identity, ids: Arc<Ids>) -> Result<Store> {
        let tiers = Arc::new(Tiers::load(index.clone(), identity, self.tiers.clone()).await?);
        if tiers.in_use().is_empty() {
            return Err(Error::not_found("the store has no tier in use: run `dal init`"));
        }
        ids.stay_above(
            index
                .scan(NEWEST_ID, "")
                .try_fold(uuid::Uuid::nil(), async |newest, (_, id)| Ok(id.max(newest)))
                .await?,
        );
        let (node, staging_fault) = match self.node(&index, identity, &ids).await? {
            Ok(node) => (node, None),
            Err(fault) => (NodeId::default(), Some(fault)),
        };
        let (staging, settings) = (self.staging, Arc::new(self.settings));
        let journal = Journal::new(
            index.clone(),
            staging.clone(),
            ids.clone(),
            settings.clone(),
            identity.store,
            node,
        );
        let journal = Arc::new(journal);
        let transactions = Arc::new(Transactions::new(journal.clone()));
        if staging_fault.is_none() {
            journal.settle().await?;
            lag::compare_with_staging(&index, &staging).await?;
            // On a full disk this waits for a later start, and reads go on.
            if identity.epoch > 0
                && let Err(error) = transactions.expire(true).await
            {
                tracing::warn!("could not finish interrupted transactions: {error}");
                journal.catch_up().await?;
            }
        }
        let putter = Putter::new(journal.clone(), transactions.clone());
        let (maintenance, epoch_checked) = Default::default();
        let leases = Leases::new(index.clone(), node, settings.lease);
        let parts = Parts {
            leases,
            search: self.search.clone().map(Search::new),
            layers: Layers::new(self.layers.clone()),
            index,
            staging,
            tiers,
            ids,
            settings,
            journal,
            transactions,
            putter,
            maintenance,
            staging_fault,
            epoch_checked,
            index_raised: Default::default(),
            #[cfg(feature = "ingest")]
            tiers_compared: Default::default(),
        };
        let recorder = parts.recorder(&parts.index);
        if recorder.is_enabled()
            && let Err(error) = recorder.review_once("dal").await
        {
            tracing::warn!("could not look for damage in staging: {error}");
            parts.journal.catch_up().await?;
        }
        Ok(Store { parts: Arc::new(parts), who: "dal".into(), caller: Caller::Routine })
    }

    /// Whose staging this is, or why it cannot be written to.
    async fn node(&self, index: &Index, identity: Identity, ids: &Ids) -> Result<Result<NodeId>> {
        let owner = match self.staging.owner().await? {
            Some(owner) if owner.store == identity.store => owner,
            Some(owner) => {
                let (ours, theirs) = (identity.store, owner.store);
                return Err(Error::refused(format!(
                    "the index is of store {ours}, but staging is of store {theirs}"
                )));
            }
            // A bare mount point looks the same, and would hide what is put once it is mounted.
            None => {
                return Ok(Err(Error::unreachable(
                    "staging is blank. Mount it; or run `dal init` if this is a new node; or run \
                     `dal rebuild` if it is lost or was replaced",
                )));
            }
        };
        if index.get(NODES, owner.node).await?.is_none() {
            index
                .apply(Batch::default().with(NODES.set(owner.node, &NodeEntry::new(ids.now()))))
                .await?;
        }
        Ok(Ok(owner.node))
    }
}
