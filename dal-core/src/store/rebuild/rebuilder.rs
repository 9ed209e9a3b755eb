//! What a rebuild has within reach, and what it has found so far.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use futures::TryStreamExt;
use jiff::Timestamp;

use super::Rebuilt;
use crate::clock::{Ids, whole_milliseconds};
use crate::store::Tier;
use crate::store::index::Index;
use crate::store::preserve::{Inventory, Listed};
use crate::store::staging::Staging;
use crate::{
    CheckMethod, Container, ContainerCopy, ContainerId, ContainerState, CopyState, Error, NodeId,
    Observer, Result, StoreId, TierId, TxId,
};

/// A tier that answered.
pub(super) struct Medium<'a> {
    pub(super) tier: &'a Tier,
    pub(super) id: TierId,
    pub(super) inventory: Inventory,
}

pub(super) struct Rebuilder<'a> {
    pub(super) index: &'a Index,
    pub(super) staging: &'a Staging,
    pub(super) ids: &'a Ids,
    pub(super) store: StoreId,
    pub(super) node: NodeId,
    pub(super) started: Timestamp,
    pub(super) observer: &'a Observer<Container>,
    /// A drill writes nothing to staging, and tells only of problems.
    pub(super) is_drill: bool,
    pub(super) media: Vec<Medium<'a>>,
    /// The length of each container in staging.
    pub(super) staged: BTreeMap<ContainerId, u64>,
    /// Each container that another replaces, with those that do and are not lost.
    pub(super) replaced: BTreeMap<ContainerId, Vec<ContainerId>>,
    /// The containers whose rows were made from their files.
    pub(super) entered: BTreeSet<ContainerId>,
    /// What is wrong with a container. That is no news if it turns out to be superseded.
    pub(super) flaws: BTreeMap<ContainerId, Error>,
    /// The copies that were seen to be damaged.
    pub(super) corrupt: BTreeSet<(ContainerId, TierId)>,
    /// The files, on a tier or else in staging, that another history has made under a container's id.
    pub(super) strays: BTreeSet<(ContainerId, Option<TierId>)>,
    pub(super) newest: uuid::Uuid,
    pub(super) found: Rebuilt,
}

impl<'a> Rebuilder<'a> {
    pub(super) fn new(
        index: &'a Index,
        staging: &'a Staging,
        ids: &'a Ids,
        store: StoreId,
        node: NodeId,
        observer: &'a Observer<Container>,
    ) -> Self {
        Self {
            index,
            staging,
            ids,
            store,
            node,
            started: ids.now(),
            observer,
            is_drill: false,
            media: Vec::new(),
            staged: BTreeMap::new(),
            replaced: BTreeMap::new(),
            entered: BTreeSet::new(),
            flaws: BTreeMap::new(),
            corrupt: BTreeSet::new(),
            strays: BTreeSet::new(),
            newest: uuid::Uuid::nil(),
            found: Rebuilt::default(),
        }
    }

    /// Tells of a merge, which is no problem.
    pub(super) fn news(&self, warning: impl Display) {
        if !self.is_drill {
            self.observer.warn(warning);
        }
    }

    pub(super) fn problem(&mut self, warning: impl Display) {
        self.found.problems += 1;
        self.observer.warn(warning);
    }

    pub(super) fn unreachable(&mut self, warning: impl Display) {
        self.found.unreachable += 1;
        self.observer.warn(warning);
    }

    pub(super) fn copies(&self, id: ContainerId) -> impl Iterator<Item = (&Medium<'a>, Listed)> {
        let listed = self
            .media
            .iter()
            .filter_map(move |medium| Some((medium, *medium.inventory.0.get(&id)?)));
        listed.filter(|(_, listed)| listed.size.is_some())
    }

    pub(super) fn has_file(&self, id: ContainerId) -> bool {
        self.staged.contains_key(&id) || self.copies(id).next().is_some()
    }

    pub(super) fn has_rival(&self, id: ContainerId) -> bool {
        self.media.iter().any(|medium| self.strays.contains(&(id, Some(medium.id))))
    }

    /// Learns from the index which containers are replaced.
    pub(super) async fn find_replaced(&mut self) -> Result<()> {
        let (mut rows, mut replaced) = (self.index.containers(), BTreeMap::<_, Vec<_>>::new());
        while let Some(row) = rows.try_next().await? {
            if row.state != ContainerState::Superseded && !self.is_lost(&row) {
                row.supersedes
                    .iter()
                    .for_each(|&old| replaced.entry(old).or_default().push(row.id));
            }
        }
        self.replaced = replaced;
        Ok(())
    }

    /// Whether it is in none of the places that it should be in, and all of those were looked at.
    pub(super) fn is_lost(&self, row: &Container) -> bool {
        let out_of_sight = match row.is_staged() {
            true => row.node != self.node,
            false => row
                .copies
                .iter()
                .any(|copy| self.media.iter().all(|medium| medium.id != copy.tier_id)),
        };
        !out_of_sight && !self.has_file(row.id)
    }
}

pub(super) fn transactions(objects: &[crate::Object]) -> BTreeSet<TxId> {
    objects.iter().filter_map(|object| object.tx).collect()
}

/// A copy as its listing shows it. Its `.sha256` file was written when it came to count.
pub(super) fn listed_copy(medium: &Medium<'_>, listed: Listed) -> ContainerCopy {
    let time = whole_milliseconds(listed.counted.unwrap_or_default());
    ContainerCopy {
        tier: medium.tier.name.clone(),
        tier_id: medium.id,
        state: if listed.counted.is_some() { CopyState::Ok } else { CopyState::Unverified },
        copied: time,
        counted_by: CheckMethod::Inventory,
        checked: time,
        method: CheckMethod::Inventory,
        generation: 0,
    }
}
