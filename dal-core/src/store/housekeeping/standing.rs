//! Damage that no read of a tier shows: objects that are wrong in staging, and remains.

use futures::TryStreamExt;

use crate::store::checks::{Finding, Findings, Recorder};
use crate::store::health::{Assessor, WAY_ON};
use crate::store::index::{lineage, summaries};
use crate::{CheckResult, Container, ContainerState, Error, Health, Observer, Result, TierName};

/// Reads this node's staging: all of it, or only the containers that are known to be damaged.
pub(super) async fn check_staging(recorder: &Recorder, all: bool, who: &str) -> Result<()> {
    let assessor = &recorder.assessor;
    for id in assessor.staging.containers().await?.into_keys() {
        let is_ours = |row: &Container| row.is_staged() && row.node == assessor.node;
        let Some(row) = assessor.index.container(id).await?.filter(is_ours) else { continue };
        let condition = assessor.condition(&row).await?;
        let is_damaged = condition.damaged_on(None).is_some_and(|damaged| !damaged.is_empty());
        // A tangled one's file may be another history's.
        if (all || is_damaged) && !lineage::is_tangled(&assessor.index, id).await? {
            recorder.check_staged(&row, who).await?;
        }
    }
    Ok(())
}

/// Reports each such container that is `wanted`, until its objects are healed or their loss is accepted.
pub(super) async fn report(
    assessor: &Assessor,
    wanted: impl Fn(&Container) -> bool,
    findings: &mut Findings,
    observer: &Observer<Finding>,
) -> Result<()> {
    let assessor = assessor.for_many().await?;
    let mut rows = summaries::rows_unless(&assessor.index, |summary| assessor.is_all_safe(summary));
    while let Some(row) = rows.try_next().await? {
        if row.state == ContainerState::Superseded || !wanted(&row) {
            continue;
        }
        let condition = assessor.condition(&row).await?;
        if !row.is_staged() && condition.remains.is_empty() {
            continue;
        }
        let mut lost = assessor.objects_with(Health::Lost, &row, &condition).await?;
        lost.retain(|object| condition.acceptance(object.id).is_none());
        lost.retain(|object| row.is_staged() || condition.remains.contains_key(&object.id));
        if lost.is_empty() {
            continue;
        }
        let copies = assessor.tiers.current_view(row.clone()).copies;
        let mut places: Vec<_> = copies.into_iter().map(|copy| copy.tier).collect();
        if row.is_staged() {
            places = vec![TierName::staging()];
        }
        let count = lost.len();
        let cause = Error::corrupt(format!("no copy has these objects intact: {count}. {WAY_ON}"));
        for place in places {
            let finding = Finding::failed(&row, &place, CheckResult::Corrupt, &cause);
            findings.report(finding.naming(&lost), observer);
        }
    }
    Ok(())
}
