//! Finding items. It reads each item's rows, since a store has far fewer items than objects.

use futures::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::{Item, ItemQuery, Items};
use crate::store::search::{Criteria, formats, words};
use crate::{Contractor, FindOptions, Result};

/// One page of a search for items.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FoundItems {
    /// In order of name.
    pub items: Vec<Item>,
    /// The `after` of the next page, if there may be one.
    pub next: Option<String>,
}

impl Items {
    pub(crate) async fn find(
        &self,
        contractor: Option<Contractor>,
        options: &FindOptions,
    ) -> Result<FoundItems> {
        let criteria = Criteria::of(options)?;
        let after = options.after.as_deref().map(str::parse).transpose()?;
        let mut all = self.items(ItemQuery { contractor, prefix: options.prefix.clone(), after });
        let mut items = Vec::new();
        while items.len() < options.page_size()
            && let Some(item) = all.try_next().await?
        {
            if self.meets(&item, &criteria).await? {
                items.push(item);
            }
        }
        let next = items.get(options.page_size() - 1).map(|last| last.id.to_string());
        Ok(FoundItems { items, next })
    }

    async fn meets(&self, item: &Item, criteria: &Criteria) -> Result<bool> {
        let is_in_period =
            item.packages.iter().any(|package| criteria.period.contains(&package.time));
        if !is_in_period || !criteria.matches_text(|| words::of(&item.name), &item.meta) {
            return Ok(false);
        }
        if !criteria.asks_about_files() {
            return Ok(true);
        }
        let mut files = self.files_of(&item.packages).await?;
        self.add_formats(&mut files).await?;
        Ok(files.iter().any(|file| {
            let found = file.identification.as_deref();
            criteria.matches_file(file.sha256, || {
                formats(file.path.as_str(), file.format.as_deref(), found)
            })
        }))
    }
}
