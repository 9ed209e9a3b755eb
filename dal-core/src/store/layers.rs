//! Letting the layers above the store follow a purge, whoever asks for it.

use std::sync::{Arc, Weak};

use async_trait::async_trait;
use parking_lot::Mutex;

use super::Store;
use super::housekeeping::{Erasure, Left};
use crate::{Error, Object, ObjectId, Observer, PurgeOutcome, Result};

pub(super) type Compose = dyn Fn(&Store) -> Result<Box<dyn Send>> + Send + Sync;

/// A layer that keeps things of its own about objects.
#[async_trait]
pub(crate) trait Follower: Send + Sync {
    /// Purges objects by way of [`Store::purge_objects`], with all that must go with that.
    async fn purge(
        self: Arc<Self>,
        store: &Store,
        ids: &[ObjectId],
        reason: &str,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<u64>;
}

pub(super) struct Layers {
    /// They hold the store, so it must not hold them.
    followers: Mutex<Vec<Weak<dyn Follower>>>,
    compose: Option<Arc<Compose>>,
}

impl Layers {
    pub(super) fn new(compose: Option<Arc<Compose>>) -> Self {
        Self { followers: Mutex::default(), compose }
    }

    fn follower(&self) -> Option<Arc<dyn Follower>> {
        self.followers.lock().iter().find_map(Weak::upgrade)
    }
}

/// Purging.
impl Store {
    #[cfg(feature = "ingest")]
    pub(crate) fn be_followed_by(&self, follower: Weak<dyn Follower>) {
        let mut followers = self.parts.layers.followers.lock();
        followers.retain(|earlier| earlier.strong_count() > 0);
        followers.push(follower);
    }

    /// Removes objects from staging and from every tier, for good, with their amendments, and leaves
    /// tombstones.
    ///
    /// Gives how many of them still have a copy that could not be deleted yet. Purging an object
    /// again retries that, as every preserve and repair does.
    ///
    /// A file of an item also leaves its item and the DIP area. That takes the store's pipeline, so
    /// it is refused if the program has none and the store was not
    /// [told how to make one](crate::Builder::pipeline_for_purges).
    pub async fn purge(
        &self,
        ids: &[ObjectId],
        reason: &str,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<u64> {
        let layers = &self.parts.layers;
        if let Some(follower) = layers.follower() {
            return follower.purge(self, ids, reason, observer).await;
        }
        let Some(file) = self.first_of_an_item(ids).await? else {
            return Ok(self
                .purge_objects(ids, reason, Erasure::default(), observer)
                .await?
                .objects);
        };
        let _composed = layers.compose.as_ref().map(|compose| compose(self)).transpose()?;
        match layers.follower() {
            Some(follower) => follower.purge(self, ids, reason, observer).await,
            None => Err(Error::refused(format!(
                "{} ({}) is a file of an item, which would stay published with it: purge it with \
                 `dal purge`, or in a program that has the ingest pipeline",
                file.name, file.id
            ))),
        }
    }

    /// A package's names are `<contractor>/<item>/…`, and its fact has its transaction.
    async fn first_of_an_item(&self, ids: &[ObjectId]) -> Result<Option<Object>> {
        #[derive(serde::Serialize, serde::Deserialize)]
        struct Package {
            tx: crate::TxId,
        }

        self.parts.ready_to_read().await?;
        for &id in ids {
            let Some(object) = self.parts.index.object(id).await? else { continue };
            let item = object.name.as_str().split('/').nth(1);
            let Some(Ok(item)) = item.map(uuid::Uuid::try_parse) else { continue };
            let packages = self.facts::<Package>("package").all(&format!("{item}/")).await?;
            if packages.iter().any(|package| object.tx == Some(package.tx)) {
                return Ok(Some(object));
            }
        }
        Ok(None)
    }

    /// The store's own part of a purge.
    pub(crate) async fn purge_objects(
        &self,
        ids: &[ObjectId],
        reason: &str,
        erasure: Erasure,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<Left> {
        let lease = self.parts.ready_to_keep_house().await?;
        let purger = self.crew(&lease.index).purger();
        // Before too, in case the purge is cut off.
        self.clear_search(ids, observer).await;
        let purged =
            lease.during(self.parts.alone(purger.run(ids, reason, erasure, observer))).await;
        self.clear_search(ids, observer).await;
        purged
    }

    async fn clear_search(&self, ids: &[ObjectId], observer: &Observer<PurgeOutcome>) {
        if let Some(search) = self.parts.search.as_ref().filter(|_| !ids.is_empty())
            && let Err(error) = search.clear().await
        {
            observer.warn(error);
        }
    }
}
