//! Buckets: the first parts of names. One is there while it has an object, or a record says so.

use std::collections::BTreeSet;

use futures::TryStreamExt;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Repository;
use super::reach::item_folder;
use crate::error::if_found;
use crate::store::NewFacts;
use crate::{Error, ErrorKind, ListOptions, Name, Object, Removed, Result};

/// By `<bucket>/<generation>-<id>`. The last holds.
const TABLE: &str = "bucket";

#[derive(Serialize, Deserialize)]
struct Mark {
    exists: bool,
    time: Timestamp,
    who: String,
}

/// The names that start with one word and a slash.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bucket {
    /// That word.
    pub name: String,
    /// When it was made, or else when its first name was stored.
    pub created: Timestamp,
}

impl Bucket {
    /// Whether a word can name one: it has 1 to 255 bytes, with no slash and no control character.
    pub fn is_name(word: &str) -> bool {
        (1..=255).contains(&word.len()) && !word.contains(|c: char| c == '/' || c.is_control())
    }
}

/// Buckets.
impl Repository {
    /// Whether a bucket is within reach. A contractor has the one of its own name.
    pub fn reaches_bucket(&self, name: &str) -> bool {
        Bucket::is_name(name) && self.contractor().is_none_or(|own| own.as_str() == name)
    }

    async fn marks(&self, bucket: &str) -> Result<Vec<Mark>> {
        self.store.facts(TABLE).all(&format!("{bucket}/")).await
    }

    async fn first_in(&self, bucket: &str, removed: Removed) -> Result<Option<Object>> {
        let options =
            ListOptions { limit: 1, removed, ..ListOptions::prefix(format!("{bucket}/")) };
        Ok(self.store.list_page(options).await?.objects.pop())
    }

    /// A bucket within reach, if it is there. A contractor's own always is.
    pub async fn bucket(&self, name: &str) -> Result<Option<Bucket>> {
        if !self.reaches_bucket(name) {
            return Ok(None);
        }
        let first = match self.marks(name).await?.pop() {
            Some(Mark { exists: true, time, .. }) => Some(time),
            Some(_) => self.first_in(name, Removed::Hidden).await?.map(|object| object.stored),
            None => self.first_in(name, Removed::Included).await?.map(|object| object.stored),
        };
        let created = first.or(self.contractor().map(|_| Timestamp::UNIX_EPOCH));
        Ok(created.map(|created| Bucket { name: name.into(), created }))
    }

    /// The buckets within reach, in order of name.
    pub async fn buckets(&self) -> Result<Vec<Bucket>> {
        let names = match self.contractor() {
            Some(own) => [own.to_string()].into(),
            None => self.possible_buckets().await?,
        };
        let mut buckets = Vec::new();
        for name in names {
            buckets.extend(self.bucket(&name).await?);
        }
        Ok(buckets)
    }

    async fn possible_buckets(&self) -> Result<BTreeSet<String>> {
        let first_part = |text: &str| text.split('/').next().unwrap_or_default().to_owned();
        let marked = self.store.facts::<Mark>(TABLE).scan("").map_ok(|(key, _)| first_part(&key));
        let mut names: BTreeSet<_> = marked.try_collect().await?;
        let mut options =
            ListOptions { one_level: true, removed: Removed::Included, ..ListOptions::prefix("") };
        loop {
            let page = self.store.list_page(options.clone()).await?;
            names.extend(page.folders.iter().map(|folder| first_part(folder.as_str())));
            options.after = page.next;
            if options.after.is_none() {
                return Ok(names);
            }
        }
    }

    /// Makes a bucket within reach, so that it is there while it is empty too. Safe to repeat.
    pub async fn create_bucket(&self, name: &str) -> Result<()> {
        self.mark_bucket(name, true).await
    }

    /// Gives up a bucket that lists no name. The objects of its removed names stay. It fails as a
    /// [conflict](ErrorKind::Conflict) if it is not empty.
    pub async fn delete_bucket(&self, name: &str) -> Result<()> {
        if self.reaches_bucket(name) && self.first_in(name, Removed::Hidden).await?.is_some() {
            return Err(Error::new(
                ErrorKind::Conflict,
                format!("the bucket {name:?} is not empty"),
            ));
        }
        self.mark_bucket(name, false).await
    }

    async fn mark_bucket(&self, name: &str, exists: bool) -> Result<()> {
        if !self.reaches_bucket(name) {
            return Err(Error::not_found(format!("there can be no bucket {name:?} here")));
        }
        let marks = self.marks(name).await?;
        let mut facts = NewFacts::default();
        if marks.last().map(|last| last.exists) != Some(exists) {
            let key = format!("{name}/{:08x}-{}", marks.len(), self.store.new_id::<uuid::Uuid>());
            facts.add(
                TABLE,
                key,
                &Mark { exists, time: self.store.now(), who: self.store.who().into() },
            );
        }
        self.store.record_facts(facts).await
    }

    /// Whether a name lies in the folder of an archived item, which only ingest may change.
    pub async fn is_in_item(&self, name: &Name) -> Result<bool> {
        let Some((ingest, (folder, item))) =
            self.parts.ingest.as_ref().zip(item_folder(name.as_str()))
        else {
            return Ok(false);
        };
        Ok(match if_found(ingest.item(item).await) {
            Err(error) if error.is(ErrorKind::Purged) => false,
            item => item?
                .is_some_and(|item| item.packages.iter().any(|own| own.item_folder() == folder)),
        })
    }
}
