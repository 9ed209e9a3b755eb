//! The second half of a repair: a successor for each container that no copying can put right.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;

use super::Repairer;
use crate::store::checks::{Finding, Findings};
use crate::store::health::{is_on_no_tier, is_unreadable, lacks_its_end};
use crate::store::preserve::Edits;
use crate::store::tiers::TierInUse;
use crate::{
    CheckResult, Container, ContainerId, ContainerState, CopyState, Error, Health, Object,
    Observer, Result,
};

/// A container of which no copy can be made whole, though every tier has answered.
pub(super) struct Stuck {
    /// The objects that its copies do not have intact, even together.
    pub(super) lost: Vec<Object>,
    /// Whether no copy has a single byte. Then it may come back, and only a person gives it up.
    pub(super) is_nowhere: bool,
}

impl Repairer<'_> {
    /// Replaces the containers that are `stuck`, and those whose lost objects can be found elsewhere.
    pub(super) async fn move_on(
        &self,
        stuck: BTreeMap<ContainerId, Stuck>,
        findings: &mut Findings,
        observer: &Observer<Finding>,
    ) -> Result<()> {
        let spares = &self.preserver.rewriter.spares;
        let mut lost = self.lost_objects().await?;
        lost.extend(stuck.values().flat_map(|stuck| stuck.lost.iter().cloned()));
        spares.search(&lost).await?;

        let healable = lost.iter().filter(|object| spares.has(object));
        let healable: BTreeSet<_> = healable.map(|object| object.container).collect();
        let all: BTreeSet<_> = stuck.keys().chain(&healable).copied().collect();
        for id in all {
            let _alone = self.maintenance.lock().await;
            let row = self.index.known_container(id).await?;
            if row.state == ContainerState::Superseded {
                continue;
            }
            let own = stuck.get(&id).map_or(&[][..], |stuck| &stuck.lost);
            let is_nowhere = stuck.get(&id).is_some_and(|stuck| stuck.is_nowhere);
            let outcome = match is_nowhere && !healable.contains(&id) {
                true if row.is_unread() => Err(Error::corrupt(is_unreadable(id))),
                true => Err(Error::corrupt(is_on_no_tier(id))),
                false => self.give_successor(id, observer).await,
            };
            // What stays lost is reported with the container that has it now.
            let heals_any = healable.contains(&id) || own.is_empty();
            for finding in self.findings(&row, outcome, own, heals_any) {
                findings.report(finding, observer);
            }
        }

        let gate = self.preserver.sweeper.gate;
        let still_lost = self.lost_objects().await?;
        gate.remove_originals(&still_lost.iter().map(|object| object.sha256).collect()).await
    }

    async fn lost_objects(&self) -> Result<Vec<Object>> {
        let found = self.preserver.copier.recorder.assessor.find(Health::Lost);
        found.map_ok(|loss| loss.object).try_collect().await
    }

    async fn give_successor(
        &self,
        id: ContainerId,
        observer: &Observer<Finding>,
    ) -> Result<Option<Error>> {
        let original = self.preserver.best_of(id, observer).await?;
        if original.may_lack_objects() {
            return Err(Error::corrupt(lacks_its_end(id)));
        }
        self.preserver.replace(original, &Edits::default(), observer).await
    }

    fn findings(
        &self,
        row: &Container,
        outcome: Result<Option<Error>>,
        lost: &[Object],
        heals_any: bool,
    ) -> Vec<Finding> {
        let on = |tier: &TierInUse| match &outcome {
            Ok(None) => heals_any.then(|| Finding {
                detail: Some("a new container has its objects".into()),
                ..Finding::new(row, &tier.name, Some(CheckResult::Ok))
            }),
            Ok(Some(waits)) => {
                Some(Finding::failed(row, &tier.name, CheckResult::Unreachable, waits))
            }
            Err(error) => {
                let result = match row.copy_on(tier.id).map(|copy| copy.state) {
                    _ if !CheckResult::of_failure(error).is_damage() => {
                        CheckResult::of_failure(error)
                    }
                    Some(CopyState::Corrupt) => CheckResult::Corrupt,
                    _ => CheckResult::Missing,
                };
                Some(Finding::failed(row, &tier.name, result, error).naming(lost))
            }
        };
        self.tiers.media().iter().filter_map(|tier| on(tier)).collect()
    }
}
