//! A store with all that is composed around it, as one caller may use it.

mod buckets;
mod folder_tar;
mod listings;
mod reach;

use std::sync::Arc;

pub use buckets::Bucket;
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
pub use reach::Concern;
pub(crate) use reach::item_folder;

use crate::backend::IndexStore;
use crate::ingest::{Ingest, LostFile, PlaceInItem};
use crate::{
    Builder, Container, Contractor, Error, Object, ObjectId, Observer, PurgeOutcome, Rebuilt,
    Result, Store,
};

type Compose = dyn Fn() -> Result<Builder> + Send + Sync;
type MakeScratch = dyn Fn() -> Result<(Arc<dyn IndexStore>, Box<dyn Send>)> + Send + Sync;

/// A store, with its ingest pipeline if it has one, as one caller may use it.
///
/// It holds the rules that span both, and those that keep a [contractor](Self::seen_by) to its own
/// holdings. Clones are cheap.
#[derive(Clone)]
pub struct Repository {
    /// As it acts for this handle's caller.
    store: Store,
    contractor: Option<Contractor>,
    parts: Arc<Parts>,
}

#[derive(Clone, Default)]
struct Parts {
    ingest: Option<Ingest>,
    compose: Option<Arc<Compose>>,
    make_scratch: Option<Arc<MakeScratch>>,
}

/// Composing it.
impl Repository {
    /// A store alone.
    pub fn new(store: Store) -> Self {
        Self { store, contractor: None, parts: Arc::default() }
    }

    /// Adds the archive and its pipeline, which must be on the same store.
    #[must_use]
    pub fn with_ingest(mut self, ingest: Ingest) -> Self {
        Arc::make_mut(&mut self.parts).ingest = Some(ingest);
        self
    }

    /// Says how to read the configuration again, so that a tier can be added to the open store.
    #[must_use]
    pub fn with_configuration(
        mut self,
        compose: impl Fn() -> Result<Builder> + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.parts).compose = Some(Arc::new(compose));
        self
    }

    /// Says how to make an empty index for [the drill](Self::check_rebuild).
    ///
    /// The second value is dropped when the drill has ended, so it can be a temporary folder.
    #[must_use]
    pub fn with_scratch_index<Guard: Send + 'static>(
        mut self,
        make: impl Fn() -> Result<(Arc<dyn IndexStore>, Guard)> + Send + Sync + 'static,
    ) -> Self {
        let boxed = move || make().map(|(index, guard)| (index, Box::new(guard) as Box<dyn Send>));
        Arc::make_mut(&mut self.parts).make_scratch = Some(Arc::new(boxed));
        self
    }

    /// The same repository, with `who` recorded as the one who asks.
    #[must_use]
    pub fn acting_as(&self, who: &str) -> Self {
        Self {
            store: self.store.acting_as(who),
            contractor: self.contractor.clone(),
            parts: self.parts.clone(),
        }
    }

    /// The same repository as one contractor sees it: its deposits, items and entities, and the
    /// objects whose names start with `<contractor>/`. With `None` it is the whole again.
    #[must_use]
    pub fn seen_by(self, contractor: Option<Contractor>) -> Self {
        Self { contractor, ..self }
    }
}

/// Its parts, and the work that needs more than one of them.
impl Repository {
    /// The whole store, whoever the repository is seen by.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// The whole pipeline, whoever the repository is seen by. It is not found if there is none.
    pub fn ingest(&self) -> Result<Ingest> {
        match &self.parts.ingest {
            Some(ingest) => Ok(ingest.acting_as(self.store.who())),
            None => Err(Error::not_found("this server has no archive")),
        }
    }

    /// Takes in the tiers that were added to the [configuration](Self::with_configuration).
    pub async fn reload_tiers(&self) -> Result<()> {
        match &self.parts.compose {
            Some(compose) => self.store.reconfigure_tiers(compose()?).await,
            None => Ok(()),
        }
    }

    /// [The drill](Store::check_rebuild), in a [scratch index](Self::with_scratch_index).
    pub async fn check_rebuild(&self, observer: &Observer<Container>) -> Result<Rebuilt> {
        self.require(Concern::Store).await?;
        let Some(make_scratch) = &self.parts.make_scratch else {
            return Err(Error::refused("the drill needs `Repository::with_scratch_index`"));
        };
        let (index, _guard) = make_scratch()?;
        self.store.check_rebuild(index, observer).await
    }

    /// Removes objects for good, also from their items. Gives how many have a copy left to delete.
    pub async fn purge(
        &self,
        ids: &[ObjectId],
        reason: &str,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<u64> {
        self.require(Concern::Store).await?;
        self.store.purge(ids, reason, observer).await
    }

    /// The lost objects within reach, each with its item.
    pub fn losses(&self) -> BoxStream<'_, Result<LostFile>> {
        let all = match &self.parts.ingest {
            Some(ingest) => ingest.losses(),
            None => self.store.losses().map_ok(LostFile::from).boxed(),
        };
        let if_held = move |file: LostFile| async move {
            Ok(self.holds(file.loss.object.name.as_str()).await?.then_some(file))
        };
        all.try_filter_map(if_held).boxed()
    }

    /// The item that an object is of, if any, and its path there.
    pub async fn place_of(&self, object: &Object) -> Result<Option<PlaceInItem>> {
        match &self.parts.ingest {
            Some(ingest) if self.holds(object.name.as_str()).await? => {
                ingest.place_of(object).await
            }
            _ => Ok(None),
        }
    }
}

impl From<Ingest> for Repository {
    fn from(ingest: Ingest) -> Self {
        Self::new(ingest.store().clone()).with_ingest(ingest)
    }
}

impl std::fmt::Debug for Repository {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Repository")
            .field("store", &self.store)
            .field("contractor", &self.contractor)
            .finish_non_exhaustive()
    }
}
