//! Making copies that count: upload, read back, write the `.sha256` file, record.

use std::sync::Arc;

use futures::future::BoxFuture;
use futures::{TryStreamExt, future::join_all};

use super::upload::Fault;
use super::{Listed, Source, Survey};
use crate::backend::{Availability, LocationTier};
use crate::clock::Ids;
use crate::format::keys::tier;
use crate::store::checks::Recorder;
use crate::store::gate::Gate;
use crate::store::index::Index;
use crate::store::index::summaries::{self, Summary};
use crate::store::proof::verify;
use crate::store::staging::Staging;
use crate::store::strikes::{Strikes, Work};
use crate::store::tiers::{TierInUse, Tiers};
use crate::{
    CheckMethod, CheckResult, Container, ContainerCopy, ContainerState, CopyState, Error,
    ErrorKind, NodeId, Observer, Progress, Result,
};

pub(crate) struct Copier<'a> {
    pub(crate) index: &'a Index,
    pub(crate) staging: &'a Staging,
    pub(crate) tiers: &'a Tiers,
    pub(crate) ids: &'a Ids,
    pub(crate) gate: Gate<'a>,
    pub(crate) strikes: Strikes<'a>,
    pub(crate) recorder: Recorder,
    pub(crate) min_copies: Option<usize>,
    pub(crate) node: NodeId,
    pub(crate) who: &'a str,
}

/// The targets that a replication did not reach, and why.
#[derive(Default)]
pub(crate) struct Replication {
    pub(crate) failures: Vec<(Arc<TierInUse>, (CheckResult, Error))>,
    /// Every tier answered, and no source had the right bytes.
    pub(crate) every_source_is_damaged: bool,
    /// A copy that counts was made from the file in staging.
    pub(crate) from_staging: bool,
}

impl Copier<'_> {
    /// The media on which the container has no copy that counts.
    pub(crate) fn lacking(&self, row: &Container) -> Vec<Arc<TierInUse>> {
        self.tiers.media().into_iter().filter(|tier| !row.counts_on(tier.id)).collect()
    }

    /// Copies a sealed container to all of `targets` at once, from the first source that is good.
    pub(crate) async fn replicate(
        &self,
        row: &Container,
        targets: &[Arc<TierInUse>],
        progress: &Progress,
    ) -> Result<Replication> {
        self.replicate_from(row, &self.sources(row), targets, progress).await
    }

    pub(crate) fn replicate_from<'a>(
        &'a self,
        row: &'a Container,
        sources: &'a [Source],
        targets: &'a [Arc<TierInUse>],
        progress: &'a Progress,
    ) -> BoxFuture<'a, Result<Replication>> {
        Box::pin(async move {
            let (mut outcome, mut source_faults) = (Replication::default(), Vec::new());
            let mut left = Vec::new();
            let kept =
                join_all(targets.iter().map(|target| self.keep_if_good(row, target, progress)))
                    .await;
            for (target, kept) in targets.iter().zip(kept) {
                match kept {
                    Ok(Some(method)) => self.count(row, target, method).await?,
                    Ok(None) => left.push(target.clone()),
                    Err(error) => {
                        outcome.failures.push((target.clone(), (CheckResult::Unreachable, error)))
                    }
                }
            }
            for source in sources {
                if left.is_empty() {
                    break;
                }
                let results = self.copy(row, source, &left, progress).await;
                let mut source_fault = None;
                for (target, result) in std::mem::take(&mut left).into_iter().zip(results) {
                    match result {
                        Ok(method) => {
                            outcome.from_staging |= source.file.is(&self.staging.container(row.id));
                            self.count(row, &target, method).await?;
                        }
                        Err(Fault::Target(error)) => {
                            let result = if error.is(ErrorKind::Corrupt) {
                                CheckResult::Corrupt
                            } else {
                                CheckResult::Unreachable
                            };
                            outcome.failures.push((target, (result, error)));
                        }
                        Err(Fault::Source(error)) => {
                            source_fault = Some(error);
                            left.push(target);
                        }
                    }
                }
                match source_fault {
                    Some(error) => source_faults.push(self.judge(row, source, error).await?),
                    None => self.release(source).await,
                }
            }
            if !left.is_empty() {
                // `offline` and `unreachable` sort before damage: there may yet be a good copy.
                let none = || (CheckResult::Missing, Error::corrupt("no copy of it is known"));
                let fault = source_faults
                    .into_iter()
                    .min_by_key(|(result, _)| *result)
                    .unwrap_or_else(none);
                outcome.every_source_is_damaged =
                    fault.0.is_damage() && outcome.failures.is_empty();
                outcome.failures.extend(left.into_iter().map(|target| (target, fault.clone())));
            }
            Ok(outcome)
        })
    }

    /// Completes a copy that is on the tier already, as after a crash, if it proves to be good.
    async fn keep_if_good(
        &self,
        row: &Container,
        target: &TierInUse,
        progress: &Progress,
    ) -> Result<Option<CheckMethod>> {
        let tier = self.tiers.reach_to_write(target).await?;
        // Reading it back costs too.
        self.strikes.bar(Work::Upload(row.id), target).await?.map_or(Ok(()), Err)?;
        let examine = async {
            let key = tier::file(row.id, tier::TAR);
            let mut listed = Listed::find(tier, row.id).await?;
            // If that fails, the copy is made anew.
            if listed.is_none()
                && row.copy_on(target.id).is_some()
                && tier.backend.undelete(&key).await.is_ok()
            {
                listed = Listed::find(tier, row.id).await?;
            }
            if listed.is_none_or(|listed| listed.size != Some(row.size)) {
                return Ok(None);
            }
            if tier.shelf().availability(&key).await? != Availability::Online {
                // The `.sha256` file is only written once a copy counts.
                let stated = tier.stated_sha256(row.id).await.ok().flatten();
                let never_recorded = row.copy_on(target.id).is_none();
                return Ok((never_recorded && stated.is_some() && stated == row.sha256)
                    .then_some(CheckMethod::Inventory));
            }
            let file = tier.file(row.id, tier::TAR);
            match verify(row, &file, progress).await {
                Ok(()) => match self.complete(row, &file, tier).await {
                    Err(error) if error.is(ErrorKind::Refused) => {
                        self.strikes.add(Work::Upload(row.id), target, &error).await.and(Err(error))
                    }
                    completed => completed.map(|()| Some(CheckMethod::ReadBack)),
                },
                Err(error) if error.is(ErrorKind::Corrupt) => Ok(None),
                Err(error) => Err(error),
            }
        };
        examine.await.map_err(|error| tier.blame(error))
    }

    /// Enters a good copy in the index. Where a check had failed, a record must outrank it.
    async fn count(&self, row: &Container, target: &TierInUse, method: CheckMethod) -> Result<()> {
        self.strikes.clear(Work::Upload(row.id), target).await?;
        let row = self.index.known_container(row.id).await?;
        if row.is_sealed()
            && row.copy_on(target.id).is_some_and(|copy| copy.state != CopyState::Unverified)
        {
            let method =
                if method == CheckMethod::ServiceConfirmed { method } else { CheckMethod::Repair };
            return self
                .recorder
                .record(self.recorder.check(&row, Some(target), method, self.who), Vec::new())
                .await;
        }
        let (tier, now) = (target.name.clone(), self.ids.now());
        let copy = ContainerCopy {
            tier,
            tier_id: target.id,
            state: CopyState::Ok,
            copied: now,
            counted_by: method,
            checked: now,
            method,
            generation: 0,
        };
        self.index.update_container(row.id, |row| row.set_copy(copy.clone())).await.map(drop)
    }

    /// Lets a container leave this node's staging if enough copies count. Gives whether they do.
    pub(crate) async fn free_staging(&self, row: &Container, from_staging: bool) -> Result<bool> {
        if !row.is_sealed() || !self.tiers.suffice(row, self.min_copies) {
            return Ok(false);
        }
        let preserve = |row: &mut Container| row.state = row.state.max(ContainerState::Preserved);
        self.index.update_container(row.id, preserve).await?;
        match from_staging {
            true => self.gate.remove_copied(row).await?,
            // If the file stays, the sweep says why.
            false => drop(self.gate.remove_staged(row.id).await?),
        }
        match self.staging.mark_freed(row.id).await {
            Err(error) if !error.is(ErrorKind::Full) => Err(error),
            _ => Ok(true),
        }
    }

    /// Makes the copies that `min_copies` let earlier runs go without.
    pub(super) async fn fill_gaps(
        &self,
        survey: &Survey,
        observer: &Observer<Container>,
    ) -> Result<()> {
        if self.min_copies.is_none() {
            return Ok(());
        }
        let mut media = self.tiers.media();
        media.retain(|tier| survey.inventory(tier.id).is_some());
        let has_no_gap = |summary: &Summary| media.iter().all(|tier| summary.is_all_on(tier.id));
        let mut rows = summaries::rows_unless(self.index, has_no_gap);
        while let Some(row) = rows.try_next().await? {
            let mut targets = self.lacking(&row);
            targets.retain(|tier| {
                row.copy_on(tier.id).is_none_or(|copy| copy.state == CopyState::Unverified)
                    && survey.inventory(tier.id).is_some()
            });
            if row.state == ContainerState::Preserved && !targets.is_empty() {
                observer.progress().expect(2 * row.size * targets.len() as u64);
                let failures = self.replicate(&row, &targets, observer.progress()).await?.failures;
                if failures.len() < targets.len() {
                    observer
                        .report(self.tiers.current_view(self.index.known_container(row.id).await?));
                }
                failures.into_iter().for_each(|(_, (_, error))| {
                    observer.warn(error.context(format_args!("container {}", row.id)))
                });
            }
        }
        Ok(())
    }
}
