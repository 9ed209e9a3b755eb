//! Listings as people see them: with corrections, as of some moment, or one folder at a time.

use std::collections::{HashMap, hash_map::Entry};

use jiff::Timestamp;

use super::{Catalog, ListOptions, Page, Removed};
use crate::store::health::Assessor;
use crate::store::index::PAGE;
use crate::store::index::corrections::{self, Corrected};
use crate::store::index::spaces::TRANSACTIONS;
use crate::{Name, Object, ObjectId, Result};

/// The objects that are read after a jump, since the next may follow at once.
const AFTER_A_JUMP: usize = 8;

/// The place in a listing that follows all that is in a folder. `folder` ends with its slash.
pub(crate) fn place_after_folder(folder: &str) -> Result<(Name, ObjectId)> {
    // `0` follows `/`.
    Ok((format!("{}0", folder.strip_suffix('/').unwrap_or(folder)).parse()?, ObjectId::default()))
}

impl Catalog {
    pub(crate) async fn listing(
        &self,
        mut options: ListOptions,
        assessor: &Assessor,
    ) -> Result<Page> {
        let limit = options.limit.clamp(1, PAGE);
        let mut page = Page::default();
        loop {
            let stored = match options.health {
                Some(health) => assessor.page(health, options.clone()).await?,
                None => self.page(options.clone()).await?,
            };
            let removed = match (options.health, options.removed) {
                (Some(_), Removed::Hidden) => Removed::Included,
                (_, removed) => removed,
            };
            options.after = stored.next;
            options.limit = options.limit.saturating_mul(4);
            for object in self.shown(stored.objects, removed, options.at).await? {
                let folder = folder_of(&object, &options);
                let place = match &folder {
                    Some(folder) => place_after_folder(folder)?,
                    None => (object.name.clone(), object.id),
                };
                match &folder {
                    Some(folder) => page.folders.push(folder.parse()?),
                    None => page.objects.push(object),
                }
                if page.objects.len() + page.folders.len() >= limit {
                    return Ok(Page { next: Some(place), ..page });
                }
                if folder.is_some() {
                    options.after = Some(place);
                    options.limit = AFTER_A_JUMP;
                    break;
                }
            }
            if options.after.is_none() {
                return Ok(page);
            }
        }
    }

    /// Those of these committed objects that a listing shows, with their corrections.
    pub(crate) async fn shown(
        &self,
        mut objects: Vec<Object>,
        removed: Removed,
        at: Option<Timestamp>,
    ) -> Result<Vec<Object>> {
        if let Some(at) = at {
            objects = self.committed_by(objects, at).await?;
        }
        let is_wanted = |corrected: &Corrected| match removed {
            Removed::Hidden => corrected.removal(at).is_none(),
            Removed::Included => true,
            Removed::Only => corrected.removal(at).is_some(),
        };
        let corrected = corrections::of_each(&self.index, objects).await?;
        Ok(corrected.into_iter().filter(is_wanted).map(|each| each.into_object(at)).collect())
    }

    /// An object of a transaction is there only from its commit on.
    async fn committed_by(&self, objects: Vec<Object>, at: Timestamp) -> Result<Vec<Object>> {
        let mut commits = HashMap::new();
        let mut there = Vec::new();
        for object in objects.into_iter().filter(|object| object.stored <= at) {
            let committed = match object.tx.map(|tx| commits.entry(tx)) {
                None => None,
                Some(Entry::Occupied(known)) => *known.get(),
                Some(Entry::Vacant(slot)) => {
                    let row = self.index.get(TRANSACTIONS, slot.key()).await?;
                    *slot.insert(row.map(|row| row.time))
                }
            };
            if committed <= Some(at) {
                there.push(object);
            }
        }
        Ok(there)
    }

    /// The committed objects of one name, oldest first, removed or not.
    pub(crate) async fn versions(&self, name: &Name) -> Result<Vec<Corrected>> {
        let mut versions = Vec::new();
        let after = Some((name.clone(), ObjectId::default()));
        let mut options = ListOptions { after, limit: 4, ..ListOptions::prefix(name.as_str()) };
        while options.after.as_ref().is_some_and(|(last, _)| last == name) {
            let page = self.page(options.clone()).await?;
            versions.extend(page.objects.into_iter().filter(|object| object.name == *name));
            options.after = page.next;
            options.limit = options.limit.saturating_mul(4);
        }
        corrections::of_each(&self.index, versions).await
    }
}

/// In a listing of one level, the folder that stands for the object.
fn folder_of(object: &Object, options: &ListOptions) -> Option<String> {
    let rest = object.name.as_str().strip_prefix(&options.prefix).filter(|_| options.one_level)?;
    Some(format!("{}{}/", options.prefix, rest.split_once('/')?.0))
}
