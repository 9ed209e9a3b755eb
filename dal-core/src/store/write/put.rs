//! Putting an object: checking what was asked, and choosing the way in.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use tokio::sync::{Semaphore, oneshot};

use super::group::Held;
use super::options::{PutOptions, within_limit};
use super::repeat::{Repeats, Turn, require_same};
use super::room::Promise;
use super::{Journal, Transactions};
use crate::backend::ByteStream;
use crate::format::cursor::Cursor;
use crate::format::object::{BLOCK, Measure};
use crate::format::record::Record;
use crate::model::amendment;
use crate::{Digest, Error, Metadata, Object, Packing, Result, TxId};

/// The most objects of over one block that can arrive at once. Each has a lane or a file open.
const MAX_UPLOADS: usize = 256;

/// Adds to an object's metadata what is known only once its bytes have passed.
pub(crate) type Describe = Box<dyn FnOnce(&mut Metadata) + Send + Sync>;

/// An object on its way in.
pub(super) struct Upload {
    /// All that is known before the bytes are.
    pub(super) object: Object,
    pub(super) size: Option<u64>,
    sha256: Option<Digest>,
    describe: Option<Describe>,
    pub(super) measure: Measure,
}

impl Upload {
    /// Measures the next block, and fails as soon as there are too many bytes.
    pub(super) fn push(&mut self, block: &[u8]) -> Result<()> {
        self.measure.push(block);
        match self.size {
            Some(stated) if self.measure.size() > stated => {
                Err(Error::invalid(format!("there are more bytes than the {stated} stated")))
            }
            _ => within_limit(self.measure.size()),
        }
    }

    /// The object, with no place yet, and its block table, if its bytes are what was stated.
    pub(super) fn finish(mut self, now: Timestamp) -> Result<(Object, Bytes)> {
        let found = self.measure.finish();
        if let Some(stated) = self.size.filter(|&stated| stated != found.size) {
            return Err(Error::invalid(format!(
                "there are {} bytes, not the {stated} stated",
                found.size
            )));
        }
        if let Some(stated) = self.sha256.filter(|&stated| stated != found.sha256) {
            return Err(Error::wrong_digest("SHA-256", found.sha256, stated));
        }
        if let Some(describe) = self.describe {
            describe(&mut self.object.meta);
            amendment::require_valid(&self.object.meta)?;
        }
        let object = Object {
            size: found.size,
            sha256: found.sha256,
            xxh3: found.xxh3,
            stored: now,
            ..self.object
        };
        Ok((object, found.table))
    }
}

/// An upload's bytes, which end in an error if its caller has gone.
pub(super) struct Body {
    first: Option<Bytes>,
    /// The room for the first block, until that is written.
    promise: Option<Promise>,
    rest: Cursor,
    caller: oneshot::Receiver<()>,
}

impl Body {
    /// Empty at the end.
    pub(super) async fn next_block(&mut self) -> Result<Bytes> {
        if let Some(first) = self.first.take() {
            return Ok(first);
        }
        self.promise = None;
        tokio::select! {
            biased;
            _ = &mut self.caller => Err(Error::other("the upload was abandoned")),
            block = self.rest.take(BLOCK) => block,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Putter {
    pub(super) journal: Arc<Journal>,
    transactions: Arc<Transactions>,
    uploads: Arc<Semaphore>,
    pub(crate) repeats: Repeats,
}

impl Putter {
    pub(crate) fn new(journal: Arc<Journal>, transactions: Arc<Transactions>) -> Self {
        let uploads = Arc::new(Semaphore::new(MAX_UPLOADS));
        let repeats = Repeats::new(journal.clone());
        Self { journal, transactions, uploads, repeats }
    }

    /// Fails, and names the node, if the put is another node's to make.
    pub(crate) async fn require_here(&self, options: &PutOptions, who: &str) -> Result<()> {
        if let Some(tx) = options.tx {
            self.transactions.require_owner(&self.transactions.row(tx).await?).await?;
        }
        self.repeats.require_attempt_here(options, who).await
    }

    pub(crate) async fn put(
        &self,
        body: ByteStream,
        options: PutOptions,
        describe: Option<Describe>,
        who: &str,
    ) -> Result<Object> {
        options.validate()?;
        let id = self.journal.ids.next();
        let claim = match self.repeats.claim(&options, id, who).await? {
            Turn::First(claim) => claim,
            Turn::Repeat(object) => {
                return Box::pin(require_same(*object, body, &options)).await;
            }
        };
        let measure = Measure::new(id, options.sha256.filter(|_| options.proves_itself));
        let PutOptions { name, tx, size, sha256, modified, mode, meta, .. } = options;
        let object =
            Object { id, name, tx, modified, mode, meta, who: who.into(), ..Object::default() };
        let mut upload = Upload { object, size, sha256, describe, measure };

        let mut rest = Cursor::new(body, 0);
        let first = rest.take(BLOCK).await?;
        let large = rest.has_more().await?;
        let packing = self.journal.settings.packing;
        if !large && packing == Packing::Direct {
            upload.push(&first)?;
            let (object, _) = upload.finish(self.journal.ids.now())?;
            return self.journal_object(object, Some(first), claim).await;
        }

        let promise = Some(self.journal.promise(first.len() as u64));
        self.journal.require_room(size.unwrap_or(0).saturating_sub(first.len() as u64)).await?;
        drop(self.admit(tx).await?);
        let busy = |_| {
            Error::refused(format!("{MAX_UPLOADS} large objects are arriving already: try again"))
        };
        let permit =
            large.then(|| self.uploads.clone().try_acquire_owned()).transpose().map_err(busy)?;
        // A task of its own, so that a caller who gives up never leaves a write half done.
        let (_here, caller) = oneshot::channel();
        let (this, body) = (self.clone(), Body { first: Some(first), promise, rest, caller });
        let task = tokio::spawn(async move {
            let _held = (permit, claim);
            match packing {
                Packing::Direct => this.stream(upload, body).await,
                Packing::Deferred => this.land_loose(upload, body).await,
            }
        });
        task.await?
    }

    /// Keeps the transaction open for as long as the result is held.
    pub(super) async fn admit(&self, tx: Option<TxId>) -> Result<Held> {
        Ok(match tx {
            Some(tx) => Box::new(self.transactions.hold_open(tx).await?),
            None => Box::new(()),
        })
    }

    /// Sends an object's record, with its bytes unless it is loose, through the group commit.
    pub(super) async fn journal_object(
        &self,
        object: Object,
        payload: Option<Bytes>,
        also_held: impl Send + Sync + 'static,
    ) -> Result<Object> {
        let held = Box::new((self.admit(object.tx).await?, also_held));
        match self.journal.enqueue(Record::Object(object), payload, held).await? {
            Record::Object(object) => Ok(object),
            _ => Err(Error::other("the journal answered with another record")),
        }
    }
}
