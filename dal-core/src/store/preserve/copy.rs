//! Making copies that count: upload, read back, write the `.sha256` file, record.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, future::join_all};
use parking_lot::Mutex;

use super::Listed;
use super::{Source, Survey};
use crate::backend::{Availability, Receipt, UploadOptions};
use crate::clock::Ids;
use crate::error::if_found;
use crate::format::cursor::File;
use crate::format::keys::{self, tier};
use crate::format::tail::{Seal, Tail};
use crate::store::checks::Recorder;
use crate::store::gate::Gate;
use crate::store::index::Index;
use crate::store::proof::{guarded, verify};
use crate::store::staging::Staging;
use crate::store::tiers::{TierInUse, Tiers};
use crate::store::{Tier, lag};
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

/// Which end a copy failed at.
enum Fault {
    Source(Error),
    Target(Error),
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

    pub(crate) async fn replicate_from(
        &self,
        row: &Container,
        sources: &[Source],
        targets: &[Arc<TierInUse>],
        progress: &Progress,
    ) -> Result<Replication> {
        let (mut outcome, mut source_faults) = (Replication::default(), Vec::new());
        let mut left = Vec::new();
        let kept =
            join_all(targets.iter().map(|target| self.keep_if_good(row, target, progress))).await;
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
            let results =
                join_all(left.iter().map(|target| self.copy(row, source, target, progress))).await;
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
                None => self.release(row, source).await,
            }
        }
        if !left.is_empty() {
            // `offline` and `unreachable` sort before damage: there may yet be a good copy.
            let none = || (CheckResult::Missing, Error::corrupt("no copy of it is known"));
            let fault =
                source_faults.into_iter().min_by_key(|(result, _)| *result).unwrap_or_else(none);
            outcome.every_source_is_damaged = fault.0.is_damage() && outcome.failures.is_empty();
            outcome.failures.extend(left.into_iter().map(|target| (target, fault.clone())));
        }
        Ok(outcome)
    }

    /// Completes a copy that is on the tier already, as after a crash, if it proves to be good.
    async fn keep_if_good(
        &self,
        row: &Container,
        target: &TierInUse,
        progress: &Progress,
    ) -> Result<Option<CheckMethod>> {
        let tier = self.tiers.reach_to_write(target).await?;
        let examine = async {
            let key = tier::file(row.id, tier::TAR);
            let Some(entry) = if_found(tier.backend.stat(&key).await)? else { return Ok(None) };
            if entry.size != row.size {
                return Ok(None);
            }
            if tier.backend.availability(&key).await? != Availability::Online {
                // The `.sha256` file is only written once a copy counts.
                let stated = tier.stated_sha256(row.id).await.ok().flatten();
                let never_recorded = row.copy_on(target.id).is_none();
                return Ok((never_recorded && stated.is_some() && stated == row.sha256)
                    .then_some(CheckMethod::Inventory));
            }
            let file = tier.file(row.id, tier::TAR);
            match verify(row, &file, progress).await {
                Ok(()) => {
                    self.complete(row, &file, tier).await.map(|()| Some(CheckMethod::ReadBack))
                }
                Err(error) if error.is(ErrorKind::Corrupt) => Ok(None),
                Err(error) => Err(error),
            }
        };
        examine.await.map_err(|error| tier.blame(error))
    }

    async fn copy(
        &self,
        row: &Container,
        source: &Source,
        target: &TierInUse,
        progress: &Progress,
    ) -> Result<CheckMethod, Fault> {
        let tier = target.configured().map_err(Fault::Target)?;
        let at_target = |error| Fault::Target(tier.blame(error));
        let is_vacant = Listed::find(tier, row.id).await.map_err(at_target)?.is_none();
        if !is_vacant {
            self.require_no_rival(row, source, tier).await?;
        }
        // A first copy from staging is proven by its read-back, which saves hashing it twice.
        // Any file that is there already may have good bytes that staging has lost.
        let proven_later = is_vacant
            && source.tier.is_none()
            && row.copy_on(target.id).is_none()
            && !target.description.cold;
        let fault = Arc::new(Mutex::new(None));
        let bytes = source.file.whole().await.map_err(Fault::Source)?;
        let body = guarded(
            bytes,
            row.size,
            row.sha256.filter(|_| !proven_later),
            progress.clone(),
            fault.clone(),
        );
        let put = tier
            .backend
            .put(&tier::file(row.id, tier::TAR), body, UploadOptions::new(row.size).cold(true))
            .await;
        if let Some(error) = fault.lock().take() {
            return Err(Fault::Source(error));
        }
        let method = match put.map_err(at_target)? {
            Receipt::ServiceConfirmed if !proven_later => CheckMethod::ServiceConfirmed,
            _ => CheckMethod::ReadBack,
        };
        if method == CheckMethod::ReadBack
            && let Err(error) = verify(row, &tier.file(row.id, tier::TAR), progress).await
        {
            if proven_later && error.is(ErrorKind::Corrupt) {
                verify(row, &source.file, &Progress::default()).await.map_err(Fault::Source)?;
            }
            return Err(at_target(error.context("reading the copy back")));
        }
        self.complete(row, &source.file, tier).await.map(|()| method).map_err(at_target)
    }

    async fn require_no_rival(
        &self,
        row: &Container,
        source: &Source,
        tier: &Tier,
    ) -> Result<(), Fault> {
        let may_replace = self.gate.may_replace(row, tier, &source.file).await;
        if matches!(may_replace, Ok(true)) {
            return Ok(());
        }
        // The comparison means nothing if it is the source that is wrong.
        verify(row, &source.file, &Progress::default()).await.map_err(Fault::Source)?;
        let sign = format!("tier {} holds another container under the id {}", tier.name, row.id);
        Err(Fault::Target(match may_replace {
            Ok(_) => lag::note(self.index, sign).await,
            Err(error) => tier.blame(error),
        }))
    }

    /// Writes the small files of a copy that has been proven, and lets it go cold.
    async fn complete(&self, row: &Container, source: &File, tier: &Tier) -> Result<()> {
        if tier.backend.describe().cold {
            let start = Seal::read(row.id, source, row.size).await?.tail;
            let tail = source.bytes(start..row.size).await?;
            Tail::parse(row.id, start, &tail)?;
            tier.write_checked(&tier::file(row.id, tier::TAIL), tail).await?;
        }
        let line = keys::checksum_line(row.id, row.sha256.unwrap_or_default());
        tier.write_checked(&tier::file(row.id, tier::CHECKSUM), line.into()).await?;
        tier.backend.release(&tier::file(row.id, tier::TAR)).await
    }

    /// Enters a good copy in the index. Where a check had failed, a record must outrank it.
    async fn count(&self, row: &Container, target: &TierInUse, method: CheckMethod) -> Result<()> {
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
        let mut rows =
            self.index.containers().take_while(|_| std::future::ready(self.min_copies.is_some()));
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
