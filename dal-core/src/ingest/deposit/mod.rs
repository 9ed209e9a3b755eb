//! Deposits: taking one in, running it, and what is known of it.

mod bootstrap;
mod info;
mod managers;
mod naming;
mod receive;
mod run;
mod steps;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use bootstrap::{Bootstrap, Inline, Pool};
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
pub(super) use info::item_name;
pub use info::{DepositId, DepositInfo, DepositOptions, DepositStatus, Step, packaging};
pub use managers::DepositManager;
pub(super) use managers::built_in_managers;
pub(super) use naming::fitting_name;
use parking_lot::Mutex;
pub(super) use receive::SUBMISSION;
use tokio::sync::{OnceCell, RwLock, watch};

use super::{Ingest, ItemId};
use crate::{Contractor, Error, Health, Result, Values};

/// What this process is doing with deposits.
#[derive(Default)]
pub(super) struct Running {
    /// The deposits that it has started and not ended, and whether it is stopping.
    state: watch::Sender<(BTreeSet<DepositId>, bool)>,
    /// Set once what an earlier process left has been taken up. It holds those deposits until the
    /// same submission comes again.
    interrupted: OnceCell<Mutex<Vec<DepositInfo>>>,
    /// Shared from when a deposit looks for its uploads until its claim on them is written.
    pub(super) claiming: RwLock<()>,
    pub(super) turns: super::resumable::Turns,
    /// Held while an item gets a package.
    items: Mutex<BTreeMap<ItemId, Arc<tokio::sync::Mutex<()>>>>,
}

impl Running {
    pub(super) fn count(&self) -> usize {
        self.state.borrow().0.len()
    }

    pub(super) async fn lock_item(&self, item: ItemId) -> tokio::sync::OwnedMutexGuard<()> {
        let lock = {
            let mut items = self.items.lock();
            items.retain(|_, lock| Arc::strong_count(lock) > 1);
            items.entry(item).or_default().clone()
        };
        lock.lock_owned().await
    }
}

/// Sorts the newest first.
fn key(id: DepositId) -> String {
    format!("{:032x}", !uuid::Uuid::from(id).as_u128())
}

/// Looking at deposits.
impl Ingest {
    fn rows(&self) -> Values<DepositInfo> {
        self.store.values("deposit")
    }

    pub(super) async fn find_deposit(&self, id: DepositId) -> Result<Option<DepositInfo>> {
        self.rows().get(&key(id)).await
    }

    pub(super) async fn known_deposit(&self, id: DepositId) -> Result<DepositInfo> {
        let deposit = self.find_deposit(id).await?;
        deposit.ok_or_else(|| Error::not_found(format!("there is no deposit {id}")))
    }

    pub(super) async fn save_deposit(&self, deposit: &DepositInfo) -> Result<()> {
        self.rows().set(&key(deposit.id), &DepositInfo { health: None, ..deposit.clone() }).await
    }

    pub(super) async fn forget_deposit(&self, id: DepositId) -> Result<()> {
        self.rows().remove(&key(id)).await
    }

    /// One deposit, as it is now, with its health.
    pub async fn deposit_info(&self, id: DepositId) -> Result<DepositInfo> {
        let mut deposit = self.known_deposit(id).await?;
        if deposit.status == DepositStatus::Archived {
            deposit.health = Some(match self.items.package_of(id).await? {
                Some(package) => self.items.health_with_kept(package).await?,
                None => Health::Lost,
            });
        }
        Ok(deposit)
    }

    /// The deposits of one contractor or of all, newest first, from the one that follows `after`.
    pub fn deposits(
        &self,
        contractor: Option<Contractor>,
        after: Option<DepositId>,
    ) -> BoxStream<'static, Result<DepositInfo>> {
        let all = self.rows().scan_after("", after.map(key)).map_ok(|(_, deposit)| deposit);
        all.try_filter(move |deposit| {
            std::future::ready(contractor.as_ref().is_none_or(|only| *only == deposit.contractor))
        })
        .boxed()
    }

    /// Waits for as long as this process runs the deposit, and gives it as it is then.
    pub async fn await_deposit(&self, id: DepositId) -> Result<DepositInfo> {
        let _ = self
            .parts
            .running
            .state
            .subscribe()
            .wait_for(|(running, _)| !running.contains(&id))
            .await;
        self.deposit_info(id).await
    }

    /// Waits until this process runs no deposit.
    pub async fn await_idle(&self) {
        let _ =
            self.parts.running.state.subscribe().wait_for(|(running, _)| running.is_empty()).await;
    }

    /// Breaks off the deposits that this process runs, for good. The next process resumes them.
    pub async fn stop(&self) {
        self.parts.running.state.send_modify(|(_, stopping)| *stopping = true);
        self.await_idle().await;
    }
}
