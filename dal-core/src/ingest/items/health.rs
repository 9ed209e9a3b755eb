//! How safe packages are, and which item a lost object is of.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use serde::{Deserialize, Serialize};

use super::{ItemId, Items, Package, layout};
use crate::store::Spread;
use crate::{ErrorKind, Health, Loss, Object, ObjectId, Result};

/// Objects whose health is asked for at once.
const AT_ONCE: usize = 1000;

/// A lost object, with the item that it is of.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct LostFile {
    /// The object.
    #[serde(flatten)]
    pub loss: Loss,
    /// Its place in an item, unless it was put by itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub item: Option<PlaceInItem>,
}

impl From<Loss> for LostFile {
    fn from(loss: Loss) -> Self {
        Self { loss, item: None }
    }
}

impl std::fmt::Display for LostFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.item {
            Some(PlaceInItem { name, path, .. }) => write!(f, "{path} of item {name}"),
            None => write!(f, "{}", self.loss.object.name),
        }
    }
}

/// Where an object is in an item.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct PlaceInItem {
    /// The item.
    pub id: ItemId,
    /// Its name.
    pub name: String,
    /// The package that brought the object.
    pub package: u32,
    /// The object's path in the item, or for a tag file in the package's bag.
    pub path: String,
}

impl Items {
    /// The worst health of any of their objects. A package that lacks one is lost.
    pub(crate) async fn health_of(&self, packages: &[Package]) -> Result<Health> {
        let mut worst = Health::Safe;
        for package in packages {
            worst = worst.max(match self.store.health_by_spread(package.tx).await? {
                Some(health) => health,
                None => self.unsafe_objects(std::slice::from_ref(package)).await?.0,
            });
        }
        Ok(worst)
    }

    /// The same for one package, with the objects of earlier ones that it keeps.
    pub(crate) fn health_with_kept(&self, package: Package) -> BoxFuture<'_, Result<Health>> {
        Box::pin(async move {
            let kept = match package.replaces {
                Some(_) => self.kept_by(&package).await?,
                None => Vec::new(),
            };
            let mut worst = self.health_of(&[package]).await?;
            for files in kept.chunks(AT_ONCE) {
                let ids: Vec<_> = files.iter().map(|file| file.id).collect();
                let objects = self.store.objects_by_id(ids.clone()).await?;
                let found = self.store.assess(&objects).await?;
                worst = found.iter().map(|own| own.health).fold(worst, Health::max);
                let there: BTreeSet<_> = objects.iter().map(|object| object.id).collect();
                for id in ids.into_iter().filter(|id| !there.contains(id)) {
                    if !self.store.stat(id).await.is_err_and(|error| error.is(ErrorKind::Purged)) {
                        worst = Health::Lost;
                    }
                }
            }
            Ok(worst)
        })
    }

    /// As [`health_of`](Self::health_of), and the health of each object that is not safe.
    pub(super) async fn unsafe_objects(
        &self,
        packages: &[Package],
    ) -> Result<(Health, BTreeMap<ObjectId, Health>)> {
        let (mut worst, mut each) = (Health::Safe, BTreeMap::new());
        for package in packages {
            let (mut pages, mut found) = (self.objects_of(package).try_chunks(AT_ONCE), 0);
            let mut spread = Spread::new();
            while let Some(objects) = pages.try_next().await.map_err(|error| error.1)? {
                found += objects.len() as u64;
                objects.iter().for_each(|object| *spread.entry(object.container).or_default() += 1);
                let healths =
                    self.store.assess(&objects).await?.into_iter().map(|found| found.health);
                let all = objects.iter().map(|object| object.id).zip(healths);
                each.extend(all.filter(|(_, health)| *health != Health::Safe));
            }
            if found < package.objects {
                found += self.store.purged_from(package.tx).await?.len() as u64;
            }
            if found < package.objects {
                worst = Health::Lost;
            } else {
                self.store.note_spread(package.tx, &spread).await;
            }
        }
        Ok((each.values().copied().fold(worst, Health::max), each))
    }

    pub(crate) async fn place_of(&self, object: &Object) -> Result<Option<PlaceInItem>> {
        let Some(package) = self.package_with(object).await? else { return Ok(None) };
        let path = match layout::file_of(object, &package) {
            Some(file) => file.path.into(),
            None => package.path_of(object).into(),
        };
        let item = self.find_item(package.item).await?;
        Ok(item.map(|item| PlaceInItem {
            id: item.id,
            name: item.name,
            package: package.number,
            path,
        }))
    }

    pub(crate) fn losses(&self) -> BoxStream<'_, Result<LostFile>> {
        let placed = async_stream::try_stream! {
            let mut losses = self.store.losses();
            while let Some(loss) = losses.try_next().await? {
                yield LostFile { item: self.place_of(&loss.object).await?, loss };
            }
        };
        placed.boxed()
    }
}
