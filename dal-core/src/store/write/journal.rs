//! The journal: hands out lanes, closes containers, and is the only way that a record is written.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::{sync::Arc, time::Duration};

use futures::future::join_all;
use parking_lot::Mutex;
use tokio::sync::{RwLock, RwLockReadGuard};

use super::group::Queue;
use super::lane::{Lane, Position};
use super::pool::{Loan, Pool, Recalled};
use crate::backend::Batch;
use crate::clock::Ids;
use crate::format::record::Origin;
use crate::store::notices::{Notice, Notices};
use crate::store::{index::Index, settings::Settings, staging::Staging};
use crate::{ContainerId, NodeId, ObjectId, Result, StoreId};

/// With this many lanes idle, one is closed before another is made.
const FEW_LANES: usize = 4;

/// How long an upload may hold up the closing of a container before it is moved to another.
const GRACE: Duration = Duration::from_secs(2);

pub(crate) struct Journal {
    pub(super) index: Index,
    pub(super) staging: Staging,
    pub(super) ids: Arc<Ids>,
    pub(super) settings: Arc<Settings>,
    pub(super) store: StoreId,
    pub(crate) node: NodeId,
    pub(super) pool: Arc<Pool>,
    pub(super) queue: Queue,
    /// Shared while a lane is taken, committed to or closed. Recovery holds it alone.
    pub(super) gate: RwLock<()>,
    /// The loose objects whose file exists and whose put has not ended.
    pub(super) arriving: Mutex<BTreeSet<ObjectId>>,
    /// The sum of the [promises](super::room::Promise) that are held.
    pub(super) promised: Arc<AtomicU64>,
    pub(crate) notices: Notices,
}

/// Proof that recovery is not running.
pub(super) type Shared<'a> = RwLockReadGuard<'a, ()>;

impl Journal {
    pub(crate) fn new(
        index: Index,
        staging: Staging,
        ids: Arc<Ids>,
        settings: Arc<Settings>,
        store: StoreId,
        node: NodeId,
    ) -> Self {
        let (pool, queue, gate, arriving, promised, notices) = Default::default();
        Self {
            index,
            staging,
            ids,
            settings,
            store,
            node,
            pool,
            queue,
            gate,
            arriving,
            promised,
            notices,
        }
    }

    pub(crate) fn origin(&self, supersedes: Vec<ContainerId>) -> Origin {
        Origin { store: self.store, node: self.node, supersedes }
    }

    /// A lane with room for `bytes` more. It never waits for another writer.
    pub(super) async fn lane(&self, shared: &Shared<'_>, bytes: u64) -> Result<Loan> {
        let (settings, now) = (&*self.settings, self.ids.now());
        while let Some(due) = self.pool.lend_idle(|lane| lane.at.is_due(settings, now)) {
            self.close(shared, due).await?;
        }
        if let Some(lane) = self.pool.lend_idle(|lane| lane.at.has_room(bytes, settings)) {
            return Ok(lane);
        }
        let crowded = self.pool.idle_count() >= FEW_LANES;
        if let Some(full) =
            self.pool.lend_idle(|lane| crowded || lane.at.fill() > settings.max_size / 2)
        {
            self.close(shared, full).await?;
        }
        self.new_lane(shared).await
    }

    pub(super) async fn new_lane(&self, _: &Shared<'_>) -> Result<Loan> {
        let start = Position::start(self.node, self.ids.next_container());
        let mut lane = self.pool.lend_new(Lane::resume(start, &self.staging, &self.index));
        lane.create(self.origin(Vec::new()), self.ids.now()).await?;
        Ok(lane)
    }

    /// Ends a loan. The lane's writes are acknowledged by now, so a failure is left to recovery.
    pub(super) async fn release(&self, shared: &Shared<'_>, lane: Loan) {
        let to_close =
            if lane.at.has_room(1, &self.settings) { lane.put_back() } else { Some(lane) };
        if let Some(lane) = to_close
            && let Err(error) = self.close(shared, lane).await
        {
            tracing::warn!("could not close a container: {error}");
        }
    }

    async fn close(&self, _: &Shared<'_>, lane: Loan) -> Result<()> {
        // Durable, so that no start-up resumes a container that is being sealed, and so that a
        // start-up has at most the open containers to replay.
        let mut batch = Batch::durable();
        lane.at.clone().close(&mut batch);
        self.index.apply(batch).await?;
        let id = lane.id();
        lane.closed();
        self.notices.send(Notice::Closed(id));
        Ok(())
    }

    /// Closes the open containers that are `wanted`. An upload in one is moved to another.
    pub(crate) async fn close_containers(
        &self,
        wanted: impl Fn(ContainerId) -> bool,
    ) -> Result<()> {
        let shared = self.gate.read().await;
        let (idle, mut recalled) = self.pool.recall(wanted);
        for lane in idle {
            self.close(&shared, lane).await?;
        }
        drop(shared);
        if tokio::time::timeout(GRACE, join_all(recalled.iter_mut().map(Recalled::returned)))
            .await
            .is_err()
        {
            recalled.iter().for_each(|lane| self.pool.evict(lane.container));
            join_all(recalled.iter_mut().map(Recalled::returned)).await;
        }
        self.settle().await
    }

    /// Whether the container has passed a closing time.
    pub(crate) fn is_due(&self, container: ContainerId) -> bool {
        Position::start(self.node, container).is_due(&self.settings, self.ids.now())
    }

    /// Whether the index can be believed about this loose file.
    pub(crate) fn has_settled(&self, loose: ObjectId) -> bool {
        // In this order: a put that fails calls for recovery before it stops arriving.
        !self.arriving.lock().contains(&loose) && !self.pool.needs_recovery()
    }
}
