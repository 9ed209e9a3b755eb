//! The rule: from what each place has of a container, the health of each of its objects.

use std::{collections::BTreeSet, sync::Arc};

use super::harm::Harm;
use crate::format::remains::Remains;
use crate::store::tiers::TierInUse;
use crate::{Acceptance, ContainerId, Digest, Health, ObjectId, Role, TierId, TierName};

/// How safe one object is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assessment {
    /// Its health.
    pub health: Health,
    /// The tiers that have it intact, also in a copy that is damaged elsewhere.
    pub intact_on: Vec<TierName>,
}

/// Staging or a tier, with a file of the container.
pub(super) struct Holder {
    /// `None` for staging.
    pub(super) tier: Option<Arc<TierInUse>>,
    pub(super) harm: Harm,
}

/// All that decides the health of one container's objects.
#[derive(Default)]
pub(crate) struct Condition {
    pub(super) is_preserved: bool,
    /// The preservation copies that make an object safe.
    pub(super) required: usize,
    pub(super) holders: Vec<Holder>,
    /// The objects that no holder has whole, and that were put together from several.
    pub(super) pieced: BTreeSet<ObjectId>,
    pub(crate) remains: Remains,
}

impl Condition {
    pub(crate) fn of(&self, object: ObjectId) -> Health {
        match self.judge(Some(object)) {
            _ if self.remains.contains_key(&object) => Health::Lost,
            Health::Lost if self.pieced.contains(&object) => Health::AtRisk,
            health => health,
        }
    }

    pub(crate) fn assess(&self, object: ObjectId) -> Assessment {
        let is_remains = self.remains.contains_key(&object);
        let intact =
            self.holders.iter().filter(|holder| !is_remains && holder.harm.has(Some(object)));
        let intact_on = intact.filter_map(|holder| Some(holder.tier.as_ref()?.name.clone()));
        Assessment { health: self.of(object), intact_on: intact_on.collect() }
    }

    /// The health of every object that is no [exception](Self::exceptions).
    pub(crate) fn usual(&self) -> Health {
        self.judge(None)
    }

    fn judge(&self, object: Option<ObjectId>) -> Health {
        let preserves = |holder: &&Holder| {
            holder.tier.as_ref().is_some_and(|tier| tier.role == Role::Preservation)
        };
        let intact = self.holders.iter().filter(|holder| holder.harm.has(object));
        if intact.filter(preserves).count() >= self.required {
            Health::Safe
        } else if !self.holders.iter().any(|holder| holder.harm.may_have(object)) {
            Health::Lost
        } else if self.is_preserved {
            Health::AtRisk
        } else {
            Health::Staged
        }
    }

    /// The objects that are known to be damaged somewhere.
    pub(crate) fn exceptions(&self) -> BTreeSet<ObjectId> {
        let damaged = self.holders.iter().flat_map(|holder| &holder.harm.damaged);
        damaged.chain(self.remains.keys()).copied().collect()
    }

    pub(crate) fn acceptance(&self, object: ObjectId) -> Option<&Acceptance> {
        self.remains.get(&object)?.as_ref()
    }

    /// The objects that are known to be damaged on a tier, or else in staging.
    pub(crate) fn damaged_on(&self, tier: Option<TierId>) -> Option<&BTreeSet<ObjectId>> {
        let is_there = |holder: &&Holder| holder.tier.as_ref().map(|own| own.id) == tier;
        self.holders.iter().find(is_there).map(|holder| &holder.harm.damaged)
    }

    /// Whether no file of the container is left anywhere.
    pub(crate) fn is_nowhere(&self) -> bool {
        self.holders.is_empty()
    }

    /// The objects that may be whole in pieces: each of several holders has them, and damaged.
    pub(crate) fn in_pieces_at_best(&self) -> BTreeSet<ObjectId> {
        let mut objects = self.exceptions();
        objects.retain(|&id| self.of(id) == Health::Lost && !self.remains.contains_key(&id));
        objects.retain(|_| self.holders.len() > 1);
        objects
    }

    /// The key of the fact that lists the pieced objects. It changes with any holder's next failed check.
    pub(crate) fn pieced_key(&self, container: ContainerId) -> String {
        let mut checks: Vec<_> = self.holders.iter().map(|holder| holder.harm.latest).collect();
        checks.sort_unstable();
        let basis: Vec<u8> = checks.iter().flat_map(|check| *check.as_bytes()).collect();
        format!("pieced/{container}/{}", Digest::of(basis))
    }
}
