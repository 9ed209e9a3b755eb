//! The store's methods that write.

use bytes::Bytes;

use crate::backend::{ByteStream, stream_of};
use crate::{BeginOptions, Object, PutOptions, Result, Store, Transaction, TxId, TxState};

/// Writing.
impl Store {
    /// Stores a stream of bytes. Once this returns they survive a crash or a power cut.
    ///
    /// If `body` yields an error, or the caller gives up while it is being read, nothing is stored.
    pub async fn put(&self, body: ByteStream, options: PutOptions) -> Result<Object> {
        self.parts.ready_to_write().await?;
        self.parts.putter.put(body, options, None, &self.who).await
    }

    /// Stores bytes that are in memory.
    pub async fn put_bytes(&self, bytes: impl Into<Bytes>, options: PutOptions) -> Result<Object> {
        let bytes = bytes.into();
        let size = options.size.or(Some(bytes.len() as u64));
        self.put(stream_of(bytes), PutOptions { size, ..options }).await
    }

    /// Begins a transaction. Any process that opens the store can go on with it by its id.
    pub async fn begin(&self) -> Result<Transaction> {
        self.begin_with(BeginOptions::default()).await
    }

    /// Begins a transaction, with options.
    pub async fn begin_with(&self, options: BeginOptions) -> Result<Transaction> {
        self.parts.ready_to_write().await?;
        self.parts.transactions.begin(options, &self.who).await
    }

    /// Ends the adding of objects. The transaction then waits for its decision, and never expires.
    pub async fn prepare(&self, tx: TxId) -> Result<Transaction> {
        self.advance(tx, TxState::Prepared).await
    }

    /// Makes all of a transaction's objects permanent at once. Safe to repeat.
    pub async fn commit(&self, tx: TxId) -> Result<Transaction> {
        self.advance(tx, TxState::Committed).await
    }

    /// Discards a transaction's objects. Their bytes never reach a tier. Safe to repeat.
    pub async fn rollback(&self, tx: TxId) -> Result<Transaction> {
        self.advance(tx, TxState::RolledBack).await
    }

    /// Rolls back this node's transactions that have been idle too long, and gives them.
    pub async fn expire_transactions(&self) -> Result<Vec<Transaction>> {
        self.parts.ready_to_write().await?;
        self.parts.transactions.expire(false).await
    }

    /// Forgets the [idempotency keys](PutOptions::idempotency_key) that are more than a day old.
    pub async fn expire_idempotency_keys(&self) -> Result<()> {
        self.parts.ready_to_write().await?;
        self.parts.putter.repeats.forget_old_attempts().await
    }

    async fn advance(&self, tx: TxId, goal: TxState) -> Result<Transaction> {
        self.parts.ready_to_write().await?;
        self.parts.transactions.advance(tx, goal, &self.who).await
    }
}
