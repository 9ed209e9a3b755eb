//! Gathering a container's condition from the index.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::future::BoxFuture;

use super::condition::{Condition, Holder};
use super::harm::Harm;
use crate::store::index::spaces::{FACTS, NODES, Space};
use crate::store::index::{Index, damage, summaries::Summary};
use crate::store::staging::Staging;
use crate::store::tiers::{TierInUse, Tiers};
use crate::{
    Check, Container, ContainerId, ContainerState, CopyState, Health, NodeId, Object, ObjectId,
    Result, Role, Subject,
};

#[derive(Clone)]
pub(crate) struct Assessor {
    pub(crate) index: Index,
    pub(crate) staging: Staging,
    pub(crate) tiers: Arc<Tiers>,
    pub(crate) min_copies: Option<usize>,
    pub(crate) node: NodeId,
    /// The containers that have remains, if they were looked up all at once.
    pub(crate) with_remains: Option<Arc<BTreeSet<ContainerId>>>,
}

impl Assessor {
    /// For a pass over many containers. One that is well then costs no look-up.
    pub(crate) async fn for_many(&self) -> Result<Self> {
        let with_remains = damage::containers_with_remains(&self.index).await?;
        Ok(Self { with_remains: Some(with_remains.into()), ..self.clone() })
    }

    /// Whether its settled containers are on every tier, and each of their objects is safe.
    pub(crate) fn is_all_safe(&self, summary: &Summary) -> bool {
        let media = self.tiers.media();
        let whole =
            |tier: &Arc<TierInUse>| Holder { tier: Some(tier.clone()), harm: Harm::default() };
        let on_every_tier = Condition {
            is_preserved: true,
            required: self.required(&media),
            holders: media.iter().map(whole).collect(),
            ..Condition::default()
        };
        let with_remains = self.with_remains.as_ref();
        with_remains.is_some_and(|all| !all.iter().any(|&id| summary.spans(id)))
            && media.iter().all(|tier| summary.is_all_on(tier.id))
            && on_every_tier.usual() == Health::Safe
    }

    /// The preservation copies that make an object safe.
    fn required(&self, media: &[Arc<TierInUse>]) -> usize {
        let preservation = media.iter().filter(|tier| tier.role == Role::Preservation).count();
        self.min_copies.unwrap_or(preservation).max(1)
    }

    pub(crate) fn condition<'a>(&'a self, row: &'a Container) -> BoxFuture<'a, Result<Condition>> {
        Box::pin(async move {
            let media = self.tiers.media();
            let mut condition = Condition {
                is_preserved: row.state == ContainerState::Preserved,
                required: self.required(&media),
                ..Condition::default()
            };
            let has_failed = row.copies.iter().any(|copy| copy.state == CopyState::Corrupt);
            let checks = match has_failed || row.is_staged() {
                true => self.index.checks(Subject::Container(row.id)).await?,
                false => Vec::new(),
            };
            let checks_on = |tier| checks.iter().filter(|check| check.tier_id == tier).collect();

            for tier in &media {
                let harm = match row.copy_on(tier.id).map(|copy| copy.state) {
                    Some(CopyState::Ok) => Harm::default(),
                    Some(CopyState::Unverified) => Harm::unknown(),
                    Some(CopyState::Corrupt) => {
                        let harm = Harm::of(&self.index, checks_on(Some(tier.id))).await?;
                        harm.unwrap_or_else(Harm::unknown)
                    }
                    Some(CopyState::Missing) | None => continue,
                };
                condition.holders.push(Holder { tier: Some(tier.clone()), harm });
            }
            if row.is_staged() {
                let harm = self.in_staging(row, checks_on(None)).await?;
                condition.holders.extend(harm.map(|harm| Holder { tier: None, harm }));
            }

            // Only a rewrite makes remains.
            let is_listed = self.with_remains.as_ref().is_none_or(|all| all.contains(&row.id));
            if is_listed && !row.supersedes.is_empty() {
                condition.remains = damage::remains_in(&self.index, row.id).await?;
            }
            if !condition.in_pieces_at_best().is_empty() {
                let facts = Space::<BTreeSet<ObjectId>>::new(FACTS.name());
                let pieced = self.index.get(facts, condition.pieced_key(row.id)).await?;
                condition.pieced = pieced.unwrap_or_default();
            }
            Ok(condition)
        })
    }

    /// `None` if the node was given up. Only this node's own files are looked for.
    async fn in_staging(&self, row: &Container, checks: Vec<&Check>) -> Result<Option<Harm>> {
        if row.node != self.node && self.index.get(NODES, row.node).await?.is_none() {
            return Ok(None);
        }
        let mut harm = Harm::of(&self.index, checks).await?.unwrap_or_default();
        if row.node == self.node && row.objects > 0 && !self.staging.has_all_of(row).await? {
            harm.damaged.extend(self.cut_off(row).await?);
        }
        Ok(Some(harm))
    }

    /// The objects that lie past the end of a staged file that is short or gone.
    async fn cut_off(&self, row: &Container) -> Result<Vec<ObjectId>> {
        let length = self.staging.containers().await?.get(&row.id).copied().unwrap_or(0);
        let objects = self.index.objects_in(row.id).await?;
        // A preserve may have moved it on since its row was read.
        if !self.index.known_container(row.id).await?.is_staged() {
            return Ok(Vec::new());
        }
        let is_cut = |object: &&Object| object.ends_after(length);
        Ok(objects.iter().filter(is_cut).map(|object| object.id).collect())
    }
}
