//! Bringing the search index up to the rows of the real one. No put ever waits for this.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::criteria::entry_of;
use crate::backend::SearchIndex;
use crate::store::index::spaces::SEARCH_ERA;
use crate::store::index::{Index, PAGE, corrections};
use crate::{Container, ContainerId, ContainerState, Object, ObjectId, Result, StoreId};

/// The entries after which a long feed commits, so that it keeps its work if it is cut off.
const COMMIT_AFTER: u64 = 200_000;

/// How far the search index has come.
#[derive(Default, Serialize, Deserialize)]
struct Bookmark {
    of: Era,
    containers: BTreeMap<ContainerId, Fed>,
}

/// A search index of another era is thrown away. Each purge and each rebuild begins one.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Era {
    /// It changes with the way that words are made.
    version: u32,
    store: StoreId,
    began: Option<String>,
}

/// What was fed of one container.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Fed {
    size: u64,
    objects: u64,
    /// The greatest id among those.
    last: Option<ObjectId>,
    corrections: u64,
}

pub(super) struct Feeder<'a> {
    pub(super) index: &'a Index,
    pub(super) search: &'a dyn SearchIndex,
    pub(super) store: StoreId,
}

impl Feeder<'_> {
    /// Throws a search index of another era away.
    async fn bookmark(&self) -> Result<Bookmark> {
        let of =
            Era { version: 1, store: self.store, began: self.index.get(SEARCH_ERA, "").await? };
        let Some(text) = self.search.bookmark().await? else {
            return Ok(Bookmark { of, ..Bookmark::default() });
        };
        match serde_json::from_str::<Bookmark>(&text) {
            Ok(bookmark) if bookmark.of == of => Ok(bookmark),
            _ => self.search.clear().await.map(|()| Bookmark { of, ..Bookmark::default() }),
        }
    }

    pub(super) async fn drop_if_outdated(&self) -> Result<()> {
        self.bookmark().await.map(drop)
    }

    /// Afterwards it has every object and correction that was acknowledged before.
    pub(super) async fn run(&self) -> Result<()> {
        let mut bookmark = self.bookmark().await?;
        let mut uncommitted = None;
        let mut rows = self.index.containers();
        while let Some(row) = rows.try_next().await? {
            let known = bookmark.containers.get(&row.id).copied();
            if known.is_some_and(|fed| fed.size == row.size && fed.objects == row.objects) {
                continue;
            }
            let fed = self.feed(&row, known.unwrap_or_default()).await?;
            bookmark.containers.insert(row.id, fed);
            *uncommitted.get_or_insert(0) += fed.objects;
            if uncommitted.take_if(|entries| *entries >= COMMIT_AFTER).is_some() {
                self.search.commit(serde_json::json!(bookmark).to_string()).await?;
            }
        }
        if uncommitted.is_some() {
            self.search.commit(serde_json::json!(bookmark).to_string()).await?;
        }
        Ok(())
    }

    async fn feed(&self, row: &Container, known: Fed) -> Result<Fed> {
        let corrections = self.feed_corrected(row.id, known.corrections).await?;
        let mut fed = Fed { size: row.size, objects: row.objects, corrections, last: known.last };
        if row.state == ContainerState::Superseded {
            return Ok(fed);
        }
        let (found, last) = self.feed_objects(row, known.last, 0).await?;
        fed.last = last.or(known.last);
        if known.last.is_some() && known.objects + found != row.objects {
            // An object can arrive after one with a greater id. It then lies behind all that was fed.
            let from = if row.size < known.size { 0 } else { known.size };
            self.feed_objects(row, None, from).await?;
        }
        Ok(fed)
    }

    /// Feeds those whose id is above `after`, unless they lie before `from`. Gives their number,
    /// and the last id. What was added since `row` was read is left for the next feed.
    async fn feed_objects(
        &self,
        row: &Container,
        mut after: Option<ObjectId>,
        from: u64,
    ) -> Result<(u64, Option<ObjectId>)> {
        let mut found = 0;
        let mut last = None;
        loop {
            let mut objects = self.index.object_page(row.id, after, PAGE).await?;
            after = objects.get(PAGE - 1).map(|object| object.id);
            objects.retain(|object| object.is_loose() || (from..row.size).contains(&object.offset));
            found += objects.len() as u64;
            last = objects.last().map(|object| object.id).or(last);
            self.add(objects).await?;
            if after.is_none() {
                return Ok((found, last));
            }
        }
    }

    /// Feeds the objects again that the container has corrections of, unless it has only the
    /// `known` number of those. Gives their number.
    async fn feed_corrected(&self, container: ContainerId, known: u64) -> Result<u64> {
        let noted = self.index.scan(corrections::NOTED, container).map_ok(|(_, object)| object);
        let mut ids: Vec<_> = noted.try_collect().await?;
        let count = ids.len() as u64;
        ids.dedup();
        for some in ids.chunks(PAGE).filter(|_| count != known) {
            self.add(objects_of(self.index, some.to_vec()).await?).await?;
        }
        Ok(count)
    }

    async fn add(&self, objects: Vec<Object>) -> Result<()> {
        if objects.is_empty() {
            return Ok(());
        }
        let corrected = corrections::of_each(self.index, objects).await?;
        let entries = corrected.into_iter().map(|object| entry_of(object.into_object(None)));
        self.search.add(entries.collect()).await
    }
}

/// The rows of those that are still there, in the same order.
pub(crate) async fn objects_of(index: &Index, ids: Vec<ObjectId>) -> Result<Vec<Object>> {
    let rows = stream::iter(ids).map(|id| index.object(id)).buffered(8);
    Ok(rows.try_collect::<Vec<_>>().await?.into_iter().flatten().collect())
}
