//! The entities of one item, which change hands together and are purged together.

use std::collections::{BTreeSet, HashSet, VecDeque};

use futures::TryStreamExt;

use super::packed::{ENTITY, Entry, METADATA, TYPED, place};
use super::put::OWN_URN;
use super::stored_files::STORED_FILE;
use super::{
    Archive, CLUSTER, CONTENT, CONTRACTOR, Entity, EntityStore, EntityType, HOLDER, LinkKind,
    MetadataStore,
};
use crate::format::record::Json;
use crate::store::NewFacts;
use crate::{Contractor, Error, Result};

/// What is kept of an entity while its cluster is gathered.
pub(crate) struct Member {
    id: String,
    kind: EntityType,
    links: Vec<(LinkKind, String)>,
}

/// Entities, each after one that led to it.
#[derive(Default)]
pub(crate) struct Cluster {
    members: Vec<Member>,
    ids: HashSet<String>,
}

impl Archive {
    /// The `roots`, the Files that they list, and all that was deposited about those.
    ///
    /// Another item's deposit can link here too. So an entity that also links to another work or
    /// its files stays out, as does one that was put directly.
    pub(crate) async fn cluster(&self, roots: Vec<String>) -> Result<Cluster> {
        let mut cluster = Cluster::default();
        let mut certain: HashSet<_> = roots.iter().cloned().collect();
        let mut waiting = VecDeque::from(roots);
        while let Some(id) = waiting.pop_front() {
            if cluster.ids.contains(&id) {
                continue;
            }
            let member = match self.member(&id).await? {
                Some(member) => member,
                // It was purged, and another history of the store has linked to it since.
                None if certain.contains(&id) && !self.all_referrers(&id).await?.is_empty() => {
                    Member { id: id.clone(), kind: EntityType::DeliverableUnit, links: Vec::new() }
                }
                None => continue,
            };
            if !certain.contains(&id) && !self.belongs(&member, &cluster).await? {
                continue;
            }
            let is_representation =
                id.starts_with(OWN_URN) && member.kind == EntityType::Manifestation;
            for (_, target) in &member.links {
                certain.extend(is_representation.then(|| target.clone()));
                waiting.push_back(target.clone());
            }
            // One that was turned away is asked again, now that more of its neighbours are in.
            waiting.extend(self.all_referrers(&id).await?);
            cluster.ids.insert(id);
            cluster.members.push(member);
        }
        Ok(cluster)
    }

    async fn member(&self, id: &str) -> Result<Option<Member>> {
        let Some(blob) = self.packed.get(id).await? else { return Ok(None) };
        let entity = Entity::from_xml(&String::from_utf8_lossy(&blob))?;
        let links = entity.links().iter().map(|link| (link.kind, link.target.clone())).collect();
        Ok(Some(Member { id: id.into(), kind: entity.kind(), links }))
    }

    async fn all_referrers(&self, id: &str) -> Result<Vec<String>> {
        let entries =
            self.store.facts::<Entry>(METADATA).all(&format!("{}/link-", place(id))).await?;
        let listing = self.packed.stored_file(id).await?.map(|file| file.listed_in);
        Ok(entries.into_iter().flat_map(|entry| entry.values).chain(listing).collect())
    }

    async fn has(&self, id: &str, key: &str) -> Result<bool> {
        Ok(self.packed.read(id, key).try_next().await?.is_some())
    }

    async fn belongs(&self, member: &Member, cluster: &Cluster) -> Result<bool> {
        let id = &member.id;
        if !self.has(id, CONTRACTOR).await? || is_shared_or_a_root(member) {
            return Ok(false);
        }
        if matches!(member.kind, EntityType::Collection | EntityType::File) {
            // Whatever else is in it, or lists it, needs it too. A file with bytes is its package's.
            for source in self.all_referrers(id).await? {
                let is_event =
                    self.member(&source).await?.is_none_or(|it| it.kind == EntityType::Event);
                if !cluster.ids.contains(&source) && !is_event {
                    return Ok(false);
                }
            }
            return Ok(!self.has(id, CONTENT).await?);
        }
        let mut leads_in = false;
        for (_, target) in &member.links {
            if cluster.ids.contains(target) {
                leads_in = true;
            } else if let Some(other) = self.member(target).await?
                && (other.kind == EntityType::DeliverableUnit || self.has(target, CONTENT).await?)
            {
                return Ok(false);
            }
        }
        Ok(leads_in)
    }

    /// Records that the entities change hands with the cluster of this name. Safe to repeat.
    pub(crate) async fn tie(&self, cluster: &Cluster, name: &str) -> Result<()> {
        let mut facts = NewFacts::default();
        for Member { id, .. } in &cluster.members {
            if self.store.facts::<String>(CLUSTER).get(&place(id)).await?.is_none() {
                facts.add(CLUSTER, place(id), &name);
            }
        }
        self.store.record_facts(facts).await
    }

    /// Adds the fact that gives a cluster to a contractor. The greatest `order` holds.
    pub(crate) fn hand_over(facts: &mut NewFacts, name: &str, order: &str, to: &Contractor) {
        facts.add(HOLDER, format_args!("{name}/{order}"), to);
    }

    /// Every fact about the cluster's entities. Those that lead to others come last, so that what
    /// an interrupted erasure leaves can still be gathered.
    pub(crate) async fn facts_of(&self, cluster: &Cluster) -> Result<Vec<(String, Json)>> {
        let mut facts = Vec::new();
        let mut outside = BTreeSet::new();
        for member in cluster.members.iter().rev() {
            let place = place(&member.id);
            for (table, key) in [
                (TYPED, format!("{}/{place}", member.kind)),
                (CLUSTER, place.to_string()),
                (STORED_FILE, place.to_string()),
            ] {
                let near = self.store.facts_to_erase(table, &key).await?;
                facts.extend(near.into_iter().filter(|(whole, _)| whole.ends_with(&key)));
            }
            for (table, prefix) in [(METADATA, &*place), (ENTITY, &place), (HOLDER, &member.id)] {
                facts.extend(self.store.facts_to_erase(table, &format!("{prefix}/")).await?);
            }
            outside.extend(member.links.iter().filter(|(_, target)| !cluster.ids.contains(target)));
        }
        for (kind, target) in outside {
            let prefix = format!("{}/{}/", place(target), kind.key());
            let is_own = |(_, value): &(String, Json)| {
                let entry = serde_json::from_str::<Entry>(value.text());
                entry.is_ok_and(|entry| {
                    entry.values.iter().all(|source| cluster.ids.contains(source))
                })
            };
            facts.extend(
                self.store.facts_to_erase(METADATA, &prefix).await?.into_iter().filter(is_own),
            );
        }
        Ok(facts)
    }

    /// Deletes the entities from the stores that are not `packed`. Gives why any remain there.
    pub(crate) async fn remove_copies(&self, cluster: &Cluster) -> Vec<Error> {
        let ids: Vec<_> = cluster.members.iter().map(|member| member.id.clone()).collect();
        let mut failures = Vec::new();
        if let Some(other) = &self.metadata {
            let failure = other.remove(&ids).await.err();
            failures.extend(failure.map(|error| error.context("archive.metadata")));
        }
        if let Some(other) = &self.entities {
            let failure = other.remove(&ids).await.err();
            failures.extend(failure.map(|error| error.context("archive.entities")));
        }
        failures
    }
}

/// A contractor's Collection, another package's representation, or another item.
fn is_shared_or_a_root(member: &Member) -> bool {
    let is_own_kind = matches!(member.kind, EntityType::Collection | EntityType::Manifestation);
    is_own_kind && member.id.starts_with(OWN_URN)
        || member.id.parse::<uuid::Uuid>().is_ok() && !member.id.starts_with("urn:")
}
