//! Finding objects. The search index only proposes candidates, and a plain scan can always take its
//! place, so both give the same answers.

mod criteria;
mod feed;
pub(crate) mod words;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use criteria::Criteria;
pub use criteria::FindOptions;
#[cfg(feature = "ingest")]
pub(crate) use criteria::formats;
use feed::Feeder;
pub(super) use feed::objects_of;
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::Store;
use crate::backend::{SearchIndex, SearchQuery};
use crate::{Error, ListOptions, Name, Object, ObjectId, Removed, Result};

/// How long a search waits for the search index, which may be in the making, before it scans.
const PATIENCE: Duration = Duration::from_secs(2);

/// The looks at a store that keeps changing after which its search index is fed all the same.
const BUSY_LOOKS: u32 = 100;

/// One page of a search.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Found {
    /// In the order of a listing.
    pub objects: Vec<Object>,
    /// The `after` of the next page, if there may be one.
    pub next: Option<String>,
}

/// A node's search index, for one user at a time.
pub(super) struct Search(Mutex<Held>);

struct Held {
    index: Arc<dyn SearchIndex>,
    /// The sum of the containers' sizes at the last look.
    bytes_seen: u64,
    busy_looks: u32,
}

impl Search {
    pub(super) fn new(index: Arc<dyn SearchIndex>) -> Self {
        Self(Mutex::new(Held { index, bytes_seen: 0, busy_looks: 0 }))
    }

    /// A purge leaves no word behind in this way. The next feed makes the index anew.
    pub(super) async fn clear(&self) -> Result<()> {
        let cleared = self.0.lock().await.index.clear().await;
        cleared.map_err(|error| error.context("the search index could not be deleted"))
    }
}

type Place = (Name, ObjectId);

pub(crate) fn cursor((name, id): &Place) -> String {
    format!("{id}.{}", name.as_str())
}

pub(crate) fn place_of(cursor: &str) -> Result<Place> {
    let parse = |(id, name): (&str, &str)| Some((name.parse().ok()?, id.parse().ok()?));
    let place = cursor.split_once('.').and_then(parse);
    place.ok_or_else(|| Error::invalid("`after` is not the `next` of a page"))
}

/// Searching.
impl Store {
    /// A page of the objects that a listing shows, and that meet `options`.
    ///
    /// It finds all that was acknowledged before it began. With no
    /// [search index](crate::Builder::search), it reads the rows until its page is full.
    pub async fn find(&self, options: &FindOptions) -> Result<Found> {
        self.parts.ready_to_read().await?;
        let criteria = Criteria::of(options)?;
        let query = SearchQuery {
            starts: criteria.starts(),
            period: criteria.period.clone(),
            prefix: options.prefix.clone(),
            after: options.after.as_deref().map(place_of).transpose()?,
            limit: options.page_size(),
        };
        let mut objects = match self.find_by_index(&criteria, query.clone()).await {
            Some(objects) => objects,
            None => self.find_by_scan(&criteria, query).await?,
        };
        objects.truncate(options.page_size());
        let last = objects.get(options.page_size() - 1);
        Ok(Found { next: last.map(|last| cursor(&(last.name.clone(), last.id))), objects })
    }

    async fn find_by_scan(&self, criteria: &Criteria, query: SearchQuery) -> Result<Vec<Object>> {
        let mut listed =
            self.list_with(ListOptions { after: query.after, ..ListOptions::prefix(query.prefix) });
        let mut found = Vec::new();
        while found.len() < query.limit
            && let Some(object) = listed.try_next().await?
        {
            found.extend(Some(object).filter(|object| criteria.matches(object)));
        }
        Ok(found)
    }

    /// `None` if there is no search index that can answer just now.
    async fn find_by_index(
        &self,
        criteria: &Criteria,
        mut query: SearchQuery,
    ) -> Option<Vec<Object>> {
        let held =
            tokio::time::timeout(PATIENCE, self.parts.search.as_ref()?.0.lock()).await.ok()?;
        let catalog = self.parts.catalog();
        let find = async {
            self.feeder(&held).run().await?;
            let (wanted, mut found) = (query.limit, Vec::new());
            while found.len() < wanted {
                let candidates = held.index.search(query.clone()).await?;
                let ids = candidates.iter().map(|&(_, id)| id).collect();
                let rows = catalog.committed(objects_of(&catalog.index, ids).await?).await?;
                let shown = catalog.shown(rows, Removed::Hidden, None).await?;
                found.extend(shown.into_iter().filter(|object| criteria.matches(object)));
                let Some(last) = candidates.into_iter().nth(query.limit - 1) else { break };
                query.after = Some(last);
                query.limit = super::index::PAGE;
            }
            Ok(found)
        };
        start_anew_on_failure(&held, find.await).await.ok()
    }

    fn feeder<'a>(&'a self, held: &'a Held) -> Feeder<'a> {
        Feeder { index: &self.parts.index, search: &*held.index, store: self.id() }
    }

    /// Feeds the search index ahead of the next search. Call it every few seconds.
    ///
    /// It leaves a store alone that has grown since the last call, so that it slows no put, unless
    /// that goes on for long. It also drops a search index that another node's purge has outdated.
    pub async fn tend_search(&self) -> Result<()> {
        let Some(search) = &self.parts.search else { return Ok(()) };
        self.parts.ready_to_read().await?;
        let sizes = self.parts.index.containers().map_ok(|row| row.size);
        let bytes = sizes.try_fold(0, async |sum: u64, size| Ok(sum.wrapping_add(size))).await?;
        let mut held = search.0.lock().await;
        let has_grown = std::mem::replace(&mut held.bytes_seen, bytes) != bytes;
        held.busy_looks = if has_grown { (held.busy_looks + 1) % BUSY_LOOKS } else { 0 };
        let feeder = self.feeder(&held);
        let fed =
            if held.busy_looks == 0 { feeder.run().await } else { feeder.drop_if_outdated().await };
        start_anew_on_failure(&held, fed).await
    }
}

async fn start_anew_on_failure<T>(held: &Held, outcome: Result<T>) -> Result<T> {
    if let Err(error) = &outcome {
        tracing::debug!("the search index is made anew: {error}");
        held.index.clear().await?;
    }
    outcome
}
