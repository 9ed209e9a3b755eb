//! Transactions. Each step is a record; a commit or rollback is first settled in the index.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::TryStreamExt;
use jiff::Timestamp;
use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

use super::Journal;
use crate::backend::Batch;
use crate::format::record::Record;
use crate::store::index::Index;
use crate::store::index::spaces::{
    DECISIONS, NODES, PARTS, Part, TRANSACTIONS, UNDECIDED, container_of_part,
};
use crate::store::lag;
use crate::store::notices::Notice;
use crate::store::settings::has_passed;
use crate::{Error, ErrorKind, Result, Transaction, TxId, TxState};

/// Transactions share this many locks, so that none needs memory of its own.
const LOCKS: usize = 256;

/// Who rolls back a transaction that nobody else did.
const EXPIRY: &str = "dal (expiry)";

/// Whether it was rolled back only because it lay idle. A transient one has lost its process instead.
pub(crate) fn has_expired_idle(row: &Transaction) -> bool {
    row.state == TxState::RolledBack && row.who == EXPIRY && !row.transient
}

/// How a transaction is begun.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BeginOptions {
    /// Roll it back at the next start-up if it is still open. For one whose id nobody else knows.
    pub transient: bool,
}

impl BeginOptions {
    /// A [transient](Self::transient) transaction.
    pub fn transient() -> Self {
        Self { transient: true }
    }
}

pub(crate) struct Transactions {
    journal: Arc<Journal>,
    /// Shared by a put while it is journaled, and held alone by a change of state.
    locks: Vec<Arc<RwLock<()>>>,
    /// Held alone while a rewrite moves objects between containers, so that none is counted twice.
    pub(crate) counting: RwLock<()>,
}

impl Transactions {
    pub(crate) fn new(journal: Arc<Journal>) -> Self {
        Self {
            journal,
            locks: (0..LOCKS).map(|_| Arc::default()).collect(),
            counting: RwLock::default(),
        }
    }

    fn index(&self) -> &Index {
        &self.journal.index
    }

    fn lock(&self, id: TxId) -> Arc<RwLock<()>> {
        self.locks[usize::from(id.as_bytes()[15]) % LOCKS].clone()
    }

    pub(crate) async fn begin(&self, options: BeginOptions, who: &str) -> Result<Transaction> {
        let journal = &self.journal;
        let transaction = Transaction {
            id: journal.ids.next(),
            state: TxState::Open,
            objects: 0,
            bytes: 0,
            time: journal.ids.now(),
            who: who.into(),
            node: journal.node,
            transient: options.transient,
        };
        journal.append(Record::Transaction(transaction.clone())).await.map(|()| transaction)
    }

    pub(super) async fn row(&self, id: TxId) -> Result<Transaction> {
        let row = self.index().get(TRANSACTIONS, id).await?;
        row.ok_or_else(|| Error::not_found(format!("there is no transaction {id}")))
    }

    /// The transaction, with what it holds so far if it is open.
    pub(crate) async fn get(&self, id: TxId) -> Result<Transaction> {
        let row = self.row(id).await?;
        if row.state != TxState::Open {
            return Ok(row);
        }
        let Part { objects, bytes, .. } = self.holdings(id).await?;
        Ok(Transaction { objects, bytes, ..row })
    }

    pub(crate) async fn undecided(&self) -> Result<Vec<Transaction>> {
        let rows = self.index().scan(UNDECIDED, "").and_then(|(_, id)| self.get(id));
        rows.try_collect().await
    }

    async fn holdings(&self, id: TxId) -> Result<Part> {
        let _unmoved = self.counting.read().await;
        let (mut parts, mut sum) = (self.index().scan(PARTS, id), Part::default());
        while let Some((_, part)) = parts.try_next().await? {
            sum.add(part);
        }
        Ok(sum)
    }

    /// The state of each transaction in `ids` that the index knows.
    pub(crate) async fn rows(&self, ids: Vec<TxId>) -> Result<BTreeMap<TxId, Transaction>> {
        let mut rows = BTreeMap::new();
        for id in ids.into_iter().collect::<std::collections::BTreeSet<_>>() {
            rows.extend(self.index().get(TRANSACTIONS, id).await?.map(|row| (id, row)));
        }
        Ok(rows)
    }

    /// Fails unless the transaction takes objects, and keeps it so while the guard lives.
    pub(super) async fn hold_open(&self, id: TxId) -> Result<OwnedRwLockReadGuard<()>> {
        let guard = self.lock(id).read_owned().await;
        let row = self.row(id).await?;
        self.require_owner(&row).await?;
        match self.index().get(DECISIONS, id).await?.unwrap_or(row).state {
            TxState::Open => Ok(guard),
            state => Err(conflict(id, state, "takes no more objects")),
        }
    }

    async fn is_ours(&self, row: &Transaction) -> Result<bool> {
        Ok(row.node == self.journal.node || self.index().get(NODES, row.node).await?.is_none())
    }

    pub(super) async fn require_owner(&self, row: &Transaction) -> Result<()> {
        match self.is_ours(row).await? {
            true => Ok(()),
            false => {
                let message = format!("transaction {} belongs to node {}", row.id, row.node);
                Err(Error::refused(message).for_node(row.node))
            }
        }
    }

    /// Moves a transaction to `goal`. Asking again for the state that it has changes nothing.
    pub(crate) async fn advance(&self, id: TxId, goal: TxState, who: &str) -> Result<Transaction> {
        let (row, guard) = self.take(id).await?;
        if row.state == goal {
            return Ok(row);
        }
        if row.state.is_decided() {
            return Err(conflict(id, row.state, "cannot change"));
        }
        self.require_owner(&row).await?;
        let held = self.holdings(id).await?;
        if goal != TxState::RolledBack && self.is_expired(&row, held.touched) {
            self.record(row, TxState::RolledBack, held, EXPIRY, guard).await?;
            return Err(conflict(id, TxState::RolledBack, "had expired"));
        }
        if goal == TxState::Committed
            && row.state == TxState::Prepared
            && held.objects < row.objects
        {
            return Err(Error::corrupt(format!(
                "transaction {id} was prepared with {} objects, and only {} are left: \
                 commit it in a copy of the store that has the rest, or roll it back",
                row.objects, held.objects
            )));
        }
        // A transient one was begun by this process, so no restore has come between.
        if goal != TxState::RolledBack && (row.node != self.journal.node || !row.transient) {
            self.require_objects_here(id).await?;
        }
        self.record(row, goal, held, who, guard).await
    }

    /// A transaction can only be committed by whoever has its objects: they may be in the staging of
    /// a node that was given up, or in one that was restored without them.
    async fn require_objects_here(&self, id: TxId) -> Result<()> {
        let _unmoved = self.counting.read().await;
        let mut parts = self.index().scan(PARTS, id);
        while let Some((key, _)) = parts.try_next().await? {
            let row = self.index().known_container(container_of_part(&key)).await?;
            if row.is_staged() && row.node != self.journal.node {
                return Err(Error::refused(format!(
                    "the objects of transaction {id} are only in the staging of node {}: bring it back, or roll back",
                    row.node
                )));
            }
            if row.is_staged() && !self.journal.staging.has_all_of(&row).await? {
                return Err(Error::corrupt(format!(
                    "objects of transaction {id} are missing from staging, with container {}: \
                     put that back and run `dal rebuild`, or roll back",
                    row.id
                )));
            }
        }
        Ok(())
    }

    /// The transaction, locked, once every earlier put and decision in it has its outcome.
    async fn take(&self, id: TxId) -> Result<(Transaction, Arc<OwnedRwLockWriteGuard<()>>)> {
        let guard = Arc::new(self.lock(id).write_owned().await);
        self.journal.settle().await?;
        if let Some(decision) = self.index().get(DECISIONS, id).await? {
            self.journal
                .enqueue(Record::Transaction(decision), None, Box::new(guard.clone()))
                .await?;
        }
        Ok((self.row(id).await?, guard))
    }

    async fn record(
        &self,
        row: Transaction,
        state: TxState,
        held: Part,
        who: &str,
        guard: Arc<OwnedRwLockWriteGuard<()>>,
    ) -> Result<Transaction> {
        let (id, time) = (row.id, self.journal.ids.now());
        let record = Transaction {
            state,
            objects: held.objects,
            bytes: held.bytes,
            time,
            who: who.into(),
            ..row
        };
        if state.is_decided() {
            // Durable first: if the journal write fails halfway, the other outcome is ruled out.
            let decision =
                Batch::durable().only_if(DECISIONS.absent(id)).with(DECISIONS.set(id, &record));
            self.index().apply(decision).await?;
        }
        match self.journal.enqueue(Record::Transaction(record.clone()), None, Box::new(guard)).await
        {
            Err(error) if state.is_decided() => Err(error.context(format_args!(
                "transaction {id} will be {state} once staging can be written"
            ))),
            Err(error) => Err(error),
            Ok(_) => {
                self.journal.notices.send(Notice::Transaction(id, state));
                Ok(record)
            }
        }
    }

    fn is_expired(&self, row: &Transaction, touched: Timestamp) -> bool {
        let (idle, now) = (self.journal.settings.expire_after, self.journal.ids.now());
        row.state == TxState::Open && has_passed(idle, touched.max(row.time), now)
    }

    /// Journals decisions that a crash left, and rolls back what has expired. At start-up,
    /// transient transactions have too. Gives those that it rolled back.
    pub(crate) async fn expire(&self, at_start: bool) -> Result<Vec<Transaction>> {
        let mut expired = Vec::new();
        // A commit may be among what the index has not seen.
        if lag::noted(self.index()).await?.is_some() {
            return Ok(expired);
        }
        for listed in self.undecided().await? {
            let decided = self.index().get(DECISIONS, listed.id).await?.is_some();
            if !self.is_ours(&listed).await? || listed.state != TxState::Open && !decided {
                continue;
            }
            let (row, guard) = self.take(listed.id).await?;
            let held = self.holdings(row.id).await?;
            let orphaned = at_start && row.transient && row.state == TxState::Open;
            if orphaned || self.is_expired(&row, held.touched) {
                expired.push(self.record(row, TxState::RolledBack, held, EXPIRY, guard).await?);
            }
        }
        Ok(expired)
    }
}

fn conflict(id: TxId, state: TxState, consequence: &str) -> Error {
    let state = state.as_str().replace('_', " ");
    Error::new(ErrorKind::Conflict, format!("transaction {id} is {state}, and {consequence}"))
}
