//! One tier's part of the status.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::holds;
use super::housekeeping::locks::{self, later};
use super::index::{Index, summaries::Summary};
use super::tiers::TierInUse;
use crate::backend::Protection;
use crate::{Container, ContainerId, ContainerState, CopyState, Result, Role, TierName};

/// One tier's part of a [`Status`](crate::Status).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct TierStatus {
    /// Its name.
    pub name: TierName,
    /// Its role.
    pub role: Role,
    /// Its path or URL.
    pub location: String,
    /// Where it is, if the configuration says.
    pub site: Option<String>,
    /// What it is made of, if the configuration says.
    pub media: Option<String>,
    /// Whether its marker could be read just now.
    pub reachable: bool,
    /// Copies that count.
    pub copies: u64,
    /// The sum of their sizes.
    pub bytes: u64,
    /// Copies that are corrupt or missing.
    pub damaged: u64,
    /// Preserved containers that it has no verified copy of yet.
    pub lacking: u64,
    /// Copies whose audit is due.
    pub due: u64,
    /// Superseded copies that wait to be deleted.
    pub pending_deletions: u64,
    /// The time of the check that lies furthest back.
    pub oldest_check: Option<Timestamp>,
    /// How it guards its files.
    #[serde(default)]
    pub protection: Protection,
    /// Until when DAL has locked all of its files, if it is to lock them.
    #[serde(default)]
    pub locked_until: Option<Timestamp>,
    /// Whether those locks should have been renewed by now.
    #[serde(default)]
    pub locks_overdue: bool,
    /// Those of the pending deletions that wait for a lock to end.
    #[serde(default)]
    pub locked_deletions: u64,
    /// The last known end of those locks.
    #[serde(default)]
    pub deletions_locked_until: Option<Timestamp>,
}

impl TierStatus {
    pub(super) fn new(tier: &TierInUse, reachable: bool) -> Self {
        let configured = tier.configured().ok();
        Self {
            name: tier.name.clone(),
            role: tier.role,
            location: tier.description.location.clone(),
            site: configured.and_then(|tier| tier.site.clone()),
            media: configured.and_then(|tier| tier.media.clone()),
            reachable,
            copies: 0,
            bytes: 0,
            damaged: 0,
            lacking: 0,
            due: 0,
            pending_deletions: 0,
            oldest_check: None,
            protection: Protection::default(),
            locked_until: None,
            locks_overdue: false,
            locked_deletions: 0,
            deletions_locked_until: None,
        }
    }

    /// Its versioning and its locks, for people. `None` if nothing is known of them.
    pub fn protection_in_words(&self) -> Option<String> {
        let until = self.locked_until.map(|time| format!(", at present until {}", day(time)));
        Some(self.protection.in_words()? + &until.unwrap_or_default())
    }

    /// For a tier whose copies have been counted. A renewal is due at half of a lock's time, and
    /// overdue at three quarters.
    pub(super) async fn note_locks(
        &mut self,
        index: &Index,
        tier: &TierInUse,
        now: Timestamp,
    ) -> Result<()> {
        if let Some(period) = tier.description.lock {
            self.locked_until = locks::locked_until(index, tier.id).await?;
            self.locks_overdue =
                self.copies > 0 && self.locked_until < Some(later(now, period / 4));
        }
        Ok(())
    }

    /// For a superseded container that the tier has a copy of.
    pub(super) async fn note_hold(
        &mut self,
        index: &Index,
        tier: &TierInUse,
        id: ContainerId,
    ) -> Result<()> {
        if let Some(lock) = holds::lock_on(index, tier.id, id).await? {
            self.locked_deletions += 1;
            self.deletions_locked_until = self.deletions_locked_until.max(lock.until);
        }
        Ok(())
    }

    pub(super) fn count(
        &mut self,
        row: &Container,
        tier: &TierInUse,
        is_due: impl Fn(Timestamp) -> bool,
    ) {
        match (row.state, row.copy_on(tier.id)) {
            (ContainerState::Superseded, copy) => {
                self.pending_deletions += u64::from(copy.is_some())
            }
            (_, Some(copy)) if copy.state == CopyState::Ok => {
                self.copies += 1;
                self.bytes += row.size;
                self.due += u64::from(is_due(copy.checked));
                self.note_check(copy.checked);
            }
            (_, Some(copy)) if copy.state != CopyState::Unverified => self.damaged += 1,
            (state, _) => self.lacking += u64::from(state == ContainerState::Preserved),
        }
    }

    /// For containers whose copies are all here, and are all due or none.
    pub(super) fn count_all(
        &mut self,
        summary: &Summary,
        tier: &TierInUse,
        is_due: impl Fn(Timestamp) -> bool,
    ) {
        let Some(copies) = summary.copies_on(tier.id) else { return };
        self.copies += copies.count;
        self.bytes += copies.bytes;
        if is_due(copies.oldest_check) {
            self.due += copies.count;
        }
        self.note_check(copies.oldest_check);
    }

    fn note_check(&mut self, time: Timestamp) {
        self.oldest_check = Some(self.oldest_check.map_or(time, |oldest| oldest.min(time)));
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let counts = [
            (self.damaged, "damaged copies", "repair"),
            (self.lacking, "containers with no copy", "repair"),
            (
                self.pending_deletions - self.locked_deletions,
                "superseded copies pending deletion",
                "repair",
            ),
            (self.due, "copies due for a check", "audit"),
        ];
        let raised = counts.into_iter().filter(|(count, ..)| *count > 0);
        let raised =
            raised.map(|(count, what, command)| format!("{what}: {count}. Run `dal {command}`"));
        let held = (self.locked_deletions > 0).then(|| {
            let end = self.deletions_locked_until.map_or("its lock ends".into(), day);
            format!(
                "superseded copies that cannot be deleted until {end}: {}",
                self.locked_deletions
            )
        });
        let overdue =
            self.locks_overdue.then(|| "its locks are not renewed. Run `dal repair`".into());
        raised.chain(held).chain(overdue).map(|warning| format!("tier {}: {warning}", self.name))
    }
}

fn day(time: Timestamp) -> String {
    time.strftime("%F").to_string()
}
