//! Entities and their metadata in memory.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use dal_core::Result;
use dal_core::archive::{EntityStore, MetadataStore, Pair, TYPE};
use dal_core::backend::async_trait;
use futures::{StreamExt, stream, stream::BoxStream};
use parking_lot::Mutex;

/// An [`EntityStore`] that ends with the process.
#[derive(Debug, Default)]
pub struct MemoryEntities(Mutex<BTreeMap<String, Bytes>>);

#[async_trait]
impl EntityStore for MemoryEntities {
    async fn put(&self, blobs: Vec<(String, Bytes)>) -> Result<()> {
        self.0.lock().extend(blobs);
        Ok(())
    }

    async fn get(&self, id: &str) -> Result<Option<Bytes>> {
        Ok(self.0.lock().get(id).cloned())
    }

    async fn remove(&self, ids: &[String]) -> Result<()> {
        let mut blobs = self.0.lock();
        ids.iter().for_each(|id| drop(blobs.remove(id)));
        Ok(())
    }
}

/// A [`MetadataStore`] that ends with the process.
#[derive(Debug, Default)]
pub struct MemoryMetadata(Mutex<BTreeSet<Pair>>);

#[async_trait]
impl MetadataStore for MemoryMetadata {
    async fn append(&self, pairs: Vec<Pair>) -> Result<()> {
        self.0.lock().extend(pairs);
        Ok(())
    }

    async fn remove(&self, entities: &[String]) -> Result<()> {
        let entities: BTreeSet<_> = entities.iter().collect();
        self.0.lock().retain(|pair| !entities.contains(&pair.entity));
        Ok(())
    }

    fn read(&self, entity: &str, key: &str) -> BoxStream<'_, Result<String>> {
        let pairs = self.0.lock();
        let own = pairs
            .range(Pair::new(entity, key, "")..)
            .take_while(|pair| pair.entity == entity && pair.key == key);
        stream::iter(own.map(|pair| Ok(pair.value.clone())).collect::<Vec<_>>()).boxed()
    }

    fn list(&self, kind: &str, after: Option<&str>) -> BoxStream<'_, Result<String>> {
        let pairs = self.0.lock();
        let listed = pairs
            .iter()
            .filter(|pair| pair.key == TYPE && pair.value == kind && Some(&*pair.entity) > after);
        stream::iter(listed.map(|pair| Ok(pair.entity.clone())).collect::<Vec<_>>()).boxed()
    }
}
