//! Putting entities: checking them against what is there, journaling them, and filling the stores.

use std::collections::{BTreeMap, btree_map::Entry};

use bytes::Bytes;
use futures::TryStreamExt;

#[cfg(feature = "ingest")]
use super::stored_files::{STORED_FILE, StoredFile};
use super::{
    Archive, CONTENT, CONTRACTOR, Entity, EntityStore, EntitySummary, EntityType, Link,
    MetadataStore, OBJECT_URN, Pair, TYPE, packed,
};
#[cfg(feature = "ingest")]
use crate::store::NewFacts;
use crate::{Contractor, Error, ErrorKind, ObjectId, Result};

/// The entities that are written at once.
pub(crate) const AT_ONCE: usize = 2000;

/// What the ids that ingest makes up by rule start with.
pub(crate) const OWN_URN: &str = "urn:dal:";

fn conflict(id: &str) -> Error {
    Error::new(
        ErrorKind::Conflict,
        format!(
            "entity {id:?} is here already with other content: an entity never changes, so give this one another id"
        ),
    )
}

fn is_same(one: &Entity, other: &Entity) -> Result<bool> {
    Ok(one.xml() == other.xml() || one.element()?.says_the_same(&other.element()?))
}

impl Archive {
    /// Puts the entities of a DCP document.
    pub async fn put_dcp(&self, document: Bytes) -> Result<Vec<EntitySummary>> {
        self.put(tokio::task::spawn_blocking(move || Entity::from_dcp(&document)).await??).await
    }

    /// Puts entities, or none if one's id is here with other content. Safe to repeat.
    ///
    /// A link to an entity that is not here yet is kept, and reported.
    pub async fn put(&self, entities: Vec<Entity>) -> Result<Vec<EntitySummary>> {
        let (mut by_id, mut summaries) = (BTreeMap::new(), Vec::new());
        for entity in entities {
            match by_id.entry(entity.id().to_owned()) {
                Entry::Occupied(earlier) if is_same(earlier.get(), &entity)? => {}
                Entry::Occupied(earlier) => {
                    return Err(Error::invalid(format!(
                        "two entities have the id {:?}",
                        earlier.key()
                    )));
                }
                Entry::Vacant(slot) => {
                    summaries.push(EntitySummary {
                        id: slot.key().clone(),
                        kind: entity.kind(),
                        dangling: Vec::new(),
                    });
                    slot.insert(entity);
                }
            }
        }
        for summary in &mut summaries {
            summary.dangling =
                self.dangling(&by_id[&summary.id], |target| by_id.contains_key(target)).await?;
        }
        let put = async {
            let mut entities = Vec::new();
            for entity in by_id.into_values() {
                entities.push(self.as_journaled(entity).await?);
            }
            self.add(&entities, None).await
        };
        self.store.exclusively("putting of entities", put).await.map(|()| summaries)
    }

    /// The entity in the very words that the journal has for it, if it has any.
    async fn as_journaled(&self, entity: Entity) -> Result<Entity> {
        match self.packed.get(entity.id()).await? {
            Some(blob) => {
                let journaled = Entity::from_xml(&String::from_utf8_lossy(&blob))?;
                if is_same(&journaled, &entity)? {
                    Ok(journaled)
                } else {
                    Err(conflict(entity.id()))
                }
            }
            None if entity.id().starts_with(OWN_URN) => Err(Error::invalid(format!(
                "the id {:?} cannot be used, since {OWN_URN} is kept for the store's own",
                entity.id()
            ))),
            None if self.was_purged(&entity).await? => Err(Error::refused(format!(
                "the id {:?} was that of a purged entity, and cannot be used again",
                entity.id()
            ))),
            None => Ok(entity),
        }
    }

    async fn was_purged(&self, entity: &Entity) -> Result<bool> {
        for kind in EntityType::ALL {
            let key = format!("{kind}/{}", packed::place(entity.id()));
            if self.store.is_erased(packed::TYPED, &key, &entity.id()).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Writes entities whose ids nobody else gives to other content.
    ///
    /// Blobs come before types and types before links, so that all that can be found can be read.
    pub(crate) async fn add(&self, entities: &[Entity], owner: Option<&Contractor>) -> Result<()> {
        self.add_listing(entities, owner, |_, _| false).await
    }

    /// Writes the Files that ingest has made up. The Manifestations that list them must follow.
    #[cfg(feature = "ingest")]
    pub(crate) async fn add_files(&self, files: &[(String, StoredFile)]) -> Result<()> {
        let mut facts = NewFacts::default();
        files.iter().for_each(|(id, file)| facts.add(STORED_FILE, id, file));
        self.store.record_facts(facts).await?;
        if let Some(other) = &self.entities {
            let blob = |(id, file): &(String, StoredFile)| {
                Ok((id.clone(), String::from(file.entity(id)?).into()))
            };
            other.put(files.iter().map(blob).collect::<Result<_>>()?).await?;
        }
        if let Some(other) = &self.metadata {
            other
                .append(files.iter().flat_map(|(id, file)| file.description(id)).collect())
                .await?;
        }
        Ok(())
    }

    /// Like [`add`](Self::add). The journal gets no link that `is_implied` by a stored file's own fact.
    pub(crate) async fn add_listing(
        &self,
        entities: &[Entity],
        owner: Option<&Contractor>,
        is_implied: impl Fn(&Link, &str) -> bool,
    ) -> Result<()> {
        for some in entities.chunks(AT_ONCE) {
            let blobs: Vec<_> = some
                .iter()
                .map(|entity| (entity.id().to_owned(), Bytes::from(entity.xml().to_owned())))
                .collect();
            self.packed.put(blobs.clone()).await?;
            if let Some(other) = &self.entities {
                other.put(blobs).await?;
            }
            let described =
                some.iter().map(|entity| description(entity, owner)).collect::<Result<Vec<_>>>()?;
            self.append(described.concat()).await?;
        }
        let links = entities
            .iter()
            .flat_map(|entity| entity.links().iter().map(|link| (link, entity.id())));
        for some in links.collect::<Vec<_>>().chunks(5 * AT_ONCE) {
            let pair =
                |(link, source): &(&Link, &str)| Pair::new(&link.target, link.kind.key(), source);
            let own = some.iter().filter(|(link, source)| !is_implied(link, source));
            let own: Vec<_> = own.map(pair).collect();
            let all = self.metadata.as_ref().map(|other| (other, some.iter().map(pair).collect()));
            self.packed.append(own).await?;
            if let Some((other, pairs)) = all {
                other.append(pairs).await?;
            }
        }
        Ok(())
    }

    async fn append(&self, pairs: Vec<Pair>) -> Result<()> {
        self.packed.append(pairs.clone()).await?;
        match &self.metadata {
            Some(other) => other.append(pairs).await,
            None => Ok(()),
        }
    }

    /// Gives stores that are not `packed` what the journal has and they lack, as after a rebuild or
    /// a change of kind.
    pub async fn refill(&self) -> Result<()> {
        if let Some(other) = &self.entities {
            let mut pages = self.packed.all_ids().try_chunks(AT_ONCE);
            while let Some(ids) = pages.try_next().await.map_err(|error| error.1)? {
                let mut lacking = Vec::new();
                for id in ids {
                    let blob = self.packed.get(&id).await?;
                    if other.get(&id).await.ok().flatten() != blob {
                        lacking.extend(blob.map(|blob| (id, blob)));
                    }
                }
                other.put(lacking).await?;
            }
        }
        if let Some(other) = &self.metadata {
            self.refill_metadata(&**other).await?;
        }
        Ok(())
    }

    async fn refill_metadata(&self, other: &dyn MetadataStore) -> Result<()> {
        let mut pages = self.packed.all_pairs().try_chunks(5 * AT_ONCE);
        while let Some(pairs) = pages.try_next().await.map_err(|error| error.1)? {
            let mut lacking = Vec::new();
            for group in
                pairs.chunk_by(|one, next| (&one.entity, &one.key) == (&next.entity, &next.key))
            {
                let had: std::collections::BTreeSet<_> =
                    other.read(&group[0].entity, &group[0].key).try_collect().await?;
                lacking.extend(group.iter().filter(|pair| !had.contains(&pair.value)).cloned());
            }
            other.append(lacking).await?;
        }
        Ok(())
    }
}

fn description(entity: &Entity, owner: Option<&Contractor>) -> Result<Vec<Pair>> {
    let mut pairs = vec![Pair::new(entity.id(), TYPE, entity.kind())];
    pairs.extend(owner.map(|owner| Pair::new(entity.id(), CONTRACTOR, owner)));
    if entity.kind() == EntityType::File && entity.xml().contains(OBJECT_URN) {
        let element = entity.element()?;
        let is_extant = element.field("extant").is_some_and(|text| text == "true" || text == "1");
        let object = element
            .attribute("src")
            .and_then(|src| src.strip_prefix(OBJECT_URN)?.parse::<ObjectId>().ok());
        pairs.extend(
            object.filter(|_| is_extant).map(|object| Pair::new(entity.id(), CONTENT, object)),
        );
    }
    Ok(pairs)
}
