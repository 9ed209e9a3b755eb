//! The search index: a view that narrows a search down to a few candidates.

use std::ops::Range;

use async_trait::async_trait;
use jiff::Timestamp;

use crate::{Name, ObjectId, Result};

/// Which objects have which terms. Each node has its own.
///
/// The store checks every candidate against the real index. So an entry too many costs only time,
/// and none is ever deleted. After any failure the store clears the whole, and scans in its place.
/// It makes one call at a time.
#[async_trait]
pub trait SearchIndex: Send + Sync + 'static {
    /// What the last [`commit`](Self::commit) was given, or `None` if there was none.
    ///
    /// It must fail if anything of that commit is damaged or gone. No commit needs to be durable.
    async fn bookmark(&self) -> Result<Option<String>>;

    /// Adds entries, which count from the next commit on. An object may get several.
    async fn add(&self, entries: Vec<SearchEntry>) -> Result<()>;

    /// Makes the entries so far count, together with the bookmark or not at all.
    async fn commit(&self, bookmark: String) -> Result<()>;

    /// The objects that have an entry which matches, each once, in order of name and then of id.
    async fn search(&self, query: SearchQuery) -> Result<Vec<(Name, ObjectId)>>;

    /// Deletes all of it, and leaves no word in any file. A purge relies on that.
    async fn clear(&self) -> Result<()>;
}

/// One object, as it is searched for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SearchEntry {
    /// Its name.
    pub name: Name,
    /// Its id.
    pub id: ObjectId,
    /// When it was stored.
    pub stored: Timestamp,
    /// Its words, and a term for each other thing that it can be found by. Each is short.
    pub terms: Vec<String>,
}

/// A page of candidates.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SearchQuery {
    /// For each of these, the entry has a term that starts with it.
    pub starts: Vec<String>,
    /// When it was stored, give or take a second.
    pub period: Range<Timestamp>,
    /// What its name's [text](Name::as_str) starts with.
    pub prefix: String,
    /// Only those that sort after this name and id.
    pub after: Option<(Name, ObjectId)>,
    /// The most to give. A shorter page is the last.
    pub limit: usize,
}
