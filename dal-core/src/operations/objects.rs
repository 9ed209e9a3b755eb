//! Asking about objects, and purging them.

use futures::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::ingest::{LostFile, PlaceInItem};
use crate::{
    Comparison, Concern, Event, ObjectId, ObjectInfo, Observer, PurgeOutcome, Repository, Result,
    Sought,
};

/// The most lost objects in one answer.
const MAX_LOSSES: usize = 1000;

arguments! {
    /// Describes an object, with its health and its copies.
    Stat {
        /// The object.
        id: ObjectId,
    }
}

#[async_trait]
impl Operation for Stat {
    type Report = ();
    type Outcome = ObjectInfo;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<ObjectInfo> {
        repository.stat(self.id).await
    }
}

arguments! {
    /// The history of an object or a container, oldest first.
    Log {
        /// The object or the container.
        id: uuid::Uuid,
    }
}

#[async_trait]
impl Operation for Log {
    type Report = ();
    type Outcome = Vec<Event>;

    fn concern(&self) -> Concern {
        Concern::Object(self.id.into())
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Vec<Event>> {
        repository.store().log(self.id).await
    }
}

/// An object's place in the archive.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Membership {
    /// None for an object that was put by itself.
    pub item: Option<PlaceInItem>,
}

arguments! {
    /// The item that an object is of, if any, and its path there.
    PlaceOf {
        /// The object.
        id: ObjectId,
    }
}

#[async_trait]
impl Operation for PlaceOf {
    type Report = ();
    type Outcome = Membership;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Membership> {
        let object = repository.stat(self.id).await?.object;
        Ok(Membership { item: repository.place_of(&object).await? })
    }
}

arguments! {
    /// Whether files are stored, and how safely. It reads no content.
    Compare {
        /// The answers are in the same order.
        files: Vec<Sought>,
    }
}

#[async_trait]
impl Operation for Compare {
    type Report = ();
    type Outcome = Vec<Comparison>;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Vec<Comparison>> {
        let mut found =
            repository.store().compare_within(&self.files, &repository.name_prefix()).await?;
        if repository.contractor().is_none() {
            return Ok(found);
        }
        for (file, found) in self.files.iter().zip(&mut found) {
            let name = match (&file.name, found.id) {
                (Some(name), _) => name.clone(),
                (None, Some(id)) => repository.store().stat(id).await?.object.name,
                (None, None) => continue,
            };
            // Its item may have been moved to another contractor.
            if !repository.holds(name.as_str()).await? {
                *found = Comparison::default();
            }
        }
        Ok(found)
    }
}

arguments! {
    /// The first of the lost objects, each with its item. A listing by health has them all.
    ListLosses {}
    optional {
        /// The most objects, up to 1,000.
        limit: Option<usize>,
    }
}

#[async_trait]
impl Operation for ListLosses {
    type Report = ();
    type Outcome = Vec<LostFile>;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<Vec<LostFile>> {
        let limit = self.limit.unwrap_or(MAX_LOSSES).clamp(1, MAX_LOSSES);
        repository.losses().take(limit).try_collect().await
    }
}

/// What is left of a purge.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Purged {
    /// The objects that still have a copy which could not be deleted yet.
    pub pending: u64,
}

arguments! {
    /// Removes objects for good.
    Purge {
        /// The objects.
        ids: Vec<ObjectId>,
        /// Why.
        reason: String,
    }
}

#[async_trait]
impl Operation for Purge {
    type Report = PurgeOutcome;
    type Outcome = Purged;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<Purged> {
        Ok(Purged { pending: repository.purge(&self.ids, &self.reason, observer).await? })
    }
}
