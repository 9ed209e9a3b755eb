//! Accepting a loss: a rewrite that marks lost objects with who gave them up, and why.
//!
//! It is no purge. Each object keeps its record and its damaged bytes, and can still be healed.

use std::collections::{BTreeMap, BTreeSet, btree_map::Entry};

use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::Repairer;
use super::purge::require_reason;
use crate::backend::Batch;
use crate::format::record::Facts;
use crate::format::remains::LOST_CONTAINER;
use crate::store::health::{Assessor, Loss};
use crate::store::index::{damage, lineage, put_container};
use crate::store::preserve::{Edits, Survey};
use crate::store::read::Catalog;
use crate::{
    Acceptance, Container, ContainerId, ContainerState, Error, ErrorKind, Health, Object, ObjectId,
    Observer, Result,
};

/// What became of the losses that were to be accepted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Accepted {
    /// Objects that are given up.
    pub objects: u64,
    /// Containers that are given up, of which no byte was left.
    pub containers: u64,
    /// Objects whose bytes were found after all, and that were healed.
    pub healed: u64,
    /// Containers whose successors still wait in staging, so that no tier has the record yet.
    pub pending: u64,
}

/// By container: the objects to give up.
type Plan = BTreeMap<ContainerId, BTreeSet<ObjectId>>;

impl Repairer<'_> {
    pub(crate) async fn accept(
        &self,
        ids: &[Uuid],
        reason: &str,
        observer: &Observer<Loss>,
    ) -> Result<Accepted> {
        require_reason("accepting a loss", reason)?;
        let (_alone, preserver) = (self.maintenance.lock().await, &self.preserver);
        let survey = preserver.survey().await?;
        survey.require_all_known()?;
        let (time, who) = (preserver.copier.ids.now(), preserver.copier.who.into());
        let acceptance = Acceptance { time, who, reason: reason.into() };

        // Nothing is given up unless every id can be.
        let mut plan = Plan::new();
        for &id in ids {
            self.add_to_plan(id, &survey, &mut plan).await?;
        }
        let mut accepted = Accepted::default();
        for (id, objects) in plan {
            let outcome = self.give_up(id, objects, &acceptance, &mut accepted, observer).await;
            outcome.map_err(|error| error.context(format_args!("container {id}")))?;
        }
        preserver.sweeper.delete_superseded(&survey, |warning| observer.warn(warning)).await?;
        Ok(accepted)
    }

    fn assessor(&self) -> &Assessor {
        &self.preserver.copier.recorder.assessor
    }

    async fn add_to_plan(&self, id: Uuid, survey: &Survey, plan: &mut Plan) -> Result<()> {
        match self.index.container(id.into()).await? {
            Some(row) if row.state == ContainerState::Superseded => {
                self.plan_heirs(row.id, plan).await
            }
            Some(row) => self.plan_container(row.id, survey, plan).await,
            None => match self.plan_object(id.into(), survey, plan).await {
                Err(error) if error.is(ErrorKind::NotFound) => self.plan_gap(id.into(), plan).await,
                outcome => outcome,
            },
        }
    }

    async fn plan_object(&self, id: ObjectId, survey: &Survey, plan: &mut Plan) -> Result<()> {
        let at = Catalog { index: self.index.clone() }.locate(id).await?;
        let name = &at.object.name;
        if !at.committed {
            return Err(Error::refused(format!(
                "{name} ({id}) is not committed: roll its transaction back instead"
            )));
        }
        let row = self.note_losses(at.container.id, survey).await?;
        match self.assessor().condition(&row).await?.of(id) {
            Health::Lost => _ = plan.entry(row.id).or_default().insert(id),
            health => {
                return Err(Error::refused(format!(
                    "{name} ({id}) is not lost, but {health}. `dal verify {id}` checks it again"
                )));
            }
        }
        Ok(())
    }

    async fn plan_container(
        &self,
        id: ContainerId,
        survey: &Survey,
        plan: &mut Plan,
    ) -> Result<()> {
        let row = self.note_losses(id, survey).await?;
        let has_file =
            row.is_staged() && self.preserver.staging.containers().await?.contains_key(&id);
        let has_good_copy = self.tiers.media().iter().any(|tier| row.counts_on(tier.id));
        let was_never_whole = row.is_sealed() && row.sealed.is_none();
        let objects = match has_file || has_good_copy || was_never_whole {
            true => self.lost_in(&row).await?,
            false => self.index.objects_in(id).await?,
        };
        if objects.is_empty() && (has_file || has_good_copy) {
            return Err(has_nothing_lost(id));
        }
        plan.entry(id).or_default().extend(objects.iter().map(|object| object.id));
        Ok(())
    }

    /// A repair may have replaced the container since a message named it.
    async fn plan_heirs(&self, id: ContainerId, plan: &mut Plan) -> Result<()> {
        let mut lost = Vec::new();
        for heir in lineage::heirs(self.index, id).await? {
            lost.extend(self.lost_in(&heir).await?);
        }
        let given_up = damage::lost_containers(self.index).await?;
        if lost.is_empty() && given_up.iter().all(|(container, _)| *container != id) {
            // One that was given up for its restored predecessor has no heir to stand in the chain for it.
            let stands_in = |row: Container| {
                std::future::ready(
                    row.state != ContainerState::Superseded && row.supersedes.contains(&id),
                )
            };
            return match self.index.containers().try_any(stands_in).await? {
                true => Err(has_nothing_lost(id)),
                false => self.plan_gap(id, plan).await.map_err(|_| has_nothing_lost(id)),
            };
        }
        lost.iter()
            .for_each(|object| _ = plan.entry(object.container).or_default().insert(object.id));
        Ok(())
    }

    /// An index that was rebuilt without a container knows it only as the one sealed before another.
    async fn plan_gap(&self, id: ContainerId, plan: &mut Plan) -> Result<()> {
        let follows = |row: Container| std::future::ready(row.previous == Some(id));
        if !self.index.containers().try_any(follows).await? {
            return Err(Error::not_found(format!("there is no object or container {id}")));
        }
        plan.entry(id).or_default();
        Ok(())
    }

    async fn lost_in(&self, row: &Container) -> Result<Vec<Object>> {
        let condition = self.assessor().condition(row).await?;
        self.assessor().objects_with(Health::Lost, row, &condition).await
    }

    async fn give_up(
        &self,
        id: ContainerId,
        mut objects: BTreeSet<ObjectId>,
        acceptance: &Acceptance,
        accepted: &mut Accepted,
        observer: &Observer<Loss>,
    ) -> Result<()> {
        if self
            .index
            .container(id)
            .await?
            .is_some_and(|row| row.state == ContainerState::Superseded)
        {
            accepted.containers += 1;
            return self
                .preserver
                .journal
                .append(Facts::one(format!("{LOST_CONTAINER}{id}"), acceptance))
                .await;
        }
        // The first word stands.
        let (asked, known) = (objects.clone(), damage::remains_in(self.index, id).await?);
        objects.retain(|id| known.get(id).is_none_or(Option::is_none));
        for id in asked.difference(&objects) {
            observer
                .warn(format_args!("the loss of {id} was accepted before, and that reason stands"));
        }
        if asked.is_empty() || !objects.is_empty() || self.is_nowhere(id).await? {
            self.enter_if_unknown(id).await?;
            let original = self.preserver.best_of(id, observer).await?;
            let marks = objects.into_iter().map(|id| (id, Some(acceptance.clone())));
            let mut edits = Edits { accepted: marks.collect(), ..Edits::default() };
            if original.size == 0 || original.may_lack_objects() {
                edits.records.push(Facts::one(format!("{LOST_CONTAINER}{id}"), acceptance));
                accepted.containers += 1;
            }
            if let Some(waits) = self.preserver.replace(original, &edits, observer).await? {
                observer.warn(waits);
                accepted.pending += 1;
            }
        }
        self.report_accepted(asked, accepted, observer).await
    }

    /// Remains can be lost too, and must then be written again.
    async fn is_nowhere(&self, id: ContainerId) -> Result<bool> {
        let row = self.index.known_container(id).await?;
        Ok(match row.is_staged() {
            true => !self.preserver.staging.containers().await?.contains_key(&id),
            false => self.tiers.media().iter().all(|tier| !row.counts_on(tier.id)),
        })
    }

    async fn enter_if_unknown(&self, id: ContainerId) -> Result<()> {
        if self.index.container(id).await?.is_some() {
            return Ok(());
        }
        // A tier that is away may have it.
        for tier in self.tiers.media() {
            self.tiers.reach(&tier).await?;
        }
        let mut row = Container { id, state: ContainerState::Preserved, ..Container::default() };
        let mut batch = Batch::durable();
        put_container(&mut batch, &mut row);
        self.index.apply(batch).await
    }

    async fn report_accepted(
        &self,
        ids: BTreeSet<ObjectId>,
        accepted: &mut Accepted,
        observer: &Observer<Loss>,
    ) -> Result<()> {
        let mut remains = BTreeMap::new();
        for id in ids {
            let Some(object) = self.index.object(id).await? else { continue };
            if let Entry::Vacant(slot) = remains.entry(object.container) {
                slot.insert(damage::remains_in(self.index, object.container).await?);
            }
            match remains[&object.container].get(&id).cloned() {
                Some(acceptance) => {
                    accepted.objects += 1;
                    observer.report(Loss { object, accepted: acceptance });
                }
                None => accepted.healed += 1,
            }
        }
        Ok(())
    }
}

fn has_nothing_lost(id: ContainerId) -> Error {
    Error::refused(format!("container {id} is not lost, and neither is any object of it"))
}
