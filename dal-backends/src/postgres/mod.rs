//! The index in PostgreSQL, as tables that anyone with SQL can query. Several nodes can share it.

mod batch;
mod migrate;
mod pool;
mod rows;
mod tls;
mod url;
mod verifier;

use std::path::PathBuf;

use dal_core::backend::{Batch, IndexStore, NameQuery, ValueQuery, async_trait};
use dal_core::{
    Check, CheckId, Container, ContainerId, CurrentContainer, NodeId, Object, ObjectId, Result,
    Subject,
};
use pool::Pool;
use serde::Deserialize;
use uuid::Uuid;

use crate::config::{Period, Secret};

/// The keys of an index of kind `postgres`. `docs/backends.md` explains each.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PostgresSettings {
    /// Such as `postgres://dal@db.example.org/archive`. The database must exist.
    pub url: Secret,
    /// The password, if it is not in the URL.
    pub password: Option<Secret>,
    /// The schema for the tables, which is made if need be. By default, the user's own default.
    pub schema: Option<String>,
    /// A PEM file of the authorities that may sign the server's certificate. By default, the system's.
    pub ca_file: Option<PathBuf>,
    /// The most connections; 16 by default.
    pub pool_size: Option<usize>,
    /// How long one attempt at a query or a batch may take; two minutes by default.
    pub timeout: Option<Period>,
}

impl PostgresSettings {
    /// Just a URL.
    pub fn new(url: &str) -> Self {
        Self {
            url: url.into(),
            password: None,
            schema: None,
            ca_file: None,
            pool_size: None,
            timeout: None,
        }
    }
}

/// An index in a PostgreSQL database of version 13 or later. Every batch is durable.
pub struct PostgresIndex {
    pool: Pool,
    schema: Option<String>,
}

impl PostgresIndex {
    /// Checks the settings. It makes no connection.
    pub fn new(settings: PostgresSettings) -> Result<Self> {
        Ok(Self { pool: Pool::new(&settings)?, schema: settings.schema })
    }
}

/// The least id that sorts after `after`.
fn from(after: Option<impl Into<Uuid>>) -> Uuid {
    after.map_or(Uuid::nil(), |id| Uuid::from_u128(id.into().as_u128().saturating_add(1)))
}

fn count(limit: usize) -> i64 {
    limit.try_into().unwrap_or(i64::MAX)
}

#[async_trait]
impl IndexStore for PostgresIndex {
    async fn prepare(&self) -> Result<()> {
        self.pool.require_own_connections().await?;
        migrate::up(&self.pool, self.schema.as_deref()).await
    }

    async fn connect(&self) -> Result<()> {
        migrate::require_tables(&self.pool).await?;
        if self.pool.query("SHOW fsync", &[], |row| Ok(row.try_get::<_, &str>(0)? == "off")).await?
            == [true]
        {
            tracing::warn!(
                "{} has fsync off, so a power cut can undo a commit",
                self.pool.location
            );
        }
        Ok(())
    }

    async fn apply(&self, batch: Batch) -> Result<()> {
        batch::apply(&self.pool, batch).await
    }

    async fn object(&self, id: ObjectId) -> Result<Option<Object>> {
        Ok(self.pool.query(rows::OBJECT, &[&Uuid::from(id)], rows::object).await?.pop())
    }

    async fn objects_by_name(&self, query: NameQuery) -> Result<Vec<Object>> {
        let after = query.after.filter(|(name, _)| *name.as_str() >= *query.prefix);
        let (name, id) = after.map_or((query.prefix.clone(), Uuid::nil()), |(name, id)| {
            (name.into(), from(Some(id)))
        });
        self.pool
            .query(
                rows::OBJECTS_BY_NAME,
                &[&name, &id, &count(query.limit), &query.prefix],
                rows::object,
            )
            .await
    }

    async fn objects_in(
        &self,
        container: ContainerId,
        after: Option<ObjectId>,
        limit: usize,
    ) -> Result<Vec<Object>> {
        self.pool
            .query(
                rows::OBJECTS_IN,
                &[&Uuid::from(container), &from(after), &count(limit)],
                rows::object,
            )
            .await
    }

    async fn container(&self, id: ContainerId) -> Result<Option<Container>> {
        let first: Option<Container> =
            self.pool.query(rows::CONTAINERS, &[&Uuid::from(id), &1i64], rows::json).await?.pop();
        Ok(first.filter(|row| row.id == id))
    }

    async fn containers(&self, after: Option<ContainerId>, limit: usize) -> Result<Vec<Container>> {
        self.pool.query(rows::CONTAINERS, &[&from(after), &count(limit)], rows::json).await
    }

    async fn current_containers(&self, node: NodeId) -> Result<Vec<CurrentContainer>> {
        self.pool.query(rows::CURRENT, &[&Uuid::from(node)], rows::json).await
    }

    async fn checks(
        &self,
        subject: Subject,
        after: Option<CheckId>,
        limit: usize,
    ) -> Result<Vec<Check>> {
        let (sql, subject): (_, Uuid) = match subject {
            Subject::Object(id) => (rows::OBJECT_CHECKS, id.into()),
            Subject::Container(id) => (rows::CONTAINER_CHECKS, id.into()),
        };
        self.pool.query(sql, &[&subject, &from(after), &count(limit)], rows::json).await
    }

    async fn value(&self, space: &str, key: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.pool.query(rows::VALUE, &[&space, &key], |row| Ok(row.try_get(0)?)).await?.pop())
    }

    async fn values(&self, query: ValueQuery) -> Result<Vec<(String, Vec<u8>)>> {
        // No key holds a zero byte, so this is the least that sorts after `after`.
        let first = query.after.map(|key| key + "\u{1}").max(Some(query.prefix.clone()));
        let row = |row: &tokio_postgres::Row| Ok((row.try_get(0)?, row.try_get(1)?));
        self.pool
            .query(rows::VALUES, &[&query.space, &first, &count(query.limit), &query.prefix], row)
            .await
    }
}
