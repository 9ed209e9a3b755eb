//! Repair: gives every tier a good copy of every container, with the very bytes that were sealed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures::TryStreamExt;

use super::move_on::Stuck;
use super::standing;
use crate::format::inspect::damaged_objects;
use crate::store::checks::{Finding, Findings};
use crate::store::holds;
use crate::store::index::{Index, lineage};
use crate::store::preserve::{Preserver, Source, Survey};
use crate::store::tiers::{TierInUse, Tiers};
use crate::{
    CheckResult, Container, ContainerId, ContainerState, CopyState, Error, Observer, Progress,
    Result,
};

pub(crate) struct Repairer<'a> {
    pub(crate) index: &'a Index,
    pub(crate) tiers: &'a Tiers,
    pub(crate) preserver: Preserver<'a>,
    /// Taken for one container at a time, so that a long repair does not keep staging from being freed.
    pub(crate) maintenance: &'a tokio::sync::Mutex<()>,
}

type Failures = Vec<(Arc<TierInUse>, (CheckResult, Error))>;

enum Healing {
    /// With the targets that were not healed.
    Copied(Failures),
    Stuck(Stuck),
}

impl Repairer<'_> {
    pub(crate) async fn run(&self, observer: &Observer<Finding>) -> Result<Findings> {
        let alone = self.maintenance.lock().await;
        self.preserver.sweeper.tidy_staging().await?;
        drop(alone);
        let survey = Survey::take(self.index, self.tiers).await?.with_hidden().await;
        self.tiers.require_writer()?;
        survey.require_all_known()?;
        survey.require_current_index(self.index, self.tiers).await?;
        let (needy, mut findings) = self.needy(&survey, observer).await?;
        let mut stuck = BTreeMap::new();
        for id in needy {
            let _alone = self.maintenance.lock().await;
            let row = self.note_losses(id, &survey).await?;
            if !row.is_sealed() {
                continue;
            }
            match self.heal(&row, observer.progress()).await? {
                Healing::Copied(failures) => {
                    self.report(&row, &failures, &mut findings, observer).await?
                }
                Healing::Stuck(container) => _ = stuck.insert(id, container),
            }
        }
        self.note_old_copies(&survey).await?;
        self.move_on(stuck, &mut findings, observer).await?;

        let Preserver { copier, sweeper, .. } = &self.preserver;
        standing::report(&copier.recorder.assessor, |_| true, &mut findings, observer).await?;
        let pending = sweeper.delete_superseded(&survey, |warning| observer.warn(warning)).await?;
        for row in &pending {
            for copy in &row.copies {
                let lock = holds::lock_on(self.index, copy.tier_id, row.id).await?;
                findings.incomplete += u64::from(lock.is_none());
            }
        }
        sweeper.gate.remove_variants().await.map(|()| findings)
    }

    /// A replaced container's copy may have been put back, with the last good bytes of an object.
    async fn note_old_copies(&self, survey: &Survey) -> Result<()> {
        let mut rows = self.index.containers();
        while let Some(row) = rows.try_next().await? {
            let is_news = survey.holders(row.id).any(|tier| row.copy_on(tier.id).is_none());
            if is_news && row.state == ContainerState::Superseded {
                let note = |row: &mut Container| {
                    survey.holders(row.id).for_each(|tier| row.suspect_copy(&tier.name, tier.id))
                };
                self.index.update_container(row.id, note).await?;
            }
        }
        Ok(())
    }

    /// Tells what became of each copy of `before` that needed anything, and frees staging.
    async fn report(
        &self,
        before: &Container,
        failures: &Failures,
        findings: &mut Findings,
        observer: &Observer<Finding>,
    ) -> Result<()> {
        // A source that turned out to be bad has become a target too.
        let after = self.index.known_container(before.id).await?;
        let changed = |tier: &Arc<TierInUse>| {
            !before.counts_on(tier.id) || before.copy_on(tier.id) != after.copy_on(tier.id)
        };
        for tier in self.tiers.media().into_iter().filter(changed) {
            let finding = match failures.iter().find(|(failed, _)| failed.name == tier.name) {
                Some((_, (result, cause))) => Finding::failed(before, &tier.name, *result, cause),
                None if after.counts_on(tier.id) => {
                    Finding::new(before, &tier.name, Some(CheckResult::Ok))
                }
                None => Finding::new(before, &tier.name, Some(CheckResult::Corrupt)),
            };
            findings.report(finding, observer);
        }
        if before.state == ContainerState::Sealed {
            self.preserver.copier.free_staging(&after, false).await?;
        }
        Ok(())
    }

    pub(crate) async fn plan(&self, observer: &Observer<Finding>) -> Result<Findings> {
        self.tiers.reload().await?;
        let survey = Survey::take(self.index, self.tiers).await?;
        survey.require_all_known()?;
        let (needy, mut findings) = self.needy(&survey, observer).await?;
        for id in needy {
            let row = self.index.known_container(id).await?;
            for (tier, result) in needs(&row, &survey) {
                findings.report(Finding::new(&row, &tier.name, Some(result)), observer);
            }
        }
        Ok(findings)
    }

    /// The containers that lack a good copy somewhere. Warns of the tiers that are unreachable.
    async fn needy(
        &self,
        survey: &Survey,
        observer: &Observer<Finding>,
    ) -> Result<(Vec<ContainerId>, Findings)> {
        let mut findings = Findings::default();
        for error in survey.tiers.iter().filter_map(|(_, listing)| listing.as_ref().err()) {
            observer.warn(error);
            findings.incomplete += 1;
        }
        let (mut needy, mut rows) = (Vec::new(), self.index.containers());
        while let Some(row) = rows.try_next().await? {
            let ours = row.state == ContainerState::Preserved
                || row.is_sealed() && row.node == self.preserver.copier.node;
            let copies = needs(&row, survey).count() as u64;
            if ours && copies > 0 && lineage::is_tangled(self.index, row.id).await? {
                observer.warn(format_args!(
                    "container {} has changes from two histories of the store, as after a restore. Run `dal preserve` to merge them, then repair again",
                    row.id
                ));
                findings.incomplete += copies;
            } else if ours && copies > 0 {
                observer.progress().expect(2 * row.size * copies);
                needy.push(row.id);
            }
        }
        Ok((needy, findings))
    }

    /// Records the copies that counted until the inventory found them gone or cut. Gives the row after that.
    pub(super) async fn note_losses(&self, id: ContainerId, survey: &Survey) -> Result<Container> {
        let (row, recorder) =
            (self.index.known_container(id).await?, &self.preserver.copier.recorder);
        for (tier, _) in needs(&row, survey).filter(|(tier, _)| row.counts_on(tier.id)) {
            recorder.note_fault(&row, tier, self.preserver.copier.who).await?;
        }
        self.index.known_container(id).await
    }

    async fn heal(&self, row: &Container, progress: &Progress) -> Result<Healing> {
        if row.is_unread() {
            return Ok(Healing::Stuck(Stuck { lost: Vec::new(), is_nowhere: true }));
        }
        let copier = &self.preserver.copier;
        let mut failures = copier.replicate(row, &copier.lacking(row), progress).await?.failures;
        // A source may have turned out to be bad too.
        let row = &self.index.known_container(row.id).await?;
        let has_good_copy = self.tiers.media().iter().any(|tier| row.counts_on(tier.id));
        if has_good_copy && copier.lacking(row).len() > failures.len() {
            failures = copier.replicate(row, &copier.lacking(row), progress).await?.failures;
        }
        if failures.is_empty() || has_good_copy {
            return Ok(Healing::Copied(failures));
        }
        let healing = self.heal_from_pieces(row, progress).await;
        copier.gate.remove_scratch().await.and(healing)
    }

    async fn heal_from_pieces(&self, row: &Container, progress: &Progress) -> Result<Healing> {
        let (copier, targets) = (&self.preserver.copier, self.preserver.copier.lacking(row));
        let all_fail = |failure: (CheckResult, Error)| {
            Healing::Copied(targets.iter().map(|tier| (tier.clone(), failure.clone())).collect())
        };
        let salvaged = match copier.assemble(row).await {
            Ok(salvaged) => salvaged,
            Err(error) => return Ok(all_fail((CheckResult::of_failure(&error), error))),
        };
        if salvaged.whole {
            let source = [Source { tier: None, file: salvaged.file }];
            let outcome = copier.replicate_from(row, &source, &targets, progress).await?;
            return Ok(Healing::Copied(outcome.failures));
        }
        if let Some(failure) = salvaged.unseen {
            return Ok(all_fail(failure));
        }
        let mut lost = self.index.objects_in(row.id).await?;
        let ids: BTreeSet<_> = damaged_objects(&salvaged.file, &lost).await?.into_iter().collect();
        lost.retain(|object| ids.contains(&object.id));
        Ok(Healing::Stuck(Stuck { lost, is_nowhere: salvaged.is_nowhere }))
    }
}

/// The tiers on which a container has no good copy, by the index or by the listing.
fn needs<'a>(
    row: &'a Container,
    survey: &'a Survey,
) -> impl Iterator<Item = (&'a Arc<TierInUse>, CheckResult)> {
    survey.tiers.iter().filter_map(|(tier, listing)| {
        let result = match (listing, row.copy_on(tier.id).map(|copy| copy.state)) {
            (Ok(listed), _) if !listed.has(row.id) => CheckResult::Missing,
            (Ok(listed), Some(CopyState::Ok)) if !listed.has_all_of(row) => CheckResult::Corrupt,
            (_, Some(CopyState::Ok)) => return None,
            (Ok(_), Some(CopyState::Corrupt)) => CheckResult::Corrupt,
            (Ok(_), _) => CheckResult::Missing,
            (Err(_), _) => CheckResult::Unreachable,
        };
        Some((tier, result))
    })
}
