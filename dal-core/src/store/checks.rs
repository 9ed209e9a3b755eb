//! Recording checks, and reporting what they found.

use std::sync::Arc;

use futures::future::BoxFuture;
use serde::{Deserialize, Serialize};

use super::health::Assessor;
use super::index::Index;
use super::notices::Notice;
use super::tiers::TierInUse;
use super::write::Journal;
use crate::clock::Ids;
use crate::format::record::{CheckRecord, Record};
use crate::{
    Check, CheckMethod, CheckResult, Container, ContainerId, Error, Name, Object, ObjectId,
    Observer, Result, TierName,
};

/// What a verify, an audit or a repair has to say of one copy.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Finding {
    /// The object, if only one was checked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub object: Option<ObjectId>,
    /// The container.
    pub container: ContainerId,
    /// The tier, or `staging`.
    pub tier: TierName,
    /// The copy's state now: after a repair, `ok` if it was healed. In an audit's dry run, `None`.
    pub result: Option<CheckResult>,
    /// The bytes that were checked or written, or would be.
    pub bytes: u64,
    /// The objects that cannot be read from this copy, or whose index rows are wrong.
    pub objects: Vec<ObjectId>,
    /// Their names, in the same order.
    pub names: Vec<Name>,
    /// The cause and the next step, if all is not well.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// In an audit's dry run, about how many requests the check would make.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub requests: Option<u64>,
    /// In an audit's dry run, how many restores it would ask for: 1 or 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restores: Option<u64>,
}

impl Finding {
    pub(crate) fn new(row: &Container, tier: &TierName, result: Option<CheckResult>) -> Self {
        let (objects, names) = Default::default();
        Self {
            object: None,
            container: row.id,
            tier: tier.clone(),
            result,
            bytes: row.size,
            objects,
            names,
            detail: None,
            requests: None,
            restores: None,
        }
    }

    pub(crate) fn failed(
        row: &Container,
        tier: &TierName,
        result: CheckResult,
        cause: &Error,
    ) -> Self {
        Self { detail: Some(cause.to_string()), bytes: 0, ..Self::new(row, tier, Some(result)) }
    }

    #[must_use]
    pub(crate) fn naming<'a>(mut self, objects: impl IntoIterator<Item = &'a Object>) -> Self {
        (self.objects, self.names) =
            objects.into_iter().map(|object| (object.id, object.name.clone())).unzip();
        self
    }
}

/// The sum of a run's [`Finding`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Findings {
    /// Copies that are good.
    pub ok: u64,
    /// Copies that are corrupt or missing, or whose index rows are wrong.
    pub damaged: u64,
    /// Copies and tiers that are unreachable or offline.
    pub incomplete: u64,
    /// Copies that a dry run would read.
    pub planned: u64,
    /// Copies that are due, and did not fit the budget or wait after failures.
    pub postponed: u64,
    /// Containers on the tiers that the index does not know.
    pub unknown: u64,
    /// The bytes that were checked or written, or would be.
    pub bytes: u64,
    /// About how many requests the copies of a dry run would take.
    #[serde(default)]
    pub requests: u64,
    /// The restores that a dry run would ask for.
    #[serde(default)]
    pub restores: u64,
}

impl Findings {
    /// Counts a finding, and hands it on to `observer`.
    pub fn report(&mut self, finding: Finding, observer: &Observer<Finding>) {
        *match finding.result {
            None => &mut self.planned,
            Some(result) if result.is_incomplete() => &mut self.incomplete,
            Some(CheckResult::Ok) if finding.objects.is_empty() => &mut self.ok,
            Some(_) => &mut self.damaged,
        } += 1;
        self.bytes += finding.bytes;
        self.requests += finding.requests.unwrap_or(0);
        self.restores += finding.restores.unwrap_or(0);
        observer.report(finding);
    }
}

/// Writes checks to the journal.
#[derive(Clone)]
pub(crate) struct Recorder {
    /// `None` in a store that is read-only, where checks are made and not recorded.
    pub(crate) journal: Option<Arc<Journal>>,
    pub(super) ids: Arc<Ids>,
    /// Fenced, if the checks are made under a lease.
    pub(crate) index: Index,
    pub(crate) assessor: Assessor,
}

impl Recorder {
    pub(crate) fn is_enabled(&self) -> bool {
        self.journal.is_some()
    }

    /// A check that passed, of the copy on `tier` or else in staging.
    ///
    /// `row` is from before the bytes were read, so a repair that came between outranks the check.
    pub(crate) fn check(
        &self,
        row: &Container,
        tier: Option<&TierInUse>,
        method: CheckMethod,
        who: &str,
    ) -> Check {
        let copy = tier.and_then(|tier| row.copy_on(tier.id));
        Check {
            id: self.ids.next(),
            object: None,
            container: row.id,
            tier: tier.map_or_else(TierName::staging, |tier| tier.name.clone()),
            tier_id: tier.map(|tier| tier.id),
            method,
            result: CheckResult::Ok,
            time: self.ids.now(),
            who: who.into(),
            generation: copy.map_or(0, |copy| copy.generation) + 1,
            detail: None,
        }
    }

    pub(crate) fn record(&self, check: Check, damaged: Vec<ObjectId>) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let Some(journal) = &self.journal else { return Ok(()) };
            journal.settle().await?;
            self.index.require_lease().await?;
            let (container, is_damage) = (check.container, check.result.is_damage());
            let notice = match check.method {
                _ if is_damage => Some(Notice::Damaged(check.clone())),
                CheckMethod::Repair | CheckMethod::ServiceConfirmed => {
                    Some(Notice::Healed(check.clone()))
                }
                _ => None,
            };
            let recorded = journal.append(Record::Check(CheckRecord { check, damaged })).await;
            if is_damage
                && recorded.is_ok()
                && let Err(error) = self.look_for_pieces(container).await
            {
                tracing::warn!("could not tell what is left of container {container}: {error}");
            }
            // Damage is news even if there is no room to record it.
            notice.into_iter().for_each(|notice| journal.notices.send(notice));
            recorded
        })
    }
}

impl Check {
    pub(crate) fn failed(self, result: CheckResult, cause: &Error) -> Self {
        let detail = cause.to_string().chars().filter(|&c| c != '\0').take(1000).collect();
        Self { result, detail: Some(detail), ..self }
    }
}
