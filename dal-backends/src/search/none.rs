//! What stands in for the search index in a build without one. The store then scans, and a purge
//! still deletes what another build has left.

use std::path::PathBuf;

use dal_core::backend::{SearchEntry, SearchIndex, SearchQuery, async_trait};
use dal_core::{Error, ErrorKind, Name, ObjectId, Result};

pub(crate) struct FolderSearch(PathBuf);

impl FolderSearch {
    pub(crate) fn new(folder: impl Into<PathBuf>) -> Self {
        Self(super::place_in(folder.into()))
    }
}

fn absent<T>() -> Result<T> {
    Err(Error::new(ErrorKind::Refused, "this build has no search index"))
}

#[async_trait]
impl SearchIndex for FolderSearch {
    async fn bookmark(&self) -> Result<Option<String>> {
        absent()
    }

    async fn add(&self, _: Vec<SearchEntry>) -> Result<()> {
        absent()
    }

    async fn commit(&self, _: String) -> Result<()> {
        absent()
    }

    async fn search(&self, _: SearchQuery) -> Result<Vec<(Name, ObjectId)>> {
        absent()
    }

    async fn clear(&self) -> Result<()> {
        super::remove(&self.0)
    }
}
