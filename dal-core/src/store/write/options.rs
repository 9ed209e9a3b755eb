//! What a put is asked to do, and the limits on that.

use jiff::Timestamp;

use crate::model::amendment;
use crate::{Digest, Error, Metadata, Name, Object, Result, TxId};

/// What is said of an object as it is put.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PutOptions {
    /// Its name, which must not be empty.
    pub name: Name,
    /// The open transaction that it joins. With none, it is committed at once.
    pub tx: Option<TxId>,
    /// Its length, if known. A body of any other length stores nothing.
    pub size: Option<u64>,
    /// Its SHA-256, if known. A body with any other stores nothing.
    pub sha256: Option<Digest>,
    /// The modification time of the file that it comes from.
    pub modified: Option<Timestamp>,
    /// That file's permission bits.
    pub mode: Option<crate::Mode>,
    /// Its metadata.
    pub meta: Metadata,
    /// Makes the put safe to repeat: for at least a day, another by the same caller with the same
    /// key stores nothing and gives the first one's object. It fails if its name or bytes differ.
    pub idempotency_key: Option<String>,
    /// The body itself ends in an error unless it has `sha256`, so that is not taken again.
    pub(crate) proves_itself: bool,
}

impl PutOptions {
    /// Just a name.
    pub fn new(name: Name) -> Self {
        let (tx, size, sha256, modified, mode, meta, idempotency_key) = Default::default();
        Self { name, tx, size, sha256, modified, mode, meta, idempotency_key, proves_itself: false }
    }

    /// Puts it in a transaction.
    #[must_use]
    pub fn in_tx(self, tx: TxId) -> Self {
        Self { tx: Some(tx), ..self }
    }

    pub(super) fn validate(&self) -> Result<()> {
        if self.name.as_str().is_empty() {
            return Err(Error::invalid("an object needs a name"));
        }
        amendment::require_valid(&self.meta)?;
        within_limit(self.size.unwrap_or(0))
    }
}

pub(super) fn within_limit(size: u64) -> Result<()> {
    if size > Object::MAX_SIZE {
        return Err(Error::invalid("an object cannot be larger than 4 TiB"));
    }
    Ok(())
}
