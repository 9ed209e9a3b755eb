//! The search index as the store calls it. The work is done on threads that may block.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use dal_core::backend::disk::blocking;
use dal_core::backend::{SearchEntry, SearchIndex, SearchQuery, async_trait};
use dal_core::{Error, ErrorKind, Name, ObjectId, Result};
use parking_lot::Mutex;

use super::open::Open;

/// A [`SearchIndex`] in a folder, by way of tantivy. It makes no file until it is fed.
pub struct FolderSearch {
    place: Arc<Path>,
    open: Arc<Mutex<Option<Open>>>,
}

impl FolderSearch {
    /// In `folder`, which nothing else needs. It may be deleted at any time.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self { place: super::place_in(folder.into()).into(), open: Arc::default() }
    }

    async fn with_open<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Open) -> tantivy::Result<T> + Send + 'static,
    ) -> Result<T> {
        let place = self.place.clone();
        let open = self.open.clone();
        blocking(move || {
            let mut slot = open.lock();
            let outcome = match &mut *slot {
                Some(open) => open.require_untouched().and_then(|()| work(open)),
                None => Open::at(&place).and_then(|open| work(slot.insert(open))),
            };
            outcome.map_err(|error| Error::new(ErrorKind::Other, error).context(place.display()))
        })
        .await
    }
}

#[async_trait]
impl SearchIndex for FolderSearch {
    async fn bookmark(&self) -> Result<Option<String>> {
        if self.open.lock().is_none() && !self.place.exists() {
            return Ok(None);
        }
        self.with_open(|open| Ok(open.bookmark())).await
    }

    async fn add(&self, entries: Vec<SearchEntry>) -> Result<()> {
        self.with_open(move |open| open.add(entries)).await
    }

    async fn commit(&self, bookmark: String) -> Result<()> {
        self.with_open(move |open| open.commit(bookmark)).await
    }

    async fn search(&self, query: SearchQuery) -> Result<Vec<(Name, ObjectId)>> {
        self.with_open(move |open| open.search(&query)).await
    }

    async fn clear(&self) -> Result<()> {
        let place = self.place.clone();
        let open = self.open.clone();
        blocking(move || {
            let mut slot = open.lock();
            slot.take().into_iter().for_each(Open::close);
            super::remove(&place)
        })
        .await
    }
}

impl std::fmt::Debug for FolderSearch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("FolderSearch").field(&self.place).finish()
    }
}
