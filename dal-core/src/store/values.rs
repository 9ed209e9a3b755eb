//! Tables that the layers above the store keep in its index.

use std::{marker::PhantomData, sync::Arc};

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use serde::{Serialize, de::DeserializeOwned};

use super::index::spaces::Space;
use super::index::{MAX_RETRIES, PAGE, pages};
use super::parts::Parts;
use crate::backend::Batch;
use crate::{Error, ErrorKind, Result};

/// The longest key, which leaves room for the table's name.
const MAX_KEY_BYTES: usize = 900;

/// Values by key, shared by all nodes. Each change is durable.
///
/// They live in the index alone, and **no rebuild brings them back**. That suits tokens and work in
/// progress. A key has at most 900 bytes, none of them zero.
pub struct Values<T> {
    parts: Arc<Parts>,
    space: &'static str,
    table: &'static str,
    value: PhantomData<fn() -> T>,
}

impl<T> Clone for Values<T> {
    fn clone(&self) -> Self {
        Self { parts: self.parts.clone(), ..*self }
    }
}

impl<T> Values<T> {
    pub(super) fn in_space(parts: Arc<Parts>, space: &'static str, table: &'static str) -> Self {
        Self { parts, space, table, value: PhantomData }
    }

    fn space(&self) -> Space<T> {
        Space::new(self.space)
    }

    fn key(&self, key: &str) -> Result<String> {
        match key.len() <= MAX_KEY_BYTES && !key.contains('\0') {
            true => Ok(format!("{}/{key}", self.table)),
            false => Err(Error::invalid(format!(
                "the key of a {} has at most {MAX_KEY_BYTES} bytes, none of them zero",
                self.table
            ))),
        }
    }
}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Values<T> {
    /// One value.
    pub async fn get(&self, key: &str) -> Result<Option<T>> {
        self.parts.ready_to_read().await?;
        self.parts.index.get(self.space(), self.key(key)?).await
    }

    /// Sets a value.
    pub async fn set(&self, key: &str, value: &T) -> Result<()> {
        self.parts.ready_to_read().await?;
        self.parts.index.apply(Batch::durable().with(self.space().set(self.key(key)?, value))).await
    }

    /// Removes a value, if there is one.
    pub async fn remove(&self, key: &str) -> Result<()> {
        self.parts.ready_to_read().await?;
        self.parts.index.apply(Batch::durable().with(self.space().unset(self.key(key)?))).await
    }

    /// Compare-and-set: replaces the value with what `change` makes of it, and gives that. `change`
    /// is called again if another changed the value meanwhile.
    pub async fn update(&self, key: &str, change: impl Fn(Option<T>) -> Result<T>) -> Result<T> {
        self.parts.ready_to_read().await?;
        let (index, key) = (&self.parts.index, self.key(key)?);
        for _ in 0..MAX_RETRIES {
            let (old, unchanged) = index.get_for_change(self.space(), &key).await?;
            let new = change(old)?;
            let batch = Batch::durable().only_if(unchanged).with(self.space().set(&key, &new));
            match index.apply(batch).await {
                Err(error) if error.is(ErrorKind::Conflict) => {}
                outcome => return outcome.map(|()| new),
            }
        }
        Err(Error::new(ErrorKind::Conflict, format!("{key} keeps changing: try again")))
    }

    /// Up to `limit` of the keys that start with `prefix` and sort after `after`, with their values.
    pub async fn page(
        &self,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<(String, T)>> {
        self.parts.ready_to_read().await?;
        let (prefix, after) = (self.key(prefix)?, after.map(|key| self.key(key)).transpose()?);
        let mut rows = self.parts.index.page(self.space(), prefix, after, limit).await?;
        rows.iter_mut().for_each(|(key, _)| drop(key.drain(..=self.table.len())));
        Ok(rows)
    }

    /// Every key that starts with `prefix`, in order, with its value.
    pub fn scan(&self, prefix: &str) -> BoxStream<'static, Result<(String, T)>> {
        self.scan_after(prefix, None)
    }

    /// The same, from the first key that sorts after `start`.
    pub(crate) fn scan_after(
        &self,
        prefix: &str,
        start: Option<String>,
    ) -> BoxStream<'static, Result<(String, T)>> {
        let (table, prefix) = (self.clone(), prefix.to_owned());
        let page = move |after: Option<String>| {
            let (table, prefix, after) = (table.clone(), prefix.clone(), after.or(start.clone()));
            async move { table.page(&prefix, after.as_deref(), PAGE).await }
        };
        pages(page, |(key, _): &(String, T)| key.clone()).boxed()
    }

    /// The values of [`scan`](Self::scan), in memory. For what is known to be few.
    pub async fn all(&self, prefix: &str) -> Result<Vec<T>> {
        self.scan(prefix).map_ok(|(_, value)| value).try_collect().await
    }
}
