//! The few objects that are damaged, found without reading every row.

use std::collections::BTreeSet;

use futures::TryStreamExt;

use super::Index;
use super::lineage::TANGLED;
use super::spaces::{FACTS, Space, TOMBSTONES};
use crate::backend::{Batch, Change};
use crate::format::remains::{self, Mark, Remains};
use crate::{Acceptance, Check, Container, ContainerId, ContainerState, ObjectId, Result, Subject};

/// By check: the objects that a failed check of a whole copy has named.
const NAMED: Space<Vec<ObjectId>> = Space::new("damaged-objects");

pub(super) fn note(check: &Check, damaged: &[ObjectId]) -> Option<Change> {
    let is_of_a_copy = check.object.is_none() && check.result.is_damage();
    is_of_a_copy.then(|| NAMED.set(check.id, &damaged.to_vec()))
}

/// The objects that a failed check has named.
pub(crate) async fn named_by(index: &Index, check: &Check) -> Result<Vec<ObjectId>> {
    if let Some(named) = index.get(NAMED, check.id).await? {
        return Ok(named);
    }
    // Release 1 gave them only rows of their own.
    let mut named = Vec::new();
    for object in index.objects_in(check.container).await? {
        let checks = index.checks(Subject::Object(object.id)).await?;
        named.extend(checks.iter().any(|own| own.id == check.id).then_some(object.id));
    }
    if let Err(error) = index.apply(Batch::default().with(NAMED.set(check.id, &named))).await {
        tracing::debug!("the objects of check {} are not noted: {error}", check.id);
    }
    Ok(named)
}

/// The lost objects that a container was written with.
pub(crate) async fn remains_in(index: &Index, container: ContainerId) -> Result<Remains> {
    let mut marks = index.scan(Space::<Mark>::new(FACTS.name()), remains::prefix_of(container));
    let mut remains = Remains::new();
    while let Some((_, mark)) = marks.try_next().await? {
        mark.add_to(&mut remains);
    }
    Ok(remains)
}

/// The containers that were written with any, also those that are superseded since.
pub(crate) async fn containers_with_remains(index: &Index) -> Result<BTreeSet<ContainerId>> {
    let container = |key: String| key.split('/').nth(1)?.parse::<ContainerId>().ok();
    let keys = index.scan(FACTS, remains::PREFIX);
    keys.try_filter_map(|(key, _)| std::future::ready(Ok(container(key)))).try_collect().await
}

/// The superseded containers whose copies stay for now, since they are the damaged originals of an
/// object whose loss nobody has accepted. One that holds a purged object does not stay.
pub(crate) async fn held_for_a_decision(index: &Index) -> Result<BTreeSet<ContainerId>> {
    let mut held = BTreeSet::new();
    for id in containers_with_remains(index).await? {
        let is_current = |row: &Container| row.state != ContainerState::Superseded;
        if let Some(row) = index.container(id).await?.filter(is_current)
            && remains_in(index, id).await?.values().any(Option::is_none)
        {
            held.extend(row.supersedes);
        }
    }
    if held.is_empty() {
        return Ok(held);
    }
    let homes = index.scan(TOMBSTONES, "").map_ok(|(_, tombstone)| tombstone.container);
    for home in homes.try_collect::<BTreeSet<_>>().await? {
        let earlier = index.container(home).await?.unwrap_or_default().supersedes;
        held.retain(|id| *id != home && !earlier.contains(id));
    }
    // Two histories have met in these, so they may hold what either has purged.
    let mut tangled = index.scan(TANGLED, "");
    while let Some((_, id)) = tangled.try_next().await? {
        held.remove(&id);
    }
    Ok(held)
}

pub(crate) async fn is_given_up(index: &Index, container: ContainerId) -> Result<bool> {
    Ok(index.get(FACTS, format!("{}{container}", remains::LOST_CONTAINER)).await?.is_some())
}

/// The containers whose loss a person has accepted.
pub(crate) async fn lost_containers(index: &Index) -> Result<Vec<(ContainerId, Acceptance)>> {
    let mut facts = index.scan(Space::<Acceptance>::new(FACTS.name()), remains::LOST_CONTAINER);
    let mut accepted = Vec::new();
    while let Some((key, acceptance)) = facts.try_next().await? {
        let id = key.strip_prefix(remains::LOST_CONTAINER).and_then(|id| id.parse().ok());
        accepted.extend(id.map(|id| (id, acceptance)));
    }
    Ok(accepted)
}
