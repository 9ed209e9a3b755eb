//! The archive: entities, and the links between them.
//!
//! An [`EntityStore`] keeps each entity's XML, and a [`MetadataStore`] what is known about it: its
//! type, where its content is, and the links that point to it. The [`Archive`] does all parsing and
//! assembly, and a [`DipLogic`] decides which linked entities are handed out together.
//!
//! ```
//! use dal_core::archive::{Archive, EntityType};
//!
//! # #[tokio::main] async fn main() -> dal_core::Result<()> {
//! # let folder = tempfile::tempdir()?;
//! let archive = Archive::new(&dal_backends::init(&folder).await?);
//! let dcp = r#"<dcp xmlns="http://dataconservancy.org/schemas/dcp/1.0"><Collections>
//!     <Collection id="urn:letters"><title>Letters</title></Collection>
//! </Collections></dcp>"#;
//! archive.put_dcp(dcp.into()).await?;
//! assert_eq!(archive.entity("urn:letters").await?.kind(), EntityType::Collection);
//! # Ok(()) }
//! ```

#[cfg(feature = "ingest")]
mod clusters;
pub(crate) mod dcp;
mod dip;
mod entity;
mod packed;
pub(crate) mod put;
mod schema;
pub(crate) mod stored_files;
mod stores;

use std::{collections::BTreeMap, sync::Arc};

#[cfg(feature = "ingest")]
pub(crate) use clusters::Cluster;
pub use dip::DipLogic;
pub use entity::{Entity, EntityType, Link, LinkKind};
use futures::TryStreamExt;
pub use packed::Packed;
use serde::{Deserialize, Serialize};
pub use stores::{EntityStore, MetadataStore, Pair};

use crate::backend::ByteStream;
use crate::{Content, Contractor, Error, ObjectId, Observer, Result, Store};

/// The most bytes of a DCP document.
pub const MAX_DCP_BYTES: usize = crate::xml::MAX_BYTES;

/// The key whose value is an entity's type.
pub const TYPE: &str = "type";
/// The key whose value is the id of the object that has a File's bytes.
const CONTENT: &str = "content";
/// The key whose value is the contractor that deposited an entity.
const CONTRACTOR: &str = "contractor";

/// By an entity's place: the cluster that it changes hands with.
const CLUSTER: &str = "entity-cluster";
/// By `<cluster>/<order>`: a contractor that it was moved to. The last one has it.
const HOLDER: &str = "cluster-holder";

/// What a File's `src` starts with if its bytes are an object.
pub(crate) const OBJECT_URN: &str = "urn:dal:object:";

/// An entity, in brief.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct EntitySummary {
    /// Its id.
    pub id: String,
    /// Its type.
    #[serde(rename = "type")]
    pub kind: EntityType,
    /// After a put, what it links to that is not here yet.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dangling: Vec<String>,
}

/// Entities on a store. Clones are cheap.
///
/// Every entity is journaled, and so preserved and rebuilt. By default it is also read from there.
#[derive(Clone)]
pub struct Archive {
    store: Store,
    packed: Arc<Packed>,
    entities: Option<Arc<dyn EntityStore>>,
    metadata: Option<Arc<dyn MetadataStore>>,
    logics: Arc<BTreeMap<String, Arc<dyn DipLogic>>>,
    /// The contractor to whom all others' entities are not there.
    only: Option<Contractor>,
}

impl Archive {
    /// With `packed` stores, and the DIP logics `single`, `related` and `tree`.
    pub fn new(store: &Store) -> Self {
        let (packed, logics) = (Arc::new(Packed::new(store)), Arc::new(dip::built_in()));
        Self { store: store.clone(), packed, entities: None, metadata: None, logics, only: None }
    }

    /// Keeps entities here too, and reads them from here.
    #[must_use]
    pub fn with_entities(self, entities: Arc<dyn EntityStore>) -> Self {
        Self { entities: Some(entities), ..self }
    }

    /// Keeps metadata here too, and reads it from here.
    #[must_use]
    pub fn with_metadata(self, metadata: Arc<dyn MetadataStore>) -> Self {
        Self { metadata: Some(metadata), ..self }
    }

    /// Adds or replaces a DIP logic.
    #[must_use]
    pub fn with_logic(mut self, name: &str, logic: Arc<dyn DipLogic>) -> Self {
        Arc::make_mut(&mut self.logics).insert(name.into(), logic);
        self
    }

    /// The same archive as one contractor sees it: with only what that contractor deposited.
    #[must_use]
    pub fn seen_by(&self, contractor: Option<Contractor>) -> Self {
        Self { only: contractor, ..self.clone() }
    }

    /// The store that it is on.
    pub fn store(&self) -> &Store {
        &self.store
    }

    fn entities(&self) -> &dyn EntityStore {
        self.entities.as_deref().unwrap_or(&*self.packed)
    }

    fn metadata(&self) -> &dyn MetadataStore {
        self.metadata.as_deref().unwrap_or(&*self.packed)
    }

    async fn first<T: std::str::FromStr<Err = Error>>(
        &self,
        id: &str,
        key: &str,
    ) -> Result<Option<T>> {
        let value = self.metadata().read(id, key).try_next().await?;
        let damaged = |error: Error| {
            Error::corrupt(format!("the {key} of entity {id:?} is damaged: {error}"))
        };
        value.map(|value| value.parse().map_err(damaged)).transpose()
    }

    /// The contractor that deposited an entity, or that its item was moved to. One that was put
    /// directly has none.
    pub(crate) async fn owner(&self, id: &str) -> Result<Option<Contractor>> {
        if let Some(cluster) = self.store.facts::<String>(CLUSTER).get(&packed::place(id)).await?
            && let Some(holder) = self.store.facts(HOLDER).all(&format!("{cluster}/")).await?.pop()
        {
            return Ok(Some(holder));
        }
        self.first(id, CONTRACTOR).await
    }

    async fn is_visible(&self, id: &str) -> Result<bool> {
        Ok(self.only.is_none() || self.owner(id).await? == self.only)
    }

    /// An entity's type, or `None` if it is not here.
    pub async fn kind(&self, id: &str) -> Result<Option<EntityType>> {
        if self.is_visible(id).await? { self.first(id, TYPE).await } else { Ok(None) }
    }

    /// One entity. It is `Corrupt` if it should be there and cannot be read.
    pub async fn entity(&self, id: &str) -> Result<Entity> {
        if self.kind(id).await?.is_none() {
            return Err(Error::not_found(format!("there is no entity {id:?}")));
        }
        let lost = |cause: &dyn std::fmt::Display| {
            Error::corrupt(format!("entity {id:?} cannot be read ({cause}): run `dal rebuild`"))
        };
        let blob = self.entities().get(id).await?.ok_or_else(|| lost(&"it is missing"))?;
        let entity = Entity::from_xml(std::str::from_utf8(&blob).map_err(|error| lost(&error))?)
            .map_err(|error| lost(&error))?;
        if entity.id() == id { Ok(entity) } else { Err(lost(&"another is in its place")) }
    }

    /// The entities that have a link of this kind to `id`, in order of id.
    pub async fn referrers(&self, id: &str, link: LinkKind) -> Result<Vec<String>> {
        let mut sources = Vec::new();
        for source in self
            .metadata()
            .read(id, &link.key())
            .try_collect::<std::collections::BTreeSet<_>>()
            .await?
        {
            // Only the packed store forgets a purged entity's links to others.
            let is_purged =
                self.metadata.is_some() && self.first::<EntityType>(&source, TYPE).await?.is_none();
            if !is_purged && self.is_visible(&source).await? {
                sources.push(source);
            }
        }
        Ok(sources)
    }

    /// The verified bytes of a File.
    pub async fn content(&self, id: &str) -> Result<Content> {
        let kind = self.entity(id).await?.kind();
        match self.first::<ObjectId>(id, CONTENT).await? {
            Some(object) => self.store.get(object).await,
            None => Err(Error::not_found(format!("the {kind} {id:?} has no bytes in the store"))),
        }
    }

    /// Up to `limit` entities, by type and then in an order of the metadata store's own. `after` is
    /// the last id of the page before. A shorter page is the last.
    pub async fn list_entities(
        &self,
        kind: Option<EntityType>,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<EntitySummary>> {
        let resumed = match after {
            Some(id) => Some(
                self.kind(id)
                    .await?
                    .ok_or_else(|| Error::not_found(format!("there is no entity {id:?}")))?,
            ),
            None => None,
        };
        let mut page = Vec::new();
        for each in EntityType::ALL
            .into_iter()
            .filter(|&each| kind.is_none_or(|only| only == each) && Some(each) >= resumed)
        {
            let mut ids =
                self.metadata().list(each.as_str(), after.filter(|_| Some(each) == resumed));
            while page.len() < limit
                && let Some(id) = ids.try_next().await?
            {
                if self.is_visible(&id).await? {
                    page.push(EntitySummary { id, kind: each, dangling: Vec::new() });
                }
            }
        }
        Ok(page)
    }

    /// An entity and those that `logic` chooses, as a DCP document. It warns of each link that
    /// leads to an entity that is not here.
    pub async fn entity_dip(
        &self,
        id: &str,
        logic: &str,
        observer: &Observer<()>,
    ) -> Result<ByteStream> {
        let known = || self.logics.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
        let logic = self
            .logics
            .get(logic)
            .ok_or_else(|| Error::invalid(format!("{logic:?} is not one of: {}", known())))?;
        let mut chosen = Vec::new();
        // Each is read once beforehand, so that no document breaks off halfway.
        for id in logic.select(self, &self.entity(id).await?).await? {
            let entity = self.entity(&id).await?;
            for target in self.dangling(&entity, |_| false).await? {
                if self.only.is_none() && self.packed.get(&target).await?.is_some() {
                    return Err(Error::corrupt(format!(
                        "the metadata of entity {target:?} is missing: run `dal rebuild`"
                    )));
                }
                observer.warn(format_args!("{id:?} links to {target:?}, which is not here"));
            }
            chosen.push((entity.kind(), id));
        }
        chosen.sort();
        chosen.dedup();
        let archive = self.clone();
        let entities = async_stream::try_stream! {
            for (_, id) in chosen {
                yield archive.entity(&id).await?;
            }
        };
        Ok(dcp::write(Box::pin(entities)))
    }

    /// What the entity links to that is neither here nor `expected`.
    async fn dangling(
        &self,
        entity: &Entity,
        expected: impl Fn(&str) -> bool,
    ) -> Result<Vec<String>> {
        let mut absent = std::collections::BTreeSet::new();
        for Link { target, .. } in entity.links().iter().filter(|link| !expected(&link.target)) {
            if self.kind(target).await?.is_none() {
                absent.insert(target.clone());
            }
        }
        Ok(absent.into_iter().collect())
    }
}

impl std::fmt::Debug for Archive {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Archive").field("store", &self.store).finish_non_exhaustive()
    }
}
