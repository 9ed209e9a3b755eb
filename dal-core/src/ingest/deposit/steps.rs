//! Running the services on a deposit, and settling how it ends.

use std::panic::AssertUnwindSafe;

use futures::FutureExt;

use super::{DepositInfo, DepositStatus, Step};
use crate::ingest::{IngestService, ItemEvent, Report, SipRef, urn};
use crate::{Error, ErrorKind, Result};

/// The most warnings that a deposit keeps.
const MAX_WARNINGS: usize = 100;

impl DepositInfo {
    pub(super) fn restart(&mut self) {
        (self.status, self.completed, self.steps, self.warnings, self.error) = Default::default();
    }

    fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        self.warnings.extend(warnings);
        if self.warnings.len() > MAX_WARNINGS {
            self.warnings.truncate(MAX_WARNINGS);
            self.warnings.push("there are more warnings than these".into());
        }
    }
}

impl SipRef {
    /// An error means that the outcome could not be recorded.
    pub(super) async fn run(&mut self) -> Result<()> {
        let ingest = self.ingest.clone();
        let was_interrupted = self.deposit.status == DepositStatus::Running;
        let mut outcome = self.run_services().await;
        if outcome.is_err() && was_interrupted && !self.is_past_return().await? {
            // What was unpacked is not synced, so the crash may have spoilt it.
            self.deposit.restart();
            ingest.save_deposit(&self.deposit).await?;
            ingest.clear_unpacked(self.deposit.id).await?;
            outcome = self.run_services().await;
        }
        let Err(error) = async {
            outcome?;
            self.conclude().await
        }
        .await
        else {
            return Ok(());
        };
        let waits = self.is_past_return().await? || error.is(ErrorKind::Unreachable);
        let deposit = &mut self.deposit;
        deposit.error = Some(error.to_string());
        (deposit.status, deposit.completed) = match waits {
            true => (DepositStatus::Queued, None),
            false => (DepositStatus::Failed, Some(ingest.store.now())),
        };
        // First, since a full disk may be the cause.
        let cleared = if waits { Ok(()) } else { ingest.clear_unpacked(deposit.id).await };
        ingest.save_deposit(deposit).await.and(cleared)
    }

    async fn run_services(&mut self) -> Result<()> {
        let ingest = self.ingest.clone();
        self.handed_on = self.meets_only_built_in_services().then(Default::default);
        // An earlier run got that far, though the index has lost its row.
        let is_archived = ingest.items.package_of(self.deposit.id).await?.is_some()
            && self.deposit.steps.is_empty();
        (self.deposit.status, self.deposit.error) = (DepositStatus::Running, None);
        ingest.save_deposit(&self.deposit).await?;
        for (name, service) in ingest.parts.services.iter().filter(|_| !is_archived) {
            if self.deposit.steps.iter().all(|step| step.service != *name) {
                self.step(name, &**service).await?;
            }
        }
        Ok(())
    }

    async fn step(&mut self, name: &str, service: &dyn IngestService) -> Result<()> {
        let executed = AssertUnwindSafe(service.execute(self)).catch_unwind().await;
        let (report, outcome) =
            match executed.unwrap_or_else(|_| Err(Error::other("the service panicked"))) {
                Ok(report) if report.warnings.is_empty() => (report, "success"),
                Ok(report) => (report, "warning"),
                // Nothing can undo a package, so a later service's failure is only news.
                Err(error) if self.ingest.items.package_of(self.deposit.id).await?.is_some() => (
                    Report::new(name, "It failed.")
                        .warning(format!("{name} failed after the package was archived: {error}")),
                    "failure",
                ),
                Err(error) => return Err(error.context(name)),
            };
        let Report { kind, detail, warnings } = report;
        let (time, id) = (self.ingest.store.now(), urn::new(&self.ingest.store));
        let told: Vec<_> = [&detail]
            .into_iter()
            .chain(warnings.iter().take(MAX_WARNINGS))
            .map(String::as_str)
            .collect();
        self.ingest
            .parts
            .events
            .record(
                self,
                ItemEvent { id, time, kind, detail: told.join("\n"), outcome: outcome.into() },
            )
            .await?;
        self.deposit.steps.push(Step { service: name.into(), time, detail });
        self.deposit.warn(warnings);
        self.ingest.save_deposit(&self.deposit).await
    }

    /// Archives the events, and frees the work area.
    async fn conclude(&mut self) -> Result<()> {
        let (ingest, id) = (self.ingest.clone(), self.deposit.id);
        let package = ingest.items.package_of(id).await?.ok_or_else(|| {
            Error::invalid("no service archived it: add `archive` to ingest.services")
        })?;
        ingest.items.archive_events(&package, &ingest.parts.events.events(self).await?).await?;
        let deposit = &mut self.deposit;
        (deposit.item, deposit.package, deposit.aip) =
            (Some(package.item), Some(package.number), Some(package.aip));
        (deposit.status, deposit.completed) = (DepositStatus::Archived, Some(ingest.store.now()));
        ingest.save_deposit(deposit).await?;
        let cleared = async {
            for sha256 in ingest.receipt(id).await?.into_iter().flat_map(|receipt| receipt.uploads)
            {
                ingest.parts.uploads.delete(&deposit.contractor, sha256).await?;
            }
            ingest.clear_work_area(id).await
        };
        if let Err(error) = cleared.await {
            tracing::warn!("the work area keeps deposit {id} until the next start: {error}");
        }
        Ok(())
    }
}
