//! The health of many objects at once, and listing those of one health by name.

use std::collections::{HashMap, hash_map::Entry};

use futures::{StreamExt, TryStreamExt};

use super::{Assessment, Assessor};
use crate::store::index::PAGE;
use crate::store::read::Catalog;
use crate::{ContainerState, Health, ListOptions, Object, Page, Result};

/// Up to this many objects of one health are sorted in memory. More are picked from the list of names.
const SORTED: usize = 20_000;

impl Assessor {
    /// The health of each, in the same order. One that has been purged since is lost.
    pub(crate) async fn of_each(&self, objects: &[Object]) -> Result<Vec<Assessment>> {
        let (mut conditions, mut healths) = (HashMap::new(), Vec::new());
        for object in objects {
            let condition = match conditions.entry(object.container) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(slot) => {
                    let row = self.index.known_container(object.container).await?;
                    let is_current = row.state != ContainerState::Superseded;
                    slot.insert(Some(self.condition(&row).await?).filter(|_| is_current))
                }
            };
            healths.push(match condition {
                Some(condition) => condition.assess(object.id),
                None => self.after_rewrite(object).await?,
            });
        }
        Ok(healths)
    }

    async fn after_rewrite(&self, object: &Object) -> Result<Assessment> {
        if self.index.object(object.id).await?.is_none() {
            return Ok(Assessment { health: Health::Lost, intact_on: Vec::new() });
        }
        let at = Catalog { index: self.index.clone() }.locate(object.id).await?;
        Ok(self.condition(&at.container).await?.assess(object.id))
    }

    pub(crate) async fn page(&self, health: Health, options: ListOptions) -> Result<Page> {
        let limit = options.limit.clamp(1, PAGE);
        let mut objects = match self.if_few(health).await? {
            Some(all) => in_order(all, &options),
            None => self.pick_by_name(health, options, limit).await?,
        };
        objects.truncate(limit);
        let next = objects.get(limit - 1).map(|last| (last.name.clone(), last.id));
        Ok(Page { objects, next, ..Page::default() })
    }

    async fn if_few(&self, health: Health) -> Result<Option<Vec<Object>>> {
        if health == Health::Safe {
            return Ok(None);
        }
        let found = self.find(health).map_ok(|found| found.object).take(SORTED + 1);
        let found: Vec<_> = found.try_collect().await?;
        Ok(Some(found).filter(|found| found.len() <= SORTED))
    }

    async fn pick_by_name(
        &self,
        health: Health,
        mut options: ListOptions,
        limit: usize,
    ) -> Result<Vec<Object>> {
        let (catalog, mut picked) = (Catalog { index: self.index.clone() }, Vec::new());
        options.limit = PAGE;
        loop {
            let Page { objects, next, .. } = catalog.page(options.clone()).await?;
            let healths = self.of_each(&objects).await?;
            let matching = objects.into_iter().zip(healths).filter(|(_, own)| own.health == health);
            picked.extend(matching.map(|(object, _)| object));
            if picked.len() >= limit || next.is_none() {
                return Ok(picked);
            }
            options.after = next;
        }
    }
}

/// Those that `options` ask for, sorted as the index sorts.
fn in_order(mut objects: Vec<Object>, options: &ListOptions) -> Vec<Object> {
    let after = options.after.as_ref().map(|(name, id)| (name.as_str(), *id));
    objects.retain(|object| {
        let name = object.name.as_str();
        name.starts_with(&options.prefix) && Some((name, object.id)) > after
    });
    objects.sort_by(|one, other| (one.name.as_str(), one.id).cmp(&(other.name.as_str(), other.id)));
    objects
}
