//! The steps of a transaction.

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::{Concern, Observer, Repository, Result, Transaction, TxId};

arguments! {
    /// The transactions that are open or prepared.
    ListTransactions {}
}

#[async_trait]
impl Operation for ListTransactions {
    type Report = ();
    type Outcome = Vec<Transaction>;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(
        self,
        repository: &Repository,
        _: &Observer<()>,
    ) -> Result<Vec<Transaction>> {
        repository.transactions().await
    }
}

arguments! {
    /// One transaction, in any state.
    GetTransaction {
        /// The transaction.
        id: TxId,
    }
}

#[async_trait]
impl Operation for GetTransaction {
    type Report = ();
    type Outcome = Transaction;

    fn concern(&self) -> Concern {
        Concern::Transaction(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Transaction> {
        repository.store().transaction(self.id).await
    }
}

arguments! {
    /// Ends the adding of objects. The transaction then never expires.
    Prepare {
        /// The transaction.
        id: TxId,
    }
}

#[async_trait]
impl Operation for Prepare {
    type Report = ();
    type Outcome = Transaction;

    fn concern(&self) -> Concern {
        Concern::Transaction(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Transaction> {
        repository.store().prepare(self.id).await
    }
}

arguments! {
    /// Makes a transaction's objects permanent. Safe to repeat.
    Commit {
        /// The transaction.
        id: TxId,
    }
}

#[async_trait]
impl Operation for Commit {
    type Report = ();
    type Outcome = Transaction;

    fn concern(&self) -> Concern {
        Concern::Transaction(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Transaction> {
        repository.store().commit(self.id).await
    }
}

arguments! {
    /// Discards a transaction's objects. Safe to repeat.
    Rollback {
        /// The transaction.
        id: TxId,
    }
}

#[async_trait]
impl Operation for Rollback {
    type Report = ();
    type Outcome = Transaction;

    fn concern(&self) -> Concern {
        Concern::Transaction(self.id)
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Transaction> {
        repository.store().rollback(self.id).await
    }
}
