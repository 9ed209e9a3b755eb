//! Purge: a successor container without the objects, then the deletion of every older copy.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Erasure, Left};
use crate::backend::Batch;
use crate::clock::Ids;
use crate::format::keys::staging::ASIDE;
use crate::store::holds;
use crate::store::index::spaces::{NODES, TOMBSTONES};
use crate::store::index::{corrections, erased, lineage};
use crate::store::preserve::{Edits, Original, Preserver, Run, Survey, tangled};
use crate::store::read::Catalog;
use crate::{
    Container, ContainerId, ContainerState, Error, ErrorKind, Object, ObjectId, Observer, Result,
    TierName, Tombstone,
};

/// The longest reason, in bytes.
const MAX_REASON: usize = 4096;

pub(super) fn require_reason(act: &str, reason: &str) -> Result<()> {
    match reason.trim().is_empty() || reason.len() > MAX_REASON || reason.contains('\0') {
        true => Err(Error::invalid(format!(
            "{act} needs a reason, as text of at most {MAX_REASON} bytes"
        ))),
        false => Ok(()),
    }
}

/// What became of one purged object.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct PurgeOutcome {
    /// Its tombstone.
    #[serde(flatten)]
    pub tombstone: Tombstone,
    /// The tiers that may still hold its bytes. Each preserve, repair and purge tries them again.
    pub pending: Vec<TierName>,
    /// Those of them on which a lock keeps the bytes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub locked: Vec<TierName>,
    /// When the last of those locks ends, if each has an end that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub locked_until: Option<jiff::Timestamp>,
}

/// The new tombstones, by container.
type Plan = BTreeMap<ContainerId, Vec<Tombstone>>;

pub(crate) struct Purger<'a> {
    pub(crate) catalog: Catalog,
    pub(crate) ids: &'a Ids,
    pub(crate) preserver: Preserver<'a>,
    pub(crate) who: &'a str,
}

impl Purger<'_> {
    pub(crate) async fn run(
        &self,
        ids: &[ObjectId],
        reason: &str,
        erasure: Erasure,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<Left> {
        require_reason("a purge", reason)?;
        let Preserver { index, staging, tiers, journal, sweeper, .. } = &self.preserver;
        sweeper.tidy_staging().await?;
        let (plan, objects) = self.plan(ids, reason).await?;
        let survey = Survey::take(index, tiers).await?.with_hidden().await;
        tiers.require_writer()?;
        survey.require_all_known()?;
        survey.require_current_index(index, tiers).await?;
        self.untangle_others(&plan, observer).await?;
        self.preserver.make_room(observer.progress()).await?;
        // A file that stays may hold the objects too.
        if let Some((id, error)) = sweeper.left_in_staging().await?.pop() {
            return Err(error.context(format_args!("container {id} is still in staging")));
        }
        journal.close_containers(|id| plan.contains_key(&id)).await?;
        let was_owed = erased::is_owed(index).await?;
        if !corrections::facts_of(index, &objects).await?.is_empty() {
            index.apply(Batch::durable().with(erased::owe(self.ids.now()))).await?;
        }

        for (container, tombstones) in plan {
            let outcome = self.supersede(container, tombstones, observer).await;
            sweeper.tidy_staging().await?;
            outcome.map_err(|error| {
                error.context(format_args!("purging from container {container}"))
            })?;
        }
        sweeper.sweep_loose(false).await?;
        // Before any successor goes to a tier, since it may hold the corrections.
        let mut said = corrections::facts_of(index, &objects).await?;
        said.extend(erasure.facts);
        self.preserver.erase(said, erasure.last, was_owed).await?;
        self.rewrite_tangled(observer).await?;
        let tombstones = self.tombstones(ids).await?;
        self.preserve_successors(&tombstones, observer).await?;
        let pending = sweeper.delete_superseded(&survey, |warning| observer.warn(warning)).await?;
        sweeper.gate.remove_variants().await?;
        sweeper.gate.remove_originals(&BTreeSet::new()).await?;

        for entry in staging.list(ASIDE).await? {
            observer.warn(format_args!(
                "staging keeps bytes that no record accounts for in {}: look there too",
                entry.key
            ));
        }
        let mut causes = BTreeSet::new();
        let mut left = Left::default();
        for row in self.holders(&Container::default(), &pending).await? {
            left.places.extend(row.is_staged().then(TierName::staging));
            left.places.extend(row.copies.into_iter().map(|copy| copy.tier));
        }
        for tombstone in tombstones {
            let row = index.container(tombstone.container).await?.unwrap_or_default();
            for copy in row
                .copies
                .iter()
                .filter(|copy| tiers.media().iter().all(|tier| tier.id != copy.tier_id))
            {
                observer.warn(format_args!(
                    "the medium that was tier {} is out of use, and may still hold {}",
                    copy.tier, tombstone.id
                ));
            }
            let holders = self.holders(&row, &pending).await?;
            let outcome = self.outcome(tombstone, &holders, &mut causes).await?;
            left.objects += u64::from(!outcome.pending.is_empty());
            left.places.extend(outcome.pending.iter().cloned());
            observer.report(outcome);
        }
        causes.iter().for_each(|cause| observer.warn(cause));
        Ok(left)
    }

    /// Adds to `causes` what each lock says.
    async fn outcome(
        &self,
        tombstone: Tombstone,
        holders: &[Container],
        causes: &mut BTreeSet<String>,
    ) -> Result<PurgeOutcome> {
        let (mut pending, mut locked, mut ends) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for row in holders {
            for copy in &row.copies {
                pending.insert(copy.tier.clone());
                if let Some(lock) =
                    holds::lock_on(self.preserver.index, copy.tier_id, row.id).await?
                {
                    locked.insert(copy.tier.clone());
                    ends.push(lock.until);
                    causes.insert(lock.cause);
                }
            }
        }
        let ends: Option<Vec<_>> = ends.into_iter().collect();
        Ok(PurgeOutcome {
            tombstone,
            pending: Vec::from_iter(pending),
            locked: Vec::from_iter(locked),
            locked_until: ends.into_iter().flatten().max(),
        })
    }

    /// Also gives the objects. Nothing is purged unless every id can be.
    async fn plan(&self, ids: &[ObjectId], reason: &str) -> Result<(Plan, Vec<Object>)> {
        let mut plan = Plan::new();
        let mut objects = Vec::new();
        for &id in ids.iter().collect::<BTreeSet<_>>() {
            let at = match self.catalog.locate(id).await {
                Err(error) if error.is(ErrorKind::Purged) => {
                    if let Some(tombstone) = self.undone(id).await? {
                        plan.entry(tombstone.container).or_default().push(tombstone);
                    }
                    continue;
                }
                at => at?,
            };
            if !at.committed {
                return Err(Error::refused(format!(
                    "object {id} is not committed: roll its transaction back instead"
                )));
            }
            let (index, node) = (self.preserver.index, at.container.node);
            if at.container.is_staged()
                && node != self.preserver.journal.node
                && index.get(NODES, node).await?.is_some()
            {
                return Err(at.elsewhere());
            }
            let (container, time) = (at.container.id, self.ids.now());
            let tombstone = Tombstone {
                id,
                container,
                tx: at.object.tx,
                time,
                who: self.who.into(),
                reason: reason.into(),
            };
            plan.entry(container).or_default().push(tombstone);
            objects.push(at.object);
        }
        Ok((plan, objects))
    }

    /// The tombstone of a purge whose successor was lost, so that a rebuild took its container back.
    async fn undone(&self, id: ObjectId) -> Result<Option<Tombstone>> {
        let index = self.preserver.index;
        let Some(tombstone) = index.get(TOMBSTONES, id).await? else { return Ok(None) };
        let is_current =
            index.container(tombstone.container).await?.is_some_and(|row| row.is_sealed());
        Ok(is_current.then_some(tombstone))
    }

    async fn tombstones(&self, ids: &[ObjectId]) -> Result<Vec<Tombstone>> {
        let mut tombstones = Vec::new();
        for &id in ids.iter().collect::<BTreeSet<_>>() {
            tombstones.extend(self.preserver.index.get(TOMBSTONES, id).await?);
        }
        Ok(tombstones)
    }

    async fn supersede(
        &self,
        id: ContainerId,
        tombstones: Vec<Tombstone>,
        observer: &Observer<PurgeOutcome>,
    ) -> Result<()> {
        let Preserver { index, staging, .. } = &self.preserver;
        let row = index.known_container(id).await?;
        let original = match row.is_sealed() {
            true => self.preserver.fetch(row, observer.progress()).await?,
            false if staging.containers().await?.contains_key(&id) => {
                Original::staged(index, staging, row).await?
            }
            false if self.is_all_that_counts(id, &tombstones).await? => {
                Original::nowhere(index, row).await?
            }
            false => {
                return Err(Error::corrupt(
                    "its file is missing from staging: put it back, or first give up its objects \
                     with `dal repair --accept-loss`",
                ));
            }
        };
        let edits = Edits { tombstones, ..Edits::default() };
        let rewritten = self.preserver.rewrite(&original, &edits, observer.progress()).await?;
        rewritten.warnings.iter().for_each(|warning| observer.warn(warning));
        self.preserver.note_damage(rewritten.damaged).await;
        Ok(())
    }

    /// Whether the container has no other object than these, and those that were rolled back.
    async fn is_all_that_counts(&self, id: ContainerId, purged: &[Tombstone]) -> Result<bool> {
        let purged: BTreeSet<_> = purged.iter().map(|purged| purged.id).collect();
        for object in self.preserver.index.objects_in(id).await? {
            if !purged.contains(&object.id)
                && crate::error::if_found(self.catalog.locate(object.id).await)?.is_some()
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Another history's container may hold the objects too. What fails stays pending.
    pub(super) async fn untangle_others<T>(
        &self,
        plan: &Plan,
        observer: &Observer<T>,
    ) -> Result<()> {
        let quiet = Observer::default().with_progress(observer.progress().clone());
        for row in tangled(self.preserver.index).await? {
            let (id, node) = (row.id, row.node);
            if row.is_staged() && node != self.preserver.journal.node {
                observer.warn(format_args!(
                    "container {id} may hold the objects too: run `dal preserve` on node {node}"
                ));
            } else if !plan.contains_key(&id)
                && let Err(error) = self.preserver.untangle(row, &quiet).await
            {
                // Only a tier can be reported as pending.
                if self.preserver.index.known_container(id).await?.is_staged() {
                    return Err(error);
                }
                observer.warn(error);
            }
        }
        Ok(())
    }

    /// The containers that may still have the bytes of an object that was purged from `home`.
    async fn holders(&self, home: &Container, pending: &[Container]) -> Result<Vec<Container>> {
        let Preserver { index, tiers, .. } = &self.preserver;
        let is_ancestor = |id: &ContainerId| *id == home.id || home.supersedes.contains(id);
        let mut holders = tangled(index).await?;
        for old in pending {
            let is_kin = is_ancestor(&old.id) || old.supersedes.iter().any(is_ancestor);
            if is_kin || lineage::is_tangled(index, old.id).await? {
                holders.push(old.clone());
            }
        }
        Ok(holders.into_iter().map(|row| tiers.current_view(row)).collect())
    }

    /// Seals and copies the containers that carry the tombstones. What fails stays pending.
    async fn preserve_successors(
        &self,
        tombstones: &[Tombstone],
        observer: &Observer<PurgeOutcome>,
    ) -> Result<()> {
        let Preserver { index, staging, .. } = &self.preserver;
        let quiet = Observer::default().with_progress(observer.progress().clone());
        for id in staging.containers().await?.into_keys() {
            let succeeds = |row: &Container| {
                tombstones.iter().any(|tombstone| row.supersedes.contains(&tombstone.container))
            };
            if index
                .container(id)
                .await?
                .is_some_and(|row| row.state != ContainerState::Superseded && succeeds(&row))
                && let Err(error) = self.preserver.finish(id, &mut Run::new(&quiet)).await
            {
                observer.warn(error.context(format_args!(
                    "the successor {id} waits in staging for `dal preserve`"
                )));
            }
        }
        Ok(())
    }
}
