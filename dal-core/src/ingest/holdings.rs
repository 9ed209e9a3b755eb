//! The methods of [`Ingest`] for what is archived. Each hands the work to the part that does it.

use futures::stream::BoxStream;
use jiff::Timestamp;

use super::{
    Bag, FoundItems, Ingest, Item, ItemDetail, ItemEvent, ItemId, ItemQuery, LostFile, Package,
    PlaceInItem, Publication, Published, Right,
};
use crate::{Contractor, FindOptions, Health, Object, Observer, Result};

/// Items, and handing them out.
impl Ingest {
    /// One item, with its packages.
    pub async fn item(&self, id: ItemId) -> Result<Item> {
        self.items.item(id).await
    }

    /// Items with their packages, in order of name.
    pub fn items(&self, query: ItemQuery) -> BoxStream<'static, Result<Item>> {
        self.items.items(query)
    }

    /// A page of the items, of one contractor or of all, whose name or description meets `options`.
    ///
    /// A digest or a format is met by one of an item's files, and a period by one of its packages.
    pub async fn find_items(
        &self,
        contractor: Option<Contractor>,
        options: &FindOptions,
    ) -> Result<FoundItems> {
        self.items.find(contractor, options).await
    }

    /// The items whose description has this persistent identifier, such as a URN, a DOI or a handle.
    pub async fn items_identified(&self, identifier: &str) -> Result<Vec<Item>> {
        match super::description::persistent(identifier) {
            Some(plain) => self.items.items_identified(&plain).await,
            None => Ok(Vec::new()),
        }
    }

    /// Whose the names in a folder `<contractor>/<item>/` are, if that is of an item which was moved.
    pub(crate) async fn holder_of(&self, folder: &str, item: ItemId) -> Result<Option<Contractor>> {
        self.items.holder_of(folder, item).await
    }

    /// An item with its files, its rights and its history.
    pub async fn item_detail(&self, id: ItemId) -> Result<ItemDetail> {
        self.items.item_detail(id).await
    }

    /// The worst health of any object of an item's packages.
    pub async fn item_health(&self, id: ItemId) -> Result<Health> {
        self.items.health_of(&self.items.packages(id).await?).await
    }

    /// The item that an object is of, if any, and its path there.
    pub async fn place_of(&self, object: &Object) -> Result<Option<PlaceInItem>> {
        self.items.place_of(object).await
    }

    /// What [`Store::losses`](crate::Store::losses) gives, each with its item.
    pub fn losses(&self) -> BoxStream<'_, Result<LostFile>> {
        self.items.losses()
    }

    /// An item's history, oldest first.
    pub async fn item_events(&self, id: ItemId) -> Result<Vec<ItemEvent>> {
        self.items.item_events(id).await
    }

    /// An item's rights today.
    pub async fn item_rights(&self, id: ItemId) -> Result<Vec<Right>> {
        self.items.item_rights(id).await
    }

    /// The numbers of an item's packages that its rights do not speak for, and that are not published.
    pub async fn held_back(&self, id: ItemId) -> Result<Vec<u32>> {
        Ok(self.items.held_back(&self.items.packages(id).await?).await?.into_iter().collect())
    }

    /// The contractors that have an item.
    pub async fn contractors(&self) -> Result<Vec<Contractor>> {
        self.items.contractors().await
    }

    /// The package at an address, with or without its `.tar`.
    pub async fn package_at(&self, address: &str) -> Result<Package> {
        self.items.package_at(address).await
    }

    /// A package, the same to the byte each time. Once a file is purged from it, its manifests are
    /// made anew without that.
    pub async fn aip(&self, address: &str) -> Result<Bag> {
        self.items.aip(address).await
    }

    /// An item's files as of a package, by default the newest: the newest at each path, with a
    /// converted file standing in for its source.
    pub async fn dip(&self, item: ItemId, package: Option<u32>) -> Result<Bag> {
        self.items.dip(item, package).await
    }

    /// Publishes each item for the audiences that may have it today, and removes what they may not.
    /// It goes on past an item that fails, and leaves alone the folders of items that it does not know.
    pub async fn publish(&self, observer: &Observer<Publication>) -> Result<Published> {
        self.finish_purges(observer).await?;
        self.publisher().publish(observer).await
    }

    /// When the first embargo ends that this process's deposits have brought since the last call.
    /// A scheduler should [`publish`](Self::publish) then.
    pub fn take_new_embargo(&self) -> Option<Timestamp> {
        self.parts.embargo.lock().take()
    }
}
