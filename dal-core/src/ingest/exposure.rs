//! What an item's rights give out, or would give out.

use std::collections::BTreeSet;

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use jiff::Timestamp;

use super::corrections::require_no_wider;
use super::items::Wanted;
use super::rights::{self, Grant};
use super::{Audience, Ingest, Item, ItemFile, ItemId, Right};
use crate::Result;

/// What one audience gets of an item.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Exposure {
    /// The audience.
    pub audience: Audience,
    /// The end of its embargo, if that is still to come.
    pub start: Option<Timestamp>,
    /// The files, under their paths in the published bag.
    pub files: Vec<ItemFile>,
}

/// Looking at publication. None of these changes anything.
impl Ingest {
    /// What an item's rights give out, now or later.
    pub async fn exposure(&self, id: ItemId) -> Result<Vec<Exposure>> {
        let item = self.item(id).await?;
        let held = self.items.held_back(&item.packages).await?;
        self.exposure_under(&item, &self.item_rights(item.id).await?, &held).await
    }

    /// The same after [`publish_item`](Self::publish_item) with `asked`. It fails where that would.
    pub async fn exposure_if(&self, id: ItemId, asked: &[Right]) -> Result<Vec<Exposure>> {
        let item = self.item(id).await?;
        let (rights, _) =
            rights::after_deposit(self.item_rights(item.id).await?, None, Some(asked))
                .unwrap_or_default();
        require_no_wider(&rights, asked, self.store.now())?;
        self.exposure_under(&item, &rights, &BTreeSet::new()).await
    }

    async fn exposure_under(
        &self,
        item: &Item,
        rights: &[Right],
        held: &BTreeSet<u32>,
    ) -> Result<Vec<Exposure>> {
        let now = self.store.now();
        let later = rights.iter().filter_map(|right| right.start).filter(|&start| start > now);
        let moments: BTreeSet<_> = later.chain([now]).collect();
        let mut exposures = Vec::new();
        for audience in Audience::ALL {
            let grants = moments.iter().map(|&time| (time, rights::grant(rights, audience, time)));
            // A later right can only restrict what an earlier one has granted.
            let (start, wanted) =
                match grants.into_iter().find(|(_, grant)| *grant > Grant::Nothing) {
                    None => continue,
                    Some((start, Grant::Everything)) => (start, Wanted::Publishable),
                    Some((start, _)) => (start, Wanted::ConvertedFor(audience)),
                };
            let files = self.items.chosen(&item.packages, held, wanted).await?;
            exposures.push(Exposure {
                audience,
                start: Some(start).filter(|&start| start > now),
                files,
            });
        }
        Ok(exposures)
    }

    /// Each item that has a right, with those rights, in order of id from the one that follows `after`.
    pub fn items_with_rights(
        &self,
        after: Option<ItemId>,
    ) -> BoxStream<'_, Result<(Item, Vec<Right>)>> {
        let with_rights = move |id: ItemId| async move {
            let rights = self.item_rights(id).await?;
            if rights.is_empty() {
                return Ok(None);
            }
            let item = crate::error::if_found(self.item(id).await)?;
            Ok(item.filter(|item| item.id == id).map(|item| (item, rights)))
        };
        self.items.items_with_rights(after).try_filter_map(with_rights).boxed()
    }
}
