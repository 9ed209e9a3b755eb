//! Facts: values of the layers above that are records, and so are preserved, audited and rebuilt.
//!
//! A key is only ever given one value. Whoever might lose a race for a key settles that first.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt, stream};
use serde::Serialize;

use super::index::spaces::{FACTS, NODES, TOMBSTONES};
use super::{Store, Values};
use crate::format::record::{Facts, Json, Record};
use crate::{NodeId, Result, Tombstone, TxId};

/// About the most bytes of facts in one record.
const RECORD_BYTES: usize = 256 << 10;

/// Facts on their way into the journal. Those that fit one record are stored all or none.
#[derive(Default)]
pub(crate) struct NewFacts {
    records: Vec<BTreeMap<String, Json>>,
    in_last: usize,
}

impl NewFacts {
    pub(crate) fn add(&mut self, table: &str, key: impl std::fmt::Display, value: &impl Serialize) {
        self.insert(format!("{table}/{key}"), Json::of(value));
    }

    pub(super) fn into_records(self) -> impl Iterator<Item = Record> {
        self.records.into_iter().map(|facts| Record::Facts(Facts { facts }))
    }

    pub(super) fn insert(&mut self, key: String, value: Json) {
        let bytes = key.len() + value.text().len();
        self.in_last += bytes;
        match self.records.last_mut().filter(|_| self.in_last <= RECORD_BYTES) {
            Some(last) => drop(last.insert(key, value)),
            None => {
                self.records.push(BTreeMap::from([(key, value)]));
                self.in_last = bytes;
            }
        }
    }
}

/// What the archive and ingest need of the store, beyond what anyone has.
impl Store {
    /// A table of facts, to read.
    pub(crate) fn facts<T>(&self, table: &'static str) -> Values<T> {
        Values::in_space(self.parts.clone(), FACTS.name(), table)
    }

    /// Every value of those keys of a table that start with `prefix`, and have several since two
    /// histories of the store each gave them one.
    #[cfg(feature = "ingest")]
    pub(crate) fn rival_facts<T>(
        &self,
        table: &'static str,
        prefix: &str,
    ) -> futures::stream::BoxStream<'static, Result<T>>
    where
        T: Serialize + serde::de::DeserializeOwned + Send + Sync + 'static,
    {
        let rivals =
            Values::in_space(self.parts.clone(), super::index::rivals::RIVALS.name(), table);
        rivals.scan(prefix).map_ok(|(_, value)| value).boxed()
    }

    pub(crate) async fn record_facts(&self, facts: NewFacts) -> Result<()> {
        self.parts.ready_to_write().await?;
        let append = |record| self.parts.journal.append(record);
        stream::iter(facts.into_records()).map(append).buffer_unordered(16).try_collect().await
    }

    /// Each fact of a table whose key starts with `prefix`, by its whole key, with every value that any
    /// history gave it.
    #[cfg(feature = "ingest")]
    pub(crate) async fn facts_to_erase(
        &self,
        table: &str,
        prefix: &str,
    ) -> Result<Vec<(String, Json)>> {
        self.parts.ready_to_read().await?;
        super::index::erased::facts_below(&self.parts.index, &format!("{table}/{prefix}")).await
    }

    /// Whether a purge has erased this very fact. Recorded again, it would not outlast a rebuild.
    #[cfg(feature = "archive")]
    pub(crate) async fn is_erased(
        &self,
        table: &str,
        key: &str,
        value: &impl Serialize,
    ) -> Result<bool> {
        let digest = crate::format::erasure::digest_of(&format!("{table}/{key}"), &Json::of(value));
        super::index::erased::has(&self.parts.index, digest).await
    }

    /// Runs `work` while nobody else, on any node, runs any under that name.
    pub(crate) async fn exclusively<T>(
        &self,
        name: &'static str,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        self.parts.ready_to_read().await?;
        self.parts.leases.take(name).await?.during(work).await
    }

    #[cfg_attr(not(feature = "ingest"), expect(dead_code))]
    pub(crate) async fn require_writable(&self) -> Result<()> {
        self.parts.ready_to_write().await
    }

    /// Like [`is_behind`](Store::is_behind), but the first call of a process also looks at the tiers.
    #[cfg(feature = "ingest")]
    pub(crate) async fn proves_to_be_behind(&self) -> Result<bool> {
        self.parts
            .tiers_compared
            .get_or_try_init(|| async { self.status().await.map(drop) })
            .await?;
        self.is_behind().await
    }

    /// It reads every tombstone, so it is for the rare package that lacks an object.
    #[cfg_attr(not(feature = "ingest"), expect(dead_code))]
    pub(crate) async fn purged_from(&self, tx: TxId) -> Result<Vec<Tombstone>> {
        let all = self.parts.index.scan(TOMBSTONES, "").map_ok(|(_, tombstone)| tombstone);
        all.try_filter(|tombstone| std::future::ready(tombstone.tx == Some(tx))).try_collect().await
    }

    /// Another node whose staging has one of these objects, if there is one.
    #[cfg(feature = "ingest")]
    pub(crate) async fn other_node_with(&self, ids: &[crate::ObjectId]) -> Result<Option<NodeId>> {
        for &id in ids {
            let row = self.parts.catalog().locate(id).await?.container;
            if row.is_staged() && self.is_other_node(row.node).await? {
                return Ok(Some(row.node));
            }
        }
        Ok(None)
    }

    /// Whether it is another node, and was not given up.
    pub(crate) async fn is_other_node(&self, node: NodeId) -> Result<bool> {
        Ok(node != self.node() && self.parts.index.get(NODES, node).await?.is_some())
    }
}
