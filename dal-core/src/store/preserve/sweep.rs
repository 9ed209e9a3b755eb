//! Finding what is left over in staging and on the tiers, and taking it to the gate.

use std::collections::BTreeMap;

use futures::TryStreamExt;

use super::Survey;
use crate::backend::{Batch, Entry};
use crate::format::keys::{self, staging};
use crate::store::gate::{Deletion, Gate, Verdict};
use crate::store::holds::{self, Holds};
use crate::store::index::{PAGE, damage, lineage, lineage::TANGLED, summaries};
use crate::store::lag;
use crate::store::tiers::TierInUse;
use crate::store::write::Journal;
use crate::{Container, ContainerId, ContainerState, Error, Result};

pub(crate) struct Sweeper<'a> {
    pub(crate) gate: Gate<'a>,
    pub(crate) journal: &'a Journal,
    pub(crate) holds: Holds<'a>,
}

impl Verdict {
    /// Why a file is still in staging, and what to do about it.
    fn in_staging(self) -> Result<()> {
        match self {
            Self::Gone => Ok(()),
            Self::WaitsFor(other) => Err(Error::refused(format!(
                "its records belong in container {other}, which is not safe: run `dal repair`, \
                 or `dal rebuild` if that is lost"
            ))),
            Self::Unmerged => Err(Error::refused(
                "its file has records that the index lacks, as after a restore: run `dal rebuild`",
            )),
        }
    }
}

impl Sweeper<'_> {
    /// Removes what interrupted rewrites and repairs had begun to write.
    pub(crate) async fn tidy_staging(&self) -> Result<()> {
        self.journal.settle().await?;
        for (mark, outputs) in self.gate.staging.drafts().await? {
            self.gate.remove_draft(&mark, &outputs).await?;
        }
        self.gate.remove_scratch().await
    }

    /// Removes the staged files of containers that are preserved or replaced. Gives those that
    /// stay, each with the reason.
    pub(crate) async fn sweep_staged(&self) -> Result<Vec<(ContainerId, Result<Verdict>)>> {
        let mut kept = Vec::new();
        for id in self.gate.staging.containers().await?.into_keys() {
            if self.gate.index.container(id).await?.is_some_and(|row| !row.is_staged()) {
                match self.gate.remove_staged(id).await {
                    Ok(Verdict::Gone) => {}
                    outcome => kept.push((id, outcome)),
                }
            }
        }
        Ok(kept)
    }

    /// The same, with each reason as an error that says what to do.
    pub(crate) async fn left_in_staging(&self) -> Result<Vec<(ContainerId, Error)>> {
        let explain = |(id, outcome): (_, Result<Verdict>)| {
            Some((id, outcome.and_then(Verdict::in_staging).err()?))
        };
        Ok(self.sweep_staged().await?.into_iter().filter_map(explain).collect())
    }

    /// Removes loose files that are packed or purged.
    ///
    /// One with no row is left unless `all_read`: every closed container's journals have been read to
    /// their end, and what could not be read was set aside.
    pub(crate) async fn sweep_loose(&self, all_read: bool) -> Result<()> {
        let settled = |entry: Entry| {
            let id = keys::id_of(&entry.key, "").filter(|&id| self.journal.has_settled(id))?;
            Some((id, entry))
        };
        let mut pages = self.gate.staging.backend.list(&staging::LOOSE.key()).try_chunks(PAGE);
        while let Some(page) = pages.try_next().await.map_err(|error| error.1)? {
            let files = page.into_iter().filter_map(settled).collect();
            let unknown = self.gate.remove_loose(files).await?;
            if all_read {
                self.gate.remove_unrecorded(unknown).await?;
            }
        }
        Ok(())
    }

    /// Deletes superseded copies from each tier that has all that replaces them. Gives the rows of
    /// those that are still pending.
    pub(crate) async fn delete_superseded(
        &self,
        survey: &Survey,
        warn: impl Fn(Error),
    ) -> Result<Vec<Container>> {
        let (mut pending, media) = (self.superseded(survey).await?, self.gate.tiers.media());
        for (row, heirs) in &mut pending {
            for tier in &media {
                if row.copy_on(tier.id).is_none() {
                    continue;
                }
                match self.delete(row.id, tier, heirs).await {
                    Ok(true) => row.copies.retain(|copy| copy.tier_id != tier.id),
                    Ok(false) => {}
                    Err(error) => warn(error.context(format_args!(
                        "the superseded container {} is pending deletion",
                        row.id
                    ))),
                }
            }
            if row.copies.is_empty() {
                self.gate.index.apply(Batch::default().with(TANGLED.unset(row.id))).await?;
            }
        }
        let pending = pending.into_iter().map(|(row, _)| self.gate.tiers.current_view(row));
        Ok(pending.filter(|row| !row.copies.is_empty()).collect())
    }

    /// Each superseded container that a tier may still hold, with the containers that replace it.
    async fn superseded(&self, survey: &Survey) -> Result<Vec<(Container, Vec<Container>)>> {
        if !survey.is_whole && !survey.lists_superseded && !self.knows_of_any().await? {
            return Ok(Vec::new());
        }
        let (mut rows, media) = (self.gate.index.containers(), self.gate.tiers.media());
        let mut pending = BTreeMap::<_, (_, Vec<_>)>::new();
        let held = damage::held_for_a_decision(self.gate.index).await?;
        while let Some(mut row) = rows.try_next().await? {
            if row.state != ContainerState::Superseded {
                // Successors have greater ids, so their predecessors have been seen.
                for old in &row.supersedes {
                    pending.entry(*old).and_modify(|(_, successors)| successors.push(row.clone()));
                }
                continue;
            }
            if held.contains(&row.id) || self.is_in_flight(&row).await? {
                continue;
            }
            // The listing may show a copy that the index had crossed off, as on a medium that came back.
            survey.holders(row.id).for_each(|tier| row.suspect_copy(&tier.name, tier.id));
            if media.iter().any(|tier| row.copy_on(tier.id).is_some()) {
                pending.insert(row.id, (row, Vec::new()));
            }
        }
        for (row, heirs) in pending.values_mut().filter(|(_, heirs)| heirs.is_empty()) {
            // A successor that never got its switch has the records of its original.
            let Some(&original) = row.supersedes.last() else { continue };
            *heirs = lineage::heirs(self.gate.index, original).await?;
            let original = self.gate.index.container(original).await?;
            heirs.extend(original.filter(|row| row.state != ContainerState::Superseded));
        }
        Ok(pending.into_values().collect())
    }

    /// Whether the index has a superseded copy on a tier in use.
    async fn knows_of_any(&self) -> Result<bool> {
        let media = self.gate.tiers.media();
        let is_pending = |row: Container| {
            let has_copy = media.iter().any(|tier| row.copy_on(tier.id).is_some());
            std::future::ready(row.state == ContainerState::Superseded && has_copy)
        };
        summaries::rows_unless(self.gate.index, |_| true).try_any(is_pending).await
    }

    /// Whether it is a successor that another node may be sending to the tiers just now.
    async fn is_in_flight(&self, row: &Container) -> Result<bool> {
        let Some(&original) = row.supersedes.last().filter(|_| row.node != self.journal.node)
        else {
            return Ok(false);
        };
        Ok(self.gate.index.container(original).await?.is_some_and(|row| row.is_staged()))
    }

    /// Gives whether the copy is gone.
    async fn delete(&self, id: ContainerId, tier: &TierInUse, heirs: &[Container]) -> Result<bool> {
        let index = self.gate.index;
        let hold = holds::of(index, tier.id, id).await?;
        let refusal = match &hold {
            Some(hold) if self.holds.rests(hold) => return Ok(false),
            Some(_) => self.gate.ask_again(id, tier).await?,
            None => None,
        };
        let deletion = match refusal {
            Some(refusal) => Deletion::Refused(refusal),
            None => self.gate.delete_copy(id, tier, heirs).await?,
        };
        let verdict = match deletion {
            Deletion::Judged(verdict) => verdict,
            Deletion::Refused(refusal) => {
                self.holds.note(tier.id, id, &refusal).await?;
                index.update_container(id, |row| row.suspect_copy(&tier.name, tier.id)).await?;
                return if refusal.is_locked() { Ok(false) } else { Err(refusal) };
            }
        };
        if hold.is_some() {
            self.holds.forget(tier.id, id).await?;
        }
        match verdict {
            Verdict::WaitsFor(_) => Ok(false),
            Verdict::Unmerged => {
                let sign =
                    format!("tier {} has records in container {id} that it lacks", tier.name);
                Err(lag::note(index, sign).await)
            }
            Verdict::Gone => {
                let cross_off =
                    |row: &mut Container| row.copies.retain(|copy| copy.tier_id != tier.id);
                index.update_container(id, cross_off).await.map(|_| true)
            }
        }
    }
}
