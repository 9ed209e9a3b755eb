//! The parts of an open store, and the wiring that gives each worker the few that it needs.

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;
use futures::future::join_all;
use tokio::sync::{Mutex, MutexGuard, OnceCell};

use super::checks::Recorder;
use super::gate::Gate;
use super::health::Assessor;
use super::holds::Holds;
use super::housekeeping::{Auditor, Locks, Media, Purger, Repairer, Retirer};
use super::index::Index;
use super::lag;
use super::layers::Layers;
use super::leases::{HOUSEKEEPING, Lease, Leases};
use super::preserve::{Copier, Preserver, Rewriter, Sealer, Spares, Sweeper};
use super::read::{Catalog, Reader};
use super::search::Search;
use super::settings::Settings;
use super::staging::Staging;
use super::strikes::{Caller, Strikes};
use super::tiers::Tiers;
use super::write::{Journal, Putter, Transactions};
use crate::clock::Ids;
use crate::{Error, Result, Store};

/// How long the first write waits to hear from the tiers whether another store has taken over.
const EPOCH_PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Parts {
    pub(super) index: Index,
    pub(super) staging: Staging,
    pub(super) tiers: Arc<Tiers>,
    pub(super) ids: Arc<Ids>,
    pub(super) settings: Arc<Settings>,
    pub(super) journal: Arc<Journal>,
    pub(super) transactions: Arc<Transactions>,
    pub(super) putter: Putter,
    pub(super) leases: Leases,
    pub(super) search: Option<Search>,
    pub(super) layers: Layers,
    /// Held by whoever seals, rewrites, copies or deletes containers.
    pub(super) maintenance: Mutex<()>,
    /// Why staging cannot be written to, if it is not the one that the index knows.
    pub(super) staging_fault: Option<Error>,
    pub(super) epoch_checked: OnceCell<()>,
    /// Release 1 would drop modes, ignore corrections, leave summaries wrong and publish what is held back.
    pub(super) index_raised: OnceCell<()>,
    #[cfg(feature = "ingest")]
    pub(super) tiers_compared: OnceCell<()>,
}

impl Parts {
    pub(super) async fn ready_to_read(&self) -> Result<()> {
        match self.staging_fault {
            None => self.journal.catch_up().await,
            Some(_) => Ok(()),
        }
    }

    pub(super) async fn ready_to_write(&self) -> Result<()> {
        if let Some(fault) = &self.staging_fault {
            return Err(fault.clone());
        }
        self.journal.settle().await?;
        self.epoch_checked.get_or_init(|| self.ask_tiers()).await;
        self.tiers.require_writer()?;
        let raise = || self.index.shut_out_release_1();
        self.index_raised.get_or_try_init(raise).await.map(drop)
    }

    /// Whether another store has taken over, or has gone on from where this one is.
    fn ask_tiers(&self) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            let tiers = self.tiers.media();
            let answers = join_all(tiers.iter().map(|tier| async {
                self.tiers.reach(tier).await?;
                lag::look_for_namesakes(&self.index, tier, self.journal.node).await
            }));
            // A tier that is down must not stop a put. Each write to a tier asks again.
            let _ = tokio::time::timeout(EPOCH_PATIENCE, answers).await;
            if let Ok(Some(lag)) = lag::noted(&self.index).await {
                tracing::warn!("{lag}");
            }
        })
    }

    pub(super) async fn ready_to_maintain(&self) -> Result<MutexGuard<'_, ()>> {
        let alone = self.maintenance.lock().await;
        self.ready_to_write().await?;
        self.tiers.reload().await.map(|()| alone)
    }

    /// Waits until no node repairs, purges or changes tiers.
    pub(super) async fn ready_to_keep_house(&self) -> Result<Lease> {
        self.ready_to_write().await?;
        let lease = self.leases.take(HOUSEKEEPING).await?;
        self.tiers.reload().await.map(|()| lease)
    }

    /// Runs `work` while nothing else in this process changes containers.
    pub(super) async fn alone<T>(&self, work: impl Future<Output = T>) -> T {
        let _alone = self.maintenance.lock().await;
        work.await
    }

    pub(super) async fn close(&self) -> Result<()> {
        self.index.backend().disconnect().await;
        self.staging.backend.unlock().await;
        Ok(())
    }

    pub(super) fn recorder(&self, index: &Index) -> Recorder {
        let enabled = self.staging_fault.is_none() && self.tiers.epoch() > 0;
        let journal = enabled.then(|| self.journal.clone());
        Recorder { journal, ids: self.ids.clone(), index: index.clone(), assessor: self.assessor() }
    }

    pub(super) fn assessor(&self) -> Assessor {
        Assessor {
            index: self.index.clone(),
            staging: self.staging.clone(),
            tiers: self.tiers.clone(),
            min_copies: self.settings.min_copies,
            node: self.journal.node,
            with_remains: None,
        }
    }

    pub(super) fn catalog(&self) -> Catalog {
        Catalog { index: self.index.clone() }
    }

    pub(super) fn reader(&self) -> Reader {
        let (staging, tiers) = (self.staging.clone(), self.tiers.clone());
        let (recorder, node) = (self.recorder(&self.index), self.journal.node);
        Reader { catalog: self.catalog(), staging, tiers, recorder, node, spares_cold: false }
    }
}

impl Store {
    pub(super) fn crew<'a>(&'a self, index: &'a Index) -> Crew<'a> {
        Crew { parts: &self.parts, index, who: &self.who, caller: self.caller }
    }
}

/// Makes the workers of one run, which share a view of the index and act for one caller.
#[derive(Clone, Copy)]
pub(super) struct Crew<'a> {
    parts: &'a Parts,
    index: &'a Index,
    who: &'a str,
    caller: Caller,
}

impl<'a> Crew<'a> {
    /// For work that a person asks for in so many words.
    pub(super) fn insistent(self) -> Self {
        match self.caller {
            Caller::Scheduler => self,
            _ => Self { caller: Caller::Insistent, ..self },
        }
    }

    fn strikes(self) -> Strikes<'a> {
        Strikes { index: self.index, ids: &self.parts.ids, caller: self.caller }
    }

    pub(super) fn locks(self) -> Locks<'a> {
        let Parts { tiers, ids, .. } = self.parts;
        Locks { index: self.index, tiers, ids, strikes: self.strikes() }
    }

    fn copier(self) -> Copier<'a> {
        let Self { parts: parts @ Parts { staging, tiers, ids, .. }, index, who, .. } = self;
        let (min_copies, node) = (parts.settings.min_copies, parts.journal.node);
        Copier {
            index,
            staging,
            tiers,
            ids,
            gate: self.gate(),
            strikes: self.strikes(),
            recorder: parts.recorder(index),
            min_copies,
            node,
            who,
        }
    }

    fn gate(self) -> Gate<'a> {
        let Parts { staging, tiers, settings, .. } = self.parts;
        Gate { index: self.index, staging, tiers, min_copies: settings.min_copies }
    }

    fn sweeper(self) -> Sweeper<'a> {
        let holds = Holds { index: self.index, ids: &self.parts.ids, caller: self.caller };
        Sweeper { gate: self.gate(), journal: &self.parts.journal, holds }
    }

    pub(super) fn preserver(self) -> Preserver<'a> {
        let Self { parts: Parts { staging, tiers, ids, journal, transactions, .. }, index, .. } =
            self;
        let sealer = Sealer { index, staging, ids, transactions, node: journal.node };
        let (gate, spares) = (self.gate(), Spares::new(index, staging, tiers));
        let rewriter = Rewriter { index, staging, tiers, ids, journal, transactions, gate, spares };
        let (copier, sweeper) = (self.copier(), self.sweeper());
        Preserver {
            index,
            staging,
            tiers,
            journal,
            transactions,
            sealer,
            rewriter,
            copier,
            sweeper,
            sealing: Mutex::default(),
        }
    }

    pub(super) fn auditor(self) -> Auditor<'a> {
        let Self { parts: parts @ Parts { tiers, ids, .. }, index, who, .. } = self;
        let (recorder, every) = (parts.recorder(index), parts.settings.audit_every);
        Auditor { index, tiers, ids, recorder, strikes: self.strikes(), every, who }
    }

    pub(super) fn repairer(self) -> Repairer<'a> {
        let Self { parts: Parts { tiers, maintenance, .. }, index, .. } = self;
        Repairer { index, tiers, preserver: self.preserver(), maintenance }
    }

    pub(super) fn purger(self) -> Purger<'a> {
        let Self { parts, who, .. } = self;
        Purger { catalog: parts.catalog(), ids: &parts.ids, preserver: self.preserver(), who }
    }

    pub(super) fn media(self) -> Media<'a> {
        let Parts { tiers, ids, .. } = self.parts;
        Media { index: self.index, tiers, ids }
    }

    pub(super) fn retirer(self) -> Retirer<'a> {
        let Self { parts: parts @ Parts { tiers, settings, .. }, index, who, .. } = self;
        let (recorder, min_copies) = (parts.recorder(index), settings.min_copies);
        Retirer { index, tiers, recorder, min_copies, who, maintenance: &parts.maintenance }
    }
}
