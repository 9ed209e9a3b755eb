//! Starting, retrying and deleting deposits, so that none is ever run twice at a time.

use super::{DepositId, DepositInfo, DepositStatus};
use crate::ingest::Ingest;
use crate::{Error, Result};

/// A deposit's place among those that this process runs.
struct Turn(Ingest, DepositId);

impl Turn {
    /// `None` if it runs already, or if the process is stopping.
    fn take(ingest: &Ingest, id: DepositId) -> Option<Self> {
        let taken = ingest
            .parts
            .running
            .state
            .send_if_modified(|(running, stopping)| !*stopping && running.insert(id));
        taken.then(|| Self(ingest.clone(), id))
    }

    fn or_refuse(ingest: &Ingest, id: DepositId) -> Result<Self> {
        Self::take(ingest, id).ok_or_else(|| Error::refused(format!("deposit {id} is under way")))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.parts.running.state.send_if_modified(|(running, _)| running.remove(&self.1));
    }
}

/// Running deposits.
impl Ingest {
    /// Hands a deposit to the bootstrap, unless it has ended or runs already.
    pub(crate) async fn start(&self, id: DepositId) -> Result<()> {
        match Turn::take(self, id) {
            Some(turn) => self.launch(turn).await,
            None => Ok(()),
        }
    }

    async fn launch(&self, turn: Turn) -> Result<()> {
        let sip = self.sip(turn.1).await?;
        if sip.deposit.is_completed() {
            return Ok(());
        }
        let (mut own, mut state) = (sip.clone(), self.parts.running.state.subscribe());
        let run = async move {
            tokio::select! {
                biased;
                () = async { drop(state.wait_for(|(_, stopping)| *stopping).await) } => {}
                outcome = own.run() => if let Err(error) = outcome {
                    tracing::warn!("deposit {} will be resumed: {error}", turn.1);
                },
            }
            drop(turn);
        };
        self.parts.bootstrap.start(&sip, Box::pin(run)).await;
        Ok(())
    }

    async fn own_deposit(&self, id: DepositId) -> Result<DepositInfo> {
        let deposit = self.known_deposit(id).await?;
        match self.store.is_other_node(deposit.node).await? {
            true => Err(Error::unreachable(format!(
                "deposit {id} is in the work area of node {}",
                deposit.node
            ))
            .for_node(deposit.node)),
            false => Ok(deposit),
        }
    }

    /// Starts a failed deposit afresh from its submission. Any other goes on from where it is.
    pub async fn retry_deposit(&self, id: DepositId) -> Result<DepositInfo> {
        let mut deposit = self.own_deposit(id).await?;
        if deposit.size.is_none() {
            return self.take_submitted(&deposit).await;
        }
        if let Some(turn) = Turn::take(self, id) {
            deposit = self.known_deposit(id).await?;
            if deposit.status == DepositStatus::Failed {
                self.clear_unpacked(id).await?;
                deposit.restart();
                deposit.node = self.store.node();
                self.save_deposit(&deposit).await?;
            }
            self.launch(turn).await?;
        }
        self.known_deposit(id).await
    }

    /// Forgets a deposit that has ended, with any submission that it keeps. The archive does not change.
    pub async fn delete_deposit(&self, id: DepositId) -> Result<DepositInfo> {
        self.own_deposit(id).await?;
        let (_turn, deposit) = (Turn::or_refuse(self, id)?, self.known_deposit(id).await?);
        if !deposit.is_completed() && deposit.size.is_some() {
            return Err(Error::refused(format!(
                "deposit {id} has not ended: run `dal deposit retry {id}`"
            )));
        }
        self.clear_work_area(id).await?;
        self.forget_deposit(id).await.map(|()| deposit)
    }
}
