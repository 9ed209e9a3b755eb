//! Finding objects and items.

use futures::TryStreamExt;
use jiff::Timestamp;
use unicode_normalization::UnicodeNormalization;

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::ingest::{FoundItems, Item, ItemQuery};
use crate::{
    Concern, Contractor, Error, FindOptions, Found, Name, NameEvent, Object, Observer, Repository,
    Result,
};

arguments! {
    /// The newest object of a name.
    Resolve {
        /// The name.
        name: Name,
    }
    optional {
        /// As of this moment. By default, now.
        at: Option<Timestamp>,
    }
}

#[async_trait]
impl Operation for Resolve {
    type Report = ();
    type Outcome = Object;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Object> {
        repository.require_name(&self.name).await?;
        repository.store().named(&self.name, self.at).await
    }
}

arguments! {
    /// Each put, amendment and removal under a name, oldest first.
    NameHistory {
        /// The name.
        name: Name,
    }
}

#[async_trait]
impl Operation for NameHistory {
    type Report = ();
    type Outcome = Vec<NameEvent>;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Vec<NameEvent>> {
        repository.require_name(&self.name).await?;
        repository.store().name_history(&self.name).await
    }
}

#[async_trait]
impl Operation for FindOptions {
    type Report = ();
    type Outcome = Found;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Found> {
        repository.find(self).await
    }
}

arguments! {
    /// A page of the items whose name or description meets a search.
    FindItems {
        /// A digest or a format is met by one of an item's files, and a period by one of its packages.
        search: FindOptions,
    }
    optional {
        /// Only this contractor's.
        contractor: Option<Contractor>,
    }
}

#[async_trait]
impl Operation for FindItems {
    type Report = ();
    type Outcome = FoundItems;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<FoundItems> {
        repository.find_items(self.contractor, &self.search).await
    }
}

arguments! {
    /// The one item that has a name or a persistent identifier.
    ResolveItem {
        /// Its name, `<contractor>/<name>`, or a URN, DOI, ARK or handle in its description.
        name: String,
    }
}

#[async_trait]
impl Operation for ResolveItem {
    type Report = ();
    type Outcome = Item;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Item> {
        let text: String = self.name.trim().nfc().collect();
        let mut items = items_named(repository, repository.contractor().cloned(), &text).await?;
        if let Some((contractor, name)) = text.split_once('/')
            && let Ok(contractor) = contractor.parse()
        {
            items.extend(items_named(repository, Some(contractor), name).await?);
        }
        items.extend(repository.ingest()?.items_identified(&text).await?);
        items.retain(|item| repository.reaches(&item.contractor));
        items.sort_by_key(|item| item.id);
        items.dedup_by_key(|item| item.id);
        if items.len() > 1 {
            let ids: Vec<_> =
                items.iter().map(|item| format!("{} of {}", item.id, item.contractor)).collect();
            let ids = ids.join(", ");
            return Err(Error::invalid(format!(
                "several items go by {text:?}, so give the id of one: {ids}"
            )));
        }
        items.pop().ok_or_else(|| Error::not_found(format!("there is no item {text:?}")))
    }
}

async fn items_named(
    repository: &Repository,
    contractor: Option<Contractor>,
    name: &str,
) -> Result<Vec<Item>> {
    let query = ItemQuery { contractor, prefix: name.into(), after: None };
    let named =
        repository.ingest()?.items(query).try_filter(|item| std::future::ready(item.name == name));
    named.try_collect().await
}
