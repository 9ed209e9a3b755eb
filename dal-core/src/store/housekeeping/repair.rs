//! Repair: gives every tier a good copy of every container, with the very bytes that were sealed.

use std::sync::Arc;

use futures::TryStreamExt;

use crate::format::inspect::damaged_objects;
use crate::store::checks::{Finding, Findings};
use crate::store::index::{Index, lineage};
use crate::store::preserve::{Copier, Source, Survey, Sweeper};
use crate::store::tiers::{TierInUse, Tiers};
use crate::{
    CheckResult, Container, ContainerId, ContainerState, CopyState, Error, Object, Observer,
    Progress, Result,
};

pub(crate) struct Repairer<'a> {
    pub(crate) index: &'a Index,
    pub(crate) tiers: &'a Tiers,
    pub(crate) copier: Copier<'a>,
    pub(crate) sweeper: Sweeper<'a>,
    /// Taken for one container at a time, so that a long repair does not keep staging from being freed.
    pub(crate) maintenance: &'a tokio::sync::Mutex<()>,
}

type Failures = Vec<(Arc<TierInUse>, (CheckResult, Error))>;

impl Repairer<'_> {
    pub(crate) async fn run(&self, observer: &Observer<Finding>) -> Result<Findings> {
        let alone = self.maintenance.lock().await;
        self.sweeper.tidy_staging().await?;
        drop(alone);
        let survey = Survey::take(self.index, self.tiers).await?;
        self.tiers.require_writer()?;
        survey.require_all_known()?;
        survey.require_current_index(self.index, self.tiers).await?;
        let (needy, mut findings) = self.needy(&survey, observer).await?;
        for id in needy {
            let _alone = self.maintenance.lock().await;
            let row = self.note_losses(id, &survey).await?;
            if !row.is_sealed() {
                continue;
            }
            let targets = self.copier.lacking(&row);
            let (failures, lost) = self.heal(&row, &targets, observer.progress()).await?;
            // A source that turned out to be bad has become a target too.
            let after = self.index.known_container(id).await?;
            let changed = |tier: &Arc<TierInUse>| {
                !row.counts_on(tier.id) || row.copy_on(tier.id) != after.copy_on(tier.id)
            };
            for tier in self.tiers.media().into_iter().filter(changed) {
                let finding = match failures.iter().find(|(failed, _)| failed.name == tier.name) {
                    Some((_, (result, cause))) => {
                        Finding::failed(&row, &tier.name, *result, cause).naming(&lost)
                    }
                    None if after.counts_on(tier.id) => {
                        Finding::new(&row, &tier.name, Some(CheckResult::Ok))
                    }
                    None => Finding::new(&row, &tier.name, Some(CheckResult::Corrupt)),
                };
                findings.report(finding, observer);
            }
            if row.state == ContainerState::Sealed {
                self.copier.free_staging(&after, false).await?;
            }
        }
        let pending =
            self.sweeper.delete_superseded(&survey, |warning| observer.warn(warning)).await?;
        findings.incomplete += pending.iter().map(|row| row.copies.len() as u64).sum::<u64>();
        Ok(findings)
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
                || row.is_sealed() && row.node == self.copier.node;
            let copies = needs(&row, survey).count() as u64;
            if ours && copies > 0 && lineage::is_tangled(self.index, row.id).await? {
                observer.warn(format_args!(
                    "two histories have met in container {}: run `dal preserve` first",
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
    async fn note_losses(&self, id: ContainerId, survey: &Survey) -> Result<Container> {
        let (row, recorder) = (self.index.known_container(id).await?, &self.copier.recorder);
        for (tier, _) in needs(&row, survey).filter(|(tier, _)| row.counts_on(tier.id)) {
            recorder.note_fault(&row, tier, self.copier.who).await?;
        }
        self.index.known_container(id).await
    }

    /// Gives the targets that were not healed, and the objects that no copy has intact.
    async fn heal(
        &self,
        row: &Container,
        targets: &[Arc<TierInUse>],
        progress: &Progress,
    ) -> Result<(Failures, Vec<Object>)> {
        let failures = self.copier.replicate(row, targets, progress).await?.failures;
        // A source may have turned out to be bad too.
        let row = &self.index.known_container(row.id).await?;
        let has_good_copy = self.tiers.media().iter().any(|tier| row.counts_on(tier.id));
        if has_good_copy && self.copier.lacking(row).len() > failures.len() {
            let failures =
                self.copier.replicate(row, &self.copier.lacking(row), progress).await?.failures;
            return Ok((failures, Vec::new()));
        }
        if failures.is_empty() || has_good_copy {
            return Ok((failures, Vec::new()));
        }

        let salvaged = match self.copier.assemble(row).await {
            Ok(salvaged) => salvaged,
            Err(error) => {
                let failure = (CheckResult::of_failure(&error), error);
                return Ok((
                    failures.into_iter().map(|(tier, _)| (tier, failure.clone())).collect(),
                    Vec::new(),
                ));
            }
        };
        let outcome = if salvaged.whole {
            let source = [Source { tier: None, file: salvaged.file.clone() }];
            (
                self.copier
                    .replicate_from(row, &source, &self.copier.lacking(row), progress)
                    .await?
                    .failures,
                Vec::new(),
            )
        } else {
            let mut lost = self.index.objects_in(row.id).await?;
            let ids: std::collections::BTreeSet<_> =
                damaged_objects(&salvaged.file, &lost).await?.into_iter().collect();
            lost.retain(|object| ids.contains(&object.id));
            let beyond_repair = Error::corrupt(match lost.len() {
                0 => "no copy is whole, though every object can be read. The copies are kept"
                    .to_owned(),
                count => format!(
                    "no copy has these objects intact: {count}. The copies are kept, and the other objects can be read"
                ),
            });
            let failure = |tier: &TierInUse| match row.copy_on(tier.id).map(|copy| copy.state) {
                Some(CopyState::Corrupt) => CheckResult::Corrupt,
                _ => CheckResult::Missing,
            };
            let failures = failures.into_iter().map(|(tier, _)| {
                let failure =
                    salvaged.unseen.clone().unwrap_or((failure(&tier), beyond_repair.clone()));
                (tier, failure)
            });
            (failures.collect(), lost)
        };
        self.copier.gate.remove_scratch().await.map(|()| outcome)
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
