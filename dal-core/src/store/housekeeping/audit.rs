//! The audit: reads the copies that are due, and records what it finds. It changes no copy.

use std::{sync::Arc, time::Duration};

use futures::{StreamExt, stream};

use super::examine::{Examined, examine};
use super::fault::{Fault, ids_to_record};
use super::worklist::{Planner, Task, restore_key};
use super::{AuditLevel, AuditOptions, forecast, standing};
use crate::backend::{Availability, Batch, LocationTier};
use crate::clock::Ids;
use crate::format::keys::tier::{self, TAR};
use crate::store::checks::{Finding, Findings, Recorder};
use crate::store::index::{Index, spaces::RESTORES};
use crate::store::preserve::Survey;
use crate::store::strikes::{Caller, Strikes, Work};
use crate::store::tiers::{TierInUse, Tiers};
use crate::{
    Check, CheckMethod, CheckResult, Container, Error, ErrorKind, Observer, Progress, Result,
    Subject,
};

/// Copies that are read at once, so that one's waiting hides behind another's hashing.
const AT_ONCE: usize = 2;

pub(crate) struct Auditor<'a> {
    pub(crate) index: &'a Index,
    pub(crate) tiers: &'a Tiers,
    pub(crate) ids: &'a Ids,
    pub(crate) recorder: Recorder,
    pub(crate) strikes: Strikes<'a>,
    pub(crate) every: Duration,
    pub(crate) who: &'a str,
}

impl Auditor<'_> {
    fn planner(&self) -> Planner<'_> {
        Planner { index: self.index, ids: self.ids, strikes: self.strikes, every: self.every }
    }

    pub(crate) async fn run(
        &self,
        options: &AuditOptions,
        observer: &Observer<Finding>,
    ) -> Result<Findings> {
        let media = match &options.tier {
            Some(name) => vec![self.tiers.named(name)?],
            None => self.tiers.media(),
        };
        if let Some(id) = options.container {
            let row = self.index.known_container(id).await?;
            if !row.is_sealed() {
                return Err(Error::refused(format!(
                    "container {id} is {}, and has no copies to audit",
                    row.state
                )));
            }
        }
        let expected = self.planner().expected(options, &media).await?;
        let survey = Survey::of(self.index, self.tiers, media).await?.with_hidden().await;
        let list = self.planner().worklist(options, &survey, &expected).await?;

        let mut findings = Findings {
            postponed: list.postponed,
            unknown: survey.unknown.len() as u64,
            ..Findings::default()
        };
        list.warnings.iter().for_each(|warning| observer.warn(warning));
        if !self.recorder.is_enabled() && !options.dry_run {
            observer.warn("the store is read-only, so the results are not recorded");
        }
        for (id, tier) in &survey.unknown {
            observer.warn(format_args!("tier {tier} holds container {id}, which the index does not know. It is kept: run `dal rebuild`"));
        }
        for (tier, error) in
            survey.tiers.iter().filter_map(|(tier, listing)| Some((tier, listing.as_ref().err()?)))
        {
            observer.warn(error);
            findings.incomplete +=
                u64::from(list.absent.iter().all(|task| task.tier.id != tier.id));
        }
        for task in &list.absent {
            if let Some(finding) = self.absent(task, options.dry_run, &survey).await? {
                findings.report(self.with_hint(finding, &survey), observer);
            }
        }

        observer.progress().expect(list.reads.iter().map(|task| task.size).sum());
        let checks =
            stream::iter(list.reads).map(|task| self.check(task, options, observer.progress()));
        let mut checks = checks.buffered(AT_ONCE);
        while let Some(finding) = checks.next().await {
            if let Some(finding) = finding? {
                findings.report(self.with_hint(finding, &survey), observer);
            }
        }
        if !options.dry_run && self.recorder.is_enabled() {
            tidy(&survey).await;
        }
        if options.tier.is_none() && !options.dry_run && !options.spread {
            if options.container.is_none() {
                standing::check_staging(&self.recorder, options.all, self.who).await?;
            }
            let wanted = |row: &Container| options.container.is_none_or(|only| only == row.id);
            standing::report(&self.recorder.assessor, wanted, &mut findings, observer).await?;
        }
        Ok(findings)
    }

    fn with_hint(&self, mut finding: Finding, survey: &Survey) -> Finding {
        let tier = self.tiers.named(&finding.tier);
        if finding.result.is_some_and(CheckResult::is_damage)
            && tier.is_ok_and(|tier| survey.has_hidden(finding.container, tier.id))
            && let Some(detail) = &mut finding.detail
        {
            detail.insert_str(0, "a delete marker or a newer version hides an earlier one: ");
        }
        finding
    }

    /// A copy that the inventory did not show with its right size. `None` if its container was superseded meanwhile.
    async fn absent(&self, task: &Task, dry_run: bool, survey: &Survey) -> Result<Option<Finding>> {
        let (row, tier) = (self.index.known_container(task.container).await?, &*task.tier);
        let unreachable = survey
            .tiers
            .iter()
            .find(|(known, _)| known.name == tier.name)
            .and_then(|(_, listing)| listing.as_ref().err());
        let failure = match unreachable {
            Some(error) => Fault::whole((CheckResult::Unreachable, error.clone())),
            None => match self.tiers.confirm_fault(tier, &row).await {
                Some(fault) => fault,
                None => return Ok(None),
            },
        };
        self.unread(&row, tier, CheckMethod::Inventory, failure, dry_run).await
    }

    /// Reports a copy that could not be read. It is recorded unless that would only repeat the last record.
    async fn unread(
        &self,
        row: &Container,
        tier: &TierInUse,
        method: CheckMethod,
        fault: Fault,
        dry_run: bool,
    ) -> Result<Option<Finding>> {
        if !self.index.known_container(row.id).await?.is_sealed() {
            return Ok(None);
        }
        let objects = fault.objects(self.index, row).await?;
        let Fault { result, cause, .. } = fault;
        let history = self.index.checks(Subject::Container(row.id)).await?;
        let repeats = history
            .iter()
            .rfind(|check| check.tier_id == Some(tier.id))
            .is_some_and(|check| check.result == result)
            && result != CheckResult::Corrupt
            && result
                .copy_state()
                .is_none_or(|state| row.copy_on(tier.id).is_some_and(|copy| copy.state == state));
        if !repeats && !dry_run {
            let check = self.recorder.check(row, Some(tier), method, self.who);
            self.recorder
                .record(check.failed(result, &cause), ids_to_record(result, &objects))
                .await?;
        }
        Ok(Some(match result.is_damage() {
            true => Finding::failed(row, &tier.name, result, &next_step(&cause)).naming(&objects),
            false => Finding::failed(row, &tier.name, result, &cause),
        }))
    }

    async fn check(
        &self,
        task: Task,
        options: &AuditOptions,
        progress: &Progress,
    ) -> Result<Option<Finding>> {
        let (row, tier) = (self.index.known_container(task.container).await?, &*task.tier);
        if options.dry_run {
            return forecast::of(&row, tier, options.level).await.map(Some);
        }
        let method = match options.level {
            AuditLevel::Container => CheckMethod::Container,
            AuditLevel::Object => CheckMethod::Object,
        };
        self.planner().charge(&task).await?;
        let Examined { fault, damaged, misindexed } =
            match self.read(&row, tier, options.level, progress).await {
                Ok(examined) => examined,
                Err(error) => {
                    let fault = Fault::whole(self.tiers.judge(tier, error).await);
                    if fault.result == CheckResult::Unreachable
                        && self.strikes.caller == Caller::Scheduler
                    {
                        self.strikes.add(Work::Audit(row.id), tier, &fault.cause).await?;
                    }
                    return self.unread(&row, tier, method, fault, false).await;
                }
            };
        self.planner().settle(&task).await?;
        if !self.index.known_container(row.id).await?.is_sealed() {
            return Ok(None);
        }

        let (check, mut finding) = (
            self.recorder.check(&row, Some(tier), method, self.who),
            Finding::new(&row, &tier.name, Some(CheckResult::Ok)),
        );
        let check: Check = match &fault {
            Some(cause) => {
                finding = Finding {
                    bytes: row.size,
                    ..Finding::failed(&row, &tier.name, CheckResult::Corrupt, &next_step(cause))
                }
                .naming(&damaged);
                check.failed(CheckResult::Corrupt, cause)
            }
            None if misindexed.is_empty() => check,
            None => {
                finding.detail = Some(
                    "the copy is good, but the index's rows differ from it. Run `dal rebuild`"
                        .into(),
                );
                finding = finding.naming(&misindexed);
                check
            }
        };
        self.recorder.record(check, damaged.iter().map(|object| object.id).collect()).await?;
        Ok(Some(finding))
    }

    /// Reads a copy. A cold one is asked for, and read by this run or a later one.
    async fn read(
        &self,
        row: &Container,
        tier: &TierInUse,
        level: AuditLevel,
        progress: &Progress,
    ) -> Result<Examined> {
        let (configured, key) = (tier.configured()?, tier::file(row.id, TAR));
        if !tier.description.cold {
            match examine(self.index, row, configured, level, progress).await {
                // A rule of the service's own has archived it.
                Err(error) if error.is(ErrorKind::Offline) => {}
                outcome => return outcome,
            }
        }
        if configured.shelf().stage_cheaply(&key).await? != Availability::Online {
            return Err(Error::new(
                ErrorKind::Offline,
                "a restore is under way: a later audit reads it",
            ));
        }
        let examined = examine(self.index, row, configured, level, progress).await?;
        // A repair may need the good parts of a damaged copy, or be waiting for a good one.
        let is_lacking = |other: &Arc<TierInUse>| other.id != tier.id && !row.counts_on(other.id);
        if examined.fault.is_none()
            && !self.tiers.media().iter().any(is_lacking)
            && let Err(error) = configured.shelf().release(&key).await
        {
            tracing::warn!("{}", configured.blame(error));
        }
        self.index
            .apply(Batch::default().with(RESTORES.unset(restore_key(tier.id, row.id))))
            .await?;
        Ok(examined)
    }
}

/// Scratch files only cost money, so a failure here is none of the audit's.
async fn tidy(survey: &Survey) {
    for (medium, _) in survey.tiers.iter().filter(|(_, listing)| listing.is_ok()) {
        if let Ok(tier) = medium.configured()
            && let Err(error) = tier.backend.tidy().await
        {
            tracing::warn!("{}", tier.blame(error.context("deleting old scratch files")));
        }
    }
}

fn next_step(cause: &Error) -> Error {
    Error::new(cause.kind(), format!("{cause}. Run `dal repair`"))
}
