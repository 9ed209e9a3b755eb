//! The two traits under the archive. They keep what they are given, and understand none of it.

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;

use crate::{Error, Result};

/// Opaque blobs by entity id. An id is any line of text of up to 2,000 bytes.
#[async_trait]
pub trait EntityStore: Send + Sync + 'static {
    /// Stores blobs, durably. An id always comes with the same blob, so a retry is safe.
    ///
    /// A failure may leave any of them stored, each whole or not at all.
    async fn put(&self, blobs: Vec<(String, Bytes)>) -> Result<()>;

    /// One blob. Safe to retry.
    async fn get(&self, id: &str) -> Result<Option<Bytes>>;

    /// Deletes the blobs of a purged item, durably. One that is not there is no error.
    ///
    /// The default refuses, and the purge then warns that they remain.
    async fn remove(&self, ids: &[String]) -> Result<()> {
        let _ = ids;
        Err(Error::refused("this kind of store deletes nothing"))
    }
}

/// One thing that is known of an entity.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Pair {
    /// The entity's id. It need not be stored, since a link may come before its target.
    pub entity: String,
    /// A short word of letters and `-`.
    pub key: String,
    /// One line of text.
    pub value: String,
}

impl Pair {
    /// A pair.
    pub fn new(entity: impl Into<String>, key: impl Into<String>, value: impl ToString) -> Self {
        Self { entity: entity.into(), key: key.into(), value: value.to_string() }
    }
}

/// Key-value pairs by entity id. A key may have many values, and only a purge takes any back.
///
/// A read-only view of another system may ignore what is appended.
#[async_trait]
pub trait MetadataStore: Send + Sync + 'static {
    /// Adds pairs, durably. A failure may leave any of them added, and a retry is safe.
    async fn append(&self, pairs: Vec<Pair>) -> Result<()>;

    /// The values of one key, in any order. One that was added twice may come twice.
    fn read(&self, entity: &str, key: &str) -> BoxStream<'_, Result<String>>;

    /// The entities whose [`TYPE`](super::TYPE) is `kind`, each once, in any order that stays the
    /// same. With `after`, only those that follow that entity.
    fn list(&self, kind: &str, after: Option<&str>) -> BoxStream<'_, Result<String>>;

    /// Deletes every pair of the entities of a purged item, durably. One with none is no error.
    ///
    /// The default refuses, and the purge then warns that they remain.
    async fn remove(&self, entities: &[String]) -> Result<()> {
        let _ = entities;
        Err(Error::refused("this kind of store deletes nothing"))
    }
}
