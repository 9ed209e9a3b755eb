//! The embedded index: one file, and no service to run.

mod damage;
mod database;
mod encoding;
mod inspection;
mod overlay;
mod panics;
mod recent;
mod scratch;
mod tables;
mod verified;

use std::{path::PathBuf, sync::Arc};

use dal_core::backend::disk::blocking;
use dal_core::backend::{Batch, IndexStore, NameQuery, ValueQuery, async_trait};
use dal_core::{
    Check, CheckId, Container, ContainerId, CurrentContainer, NodeId, Object, ObjectId, Result,
    Subject,
};
use database::Database;
use encoding::{decode_json, subject_key, text_key};
pub use panics::is_catching_panics;
use recent::Recent;
pub use scratch::scratch_index;
use tables::{BY_CONTAINER, BY_NAME, CHECKS, CONTAINERS, CURRENT, Reader, VALUES};

/// An index in a redb file, which one process has open at a time.
///
/// On a full or read-only disk it still opens: changes then stay in memory, and durable ones fail.
///
/// Every page is checked as it is read. A call that meets damage fails with
/// [`Corrupt`](dal_core::ErrorKind::Corrupt), and [`salvage`](IndexStore::salvage) sets the file aside.
pub struct RedbIndex {
    database: Arc<Database>,
    recent: Recent,
}

impl RedbIndex {
    /// The index in the file `path`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { database: Arc::new(Database::new(path.into())), recent: Recent::default() }
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Database) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let database = self.database.clone();
        blocking(move || work(&database)).await
    }

    async fn scan<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Reader) -> tables::Outcome<T> + Send + 'static,
    ) -> Result<T> {
        self.run(|database| database.read(work)).await
    }
}

// A single row is read, and a quick batch applied, on the caller's thread, which takes less time
// than handing the work to another.
#[async_trait]
impl IndexStore for RedbIndex {
    async fn prepare(&self) -> Result<()> {
        self.run(|database| database.create().and_then(|()| database.connect())).await
    }

    async fn salvage(&self) -> Result<()> {
        self.run(Database::set_aside_if_damaged).await?;
        self.prepare().await
    }

    async fn connect(&self) -> Result<()> {
        self.run(Database::connect).await
    }

    fn is_connected(&self) -> bool {
        self.database.is_connected()
    }

    async fn disconnect(&self) {
        // A failure loses only rows that the next start-up replays.
        let _ = self.run(Database::disconnect).await;
    }

    async fn apply(&self, batch: Batch) -> Result<()> {
        if self.database.is_quick(&batch) {
            return self.database.apply(batch);
        }
        self.run(move |database| database.apply(batch)).await
    }

    async fn object(&self, id: ObjectId) -> Result<Option<Object>> {
        self.database.read(|reader| reader.object(id))
    }

    async fn objects_by_name(&self, query: NameQuery) -> Result<Vec<Object>> {
        let after = query.after.map(|(name, id)| text_key(name.as_str(), id.as_bytes()));
        self.scan(move |reader| {
            reader.objects_listed(BY_NAME, query.prefix.as_bytes(), after, query.limit)
        })
        .await
    }

    async fn objects_in(
        &self,
        container: ContainerId,
        after: Option<ObjectId>,
        limit: usize,
    ) -> Result<Vec<Object>> {
        let after = after.map(|id| [*container.as_bytes(), *id.as_bytes()].concat());
        self.scan(move |reader| {
            reader.objects_listed(BY_CONTAINER, container.as_bytes(), after, limit)
        })
        .await
    }

    async fn container(&self, id: ContainerId) -> Result<Option<Container>> {
        let decode = |key: &[u8], row: &[u8]| self.recent.decode(key, row);
        self.database.read(|reader| reader.get(CONTAINERS, id.as_bytes(), decode))
    }

    async fn containers(&self, after: Option<ContainerId>, limit: usize) -> Result<Vec<Container>> {
        let after = after.map(|id| id.as_bytes().to_vec());
        self.scan(move |reader| reader.page(CONTAINERS, &[], after, limit, decode_json)).await
    }

    async fn current_containers(&self, node: NodeId) -> Result<Vec<CurrentContainer>> {
        self.scan(move |reader| {
            reader.page(CURRENT, node.as_bytes(), None, usize::MAX, decode_json)
        })
        .await
    }

    async fn checks(
        &self,
        subject: Subject,
        after: Option<CheckId>,
        limit: usize,
    ) -> Result<Vec<Check>> {
        let prefix = subject_key(subject);
        let after = after.map(|id| [&prefix, &id.as_bytes()[..]].concat());
        self.scan(move |reader| reader.page(CHECKS, &prefix, after, limit, decode_json)).await
    }

    async fn value(&self, space: &str, key: &str) -> Result<Option<Vec<u8>>> {
        let row = self.database.read(|reader| {
            reader.get(VALUES, &text_key(space, key.as_bytes()), encoding::decode_value)
        })?;
        Ok(row.map(|(_, value)| value))
    }

    async fn values(&self, query: ValueQuery) -> Result<Vec<(String, Vec<u8>)>> {
        let prefix = text_key(&query.space, query.prefix.as_bytes());
        let after = query.after.map(|key| text_key(&query.space, key.as_bytes()));
        self.scan(move |reader| {
            reader.page(VALUES, &prefix, after, query.limit, encoding::decode_value)
        })
        .await
    }
}
