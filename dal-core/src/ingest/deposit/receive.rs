//! Submissions in the work area: how they get there, and how they are found again.
//!
//! One arrives in `incoming/<node>/<id>`, and is renamed to `deposits/<id>` once it is whole. That
//! folder describes itself, so a deposit that was acknowledged outlasts even the index.

use std::path::PathBuf;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{DepositId, DepositInfo, DepositOptions, DepositStatus};
use crate::backend::ByteStream;
use crate::ingest::disk::{self, blocking};
use crate::ingest::{Ingest, SipRef};
use crate::{Digest, Error, Result};

pub(crate) const SUBMISSION: &str = "submission";
const DESCRIPTION: &str = "deposit.json";

/// A deposit as it arrived.
#[derive(Serialize, Deserialize)]
pub(crate) struct Arrived {
    deposit: DepositInfo,
    /// The uploads that it refers to.
    pub(crate) uploads: Vec<Digest>,
}

/// Making deposits.
impl Ingest {
    /// Takes a submission, and starts its ingest. Once this returns, the submission survives a crash.
    ///
    /// The very submission that a crash interrupted is not deposited twice: that deposit is given.
    pub async fn deposit(
        &self,
        content: ByteStream,
        options: DepositOptions,
    ) -> Result<DepositInfo> {
        let Some(manager) = self.parts.managers.get(&options.packaging) else {
            let known: Vec<_> = self.parts.managers.keys().map(String::as_str).collect();
            return Err(Error::invalid(format!(
                "the packaging {:?} is not one of: {}",
                options.packaging,
                known.join(", ")
            )));
        };
        self.areas().check()?;
        let options = options.checked()?;
        self.require_may_join(&options).await?;
        let deposit = manager.deposit(self, content, options).await?;
        self.start(deposit.id).await?;
        self.known_deposit(deposit.id).await
    }

    /// Takes a submission into the work area, and does not start its ingest.
    pub async fn receive(
        &self,
        content: ByteStream,
        options: DepositOptions,
    ) -> Result<DepositInfo> {
        self.take_in(self.store.new_id(), content, options, Vec::new()).await
    }

    pub(crate) async fn take_in(
        &self,
        id: DepositId,
        content: ByteStream,
        options: DepositOptions,
        uploads: Vec<Digest>,
    ) -> Result<DepositInfo> {
        let interrupted = self.take_up().await?;
        self.store.require_writable().await?;
        let mut deposit = DepositInfo::new(id, options.checked()?, &self.store);
        let draft = Draft(self.incoming().join(id.to_string()));
        let (size, sha256) = disk::receive(content, draft.0.join(SUBMISSION))
            .await
            .map_err(|error| error.context("receiving the submission"))?;
        if let Some(stated) = deposit.sha256.filter(|&stated| stated != sha256) {
            return Err(Error::wrong_digest("SHA-256", sha256, stated));
        }
        (deposit.size, deposit.options.sha256) = (Some(size), Some(sha256));
        let essence = |one: &DepositInfo| serde_json::json!(one.options);
        let earlier = interrupted
            .lock()
            .extract_if(.., |earlier| essence(earlier) == essence(&deposit))
            .next();
        if let Some(earlier) = earlier
            && let Some(earlier) = self.if_still_good(earlier.id).await?
        {
            return Ok(earlier);
        }
        let (receipt, folder) = (
            serde_json::json!(Arrived { deposit: deposit.clone(), uploads }).to_string(),
            self.folder_of(id),
        );
        blocking(move || {
            disk::replace(&draft.0.join(DESCRIPTION), receipt.as_bytes())
                .and_then(|()| disk::rename(&draft.0, &folder))
        })
        .await?;
        if let Err(error) = self.save_deposit(&deposit).await {
            // Its sender is told that it failed, and will send it again.
            let _ = self.clear_work_area(id).await;
            return Err(error);
        }
        Ok(deposit)
    }

    /// An earlier deposit, if it is under way or made its item's newest package. Otherwise the same
    /// submission would do something new.
    async fn if_still_good(&self, id: DepositId) -> Result<Option<DepositInfo>> {
        let Some(deposit) = self.find_deposit(id).await? else { return Ok(None) };
        let is_good = match deposit.item {
            Some(item) => {
                self.items.newest_package(item).await?.is_some_and(|newest| newest.deposit == id)
                    && self.items.purged_files(item).await?.is_empty()
            }
            None => !deposit.is_completed(),
        };
        Ok(is_good.then_some(deposit))
    }

    fn incoming(&self) -> PathBuf {
        self.areas().work.join(format!("incoming/{}", self.store.node()))
    }

    fn folder_of(&self, id: DepositId) -> PathBuf {
        self.areas().work.join(format!("deposits/{id}"))
    }

    /// The way to a deposit's SIP, for running a service alone.
    pub async fn sip(&self, id: DepositId) -> Result<SipRef> {
        let deposit = self.known_deposit(id).await?;
        let ingest = self.acting_as(&deposit.who);
        Ok(SipRef { ingest, folder: self.folder_of(id), deposit, handed_on: None })
    }

    pub(crate) async fn receipt(&self, id: DepositId) -> Result<Option<Arrived>> {
        let path = self.folder_of(id).join(DESCRIPTION);
        let damaged =
            |error| Error::other(format!("the {DESCRIPTION} of deposit {id} is damaged: {error}"));
        blocking(move || disk::read(&path))
            .await?
            .map(|json| serde_json::from_slice(&json).map_err(damaged))
            .transpose()
    }

    /// The deposits that have a submission in the work area. One that the index lacks is as it arrived.
    pub(crate) async fn in_work_area(&self) -> Result<Vec<(DepositInfo, Arrived)>> {
        let (folder, mut found) = (self.areas().work.join("deposits"), Vec::new());
        for id in blocking(move || disk::entries(&folder))
            .await?
            .iter()
            .filter_map(|path| disk::named(path))
        {
            match self.receipt(id).await {
                Ok(Some(receipt)) => found.push((
                    self.find_deposit(id).await?.unwrap_or(receipt.deposit.clone()),
                    receipt,
                )),
                Ok(None) => {}
                Err(error) => tracing::warn!("{error}"),
            }
        }
        Ok(found)
    }

    /// Once in a process: clears away what never arrived, and gives the index the deposits that it lacks.
    pub(crate) async fn take_up(&self) -> Result<&Mutex<Vec<DepositInfo>>> {
        let take_up = async || {
            let (incoming, mut interrupted) = (self.incoming(), Vec::new());
            blocking(move || disk::remove(&incoming)).await?;
            for (mut deposit, _) in self.in_work_area().await? {
                if deposit.status == DepositStatus::Archived {
                    self.clear_work_area(deposit.id).await?;
                } else if !deposit.is_completed() && !self.store.is_other_node(deposit.node).await?
                {
                    deposit.node = self.store.node();
                    self.save_deposit(&deposit).await?;
                    interrupted.push(deposit);
                }
            }
            Ok(Mutex::new(interrupted))
        };
        self.parts.running.interrupted.get_or_try_init(take_up).await
    }

    /// Gives the index the deposits that only the work area knows, as after a rebuild. It starts none.
    pub async fn recall_deposits(&self) -> Result<()> {
        self.take_up().await.map(drop)
    }

    /// Starts this node's deposits that a crash interrupted, or that wait for another try.
    pub async fn resume(&self) -> Result<()> {
        self.take_up().await?;
        for (deposit, _) in self.in_work_area().await? {
            if deposit.node == self.store.node() && self.find_deposit(deposit.id).await?.is_some() {
                self.start(deposit.id).await?;
            }
        }
        Ok(())
    }

    /// Removes what the services made, and keeps the submission.
    pub(super) async fn clear_unpacked(&self, id: DepositId) -> Result<()> {
        let data = self.folder_of(id).join("data");
        self.parts.sips.remove(id).await?;
        blocking(move || disk::remove(&data)).await
    }

    pub(crate) async fn clear_work_area(&self, id: DepositId) -> Result<()> {
        let (folder, leaving) = (self.folder_of(id), self.incoming().join(format!("{id}.gone")));
        self.parts.sips.remove(id).await?;
        // Renamed first, so that what a crash leaves is no deposit.
        blocking(move || {
            if folder.exists() {
                disk::rename(&folder, &leaving).and_then(|()| disk::remove(&leaving))
            } else {
                Ok(())
            }
        })
        .await
    }
}

/// A folder that is removed unless it was renamed, also when its upload is abandoned.
struct Draft(PathBuf);

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}
