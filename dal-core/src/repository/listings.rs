//! Listings and searches, with only what is within reach. Neither the length of a page nor its
//! cursor tells of what was left out.

use futures::{StreamExt, TryStreamExt, stream::BoxStream};

use super::reach::item_folder;
use super::{Concern, Repository};
use crate::ingest::{FormatCensus, FormatHolding, FoundItems};
use crate::store::place_after_folder;
use crate::store::search::{cursor, place_of};
use crate::{
    Contractor, FindOptions, Folder, Found, ListOptions, Name, ObjectId, Page, Removed, Result,
};

/// The most rows in a page of a listing.
const MAX_ROWS: usize = 1000;

type Place = (Name, ObjectId);

/// Listing and searching.
impl Repository {
    /// As [`Store::list_page`](crate::Store::list_page).
    pub async fn list_page(&self, mut options: ListOptions) -> Result<Page> {
        if self.contractor.is_none() {
            return self.store.list_page(options).await;
        }
        let mut seen = Page::default();
        let Some(prefix) = self.reachable_part(&options.prefix).await? else { return Ok(seen) };
        let limit = options.limit.clamp(1, MAX_ROWS);
        (options.prefix, options.limit) = (prefix, limit);
        loop {
            let page = self.store.list_page(options.clone()).await?;
            seen.objects.extend(self.held(page.objects, |object| &object.name).await?);
            seen.folders.extend(self.held(page.folders, |folder| folder).await?);
            seen.next = self.past_what_left(page.next).await?;
            options.limit = limit.saturating_sub(seen.objects.len() + seen.folders.len());
            options.after = seen.next.clone();
            if options.limit == 0 || options.after.is_none() {
                return Ok(seen);
            }
        }
    }

    /// As [`Store::find`](crate::Store::find).
    pub async fn find(&self, mut options: FindOptions) -> Result<Found> {
        let mut seen = Found::default();
        let Some(prefix) = self.reachable_part(&options.prefix).await? else { return Ok(seen) };
        let limit = options.page_size();
        options.prefix = prefix;
        loop {
            let found = self.store.find(&options).await?;
            seen.objects.extend(self.held(found.objects, |object| &object.name).await?);
            let next = found.next.as_deref().map(place_of).transpose()?;
            seen.next = self.past_what_left(next).await?.as_ref().map(cursor);
            if seen.objects.len() >= limit || seen.next.is_none() {
                return Ok(seen);
            }
            (options.limit, options.after) = (Some(limit - seen.objects.len()), seen.next.clone());
        }
    }

    /// As [`Ingest::find_items`](crate::ingest::Ingest::find_items).
    pub async fn find_items(
        &self,
        contractor: Option<Contractor>,
        options: &FindOptions,
    ) -> Result<FoundItems> {
        if contractor.as_ref().is_some_and(|other| !self.reaches(other)) {
            return Ok(FoundItems::default());
        }
        if let Some(after) = &options.after {
            self.require(Concern::Item(after.parse()?)).await?;
        }
        self.ingest()?.find_items(contractor.or(self.contractor.clone()), options).await
    }

    /// The objects within reach by their formats, with the most first. It reads each object's row.
    pub async fn formats(&self) -> Result<Vec<FormatHolding>> {
        let mut options = ListOptions::prefix(self.name_prefix());
        options.removed = Removed::Included;
        let mut census = FormatCensus::default();
        loop {
            let page = self.list_page(options.clone()).await?;
            page.objects.iter().for_each(|object| census.add(object));
            options.after = page.next;
            if options.after.is_none() {
                return Ok(census.finish());
            }
        }
    }

    /// As [`Store::folders`](crate::Store::folders).
    pub fn folders(&self, prefix: &str, after: Option<&Name>) -> BoxStream<'_, Result<Folder>> {
        let Some(prefix) = self.narrow(prefix.into()) else {
            return futures::stream::empty().boxed();
        };
        let if_held = move |folder: Folder| async move {
            let is_held = self.holds(&format!("{}/", folder.name.as_str())).await?;
            Ok(is_held.then_some(folder))
        };
        self.store.folders(&prefix, after).try_filter_map(if_held).boxed()
    }

    /// The folder of an item that was moved here can be listed too, though it has another's prefix.
    async fn reachable_part(&self, prefix: &str) -> Result<Option<String>> {
        Ok(if self.holds(prefix).await? { Some(prefix.into()) } else { self.narrow(prefix.into()) })
    }

    /// `rows` are in order of name, so each item's folder is asked about once.
    async fn held<T>(&self, rows: Vec<T>, name_of: fn(&T) -> &Name) -> Result<Vec<T>> {
        let (mut held, mut last) = (Vec::new(), None);
        for row in rows {
            let name = name_of(&row).as_str();
            let folder = item_folder(name).map(|(folder, _)| folder.to_owned());
            let is_held = match last {
                Some((known, is_held)) if known == folder => is_held,
                _ => self.holds(name).await?,
            };
            last = Some((folder, is_held));
            held.extend(is_held.then_some(row));
        }
        Ok(held)
    }

    async fn past_what_left(&self, place: Option<Place>) -> Result<Option<Place>> {
        let Some(place) = place else { return Ok(None) };
        match item_folder(place.0.as_str()) {
            Some((folder, _)) if !self.holds(folder).await? => place_after_folder(folder).map(Some),
            _ => Ok(Some(place)),
        }
    }
}
