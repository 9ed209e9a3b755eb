//! The one pass over the containers that a status is made from.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::TryStreamExt;
use jiff::Timestamp;

use super::glance::Recent;
use super::health::Census;
use super::index::damage;
use super::index::summaries::{self, Sifted, Summary};
use super::parts::Parts;
use super::settings::is_stale;
use super::tiers::TierInUse;
use crate::{Container, ContainerId, ContainerState, Result, TierStatus};

/// What all containers come to.
pub(super) struct Tally {
    /// Those that are not superseded.
    pub(super) containers: u64,
    /// The objects of the preserved ones.
    pub(super) objects: u64,
    pub(super) bytes: u64,
    /// In order of id.
    pub(super) staged: Vec<Container>,
    /// Those that another names as the one before it, and that may have no row.
    pub(super) unseen: Vec<ContainerId>,
    pub(super) census: Census,
    pub(super) recent: Recent,
}

impl Tally {
    /// It also counts each tier's copies. `counts` is in the order of `tiers`.
    pub(super) async fn take(
        parts: &Parts,
        tiers: &[Arc<TierInUse>],
        counts: &mut [TierStatus],
        now: Timestamp,
    ) -> Result<Self> {
        let index = &parts.index;
        if summaries::are_kept(index).await? {
            summaries::refresh(index, parts.settings.containers_per_summary).await;
        }
        let assessor = parts.assessor().for_many().await?;
        let held = damage::held_for_a_decision(index).await?;
        let is_due = |tier: &TierInUse, checked| {
            let own = tier.configured().ok().and_then(|tier| tier.audit_every);
            is_stale(own.unwrap_or(parts.settings.audit_every), checked, now)
        };
        let suffices = |summary: &Summary| {
            let tells_what_is_due = |tier: &Arc<TierInUse>| {
                summary.copies_on(tier.id).is_none_or(|copies| {
                    let oldest_is_due = is_due(tier, copies.oldest_check);
                    let newest_is_due = is_due(tier, copies.newest_check);
                    // A check in the future is due too, and those in between need not be.
                    oldest_is_due == newest_is_due && (!newest_is_due || copies.newest_check <= now)
                })
            };
            assessor.is_all_safe(summary) && tiers.iter().all(tells_what_is_due)
        };

        let mut tally = Self::new(now);
        let mut seen = BTreeSet::new();
        let mut all = summaries::sift(index, suffices);
        while let Some(sifted) = all.try_next().await? {
            tally.recent.consider(&sifted);
            let row = match sifted {
                Sifted::Row(row) => row,
                Sifted::Settled(summary) => {
                    for (tier, counts) in tiers.iter().zip(&mut *counts) {
                        counts.count_all(&summary, tier, |checked| is_due(tier, checked));
                    }
                    tally.add_all(summary);
                    continue;
                }
            };
            seen.insert(row.id);
            tally.census.add(&assessor, &row).await?;
            let is_superseded = row.state == ContainerState::Superseded;
            if is_superseded && held.contains(&row.id) {
                continue;
            }
            for (tier, counts) in tiers.iter().zip(&mut *counts) {
                counts.count(&row, tier, |checked| is_due(tier, checked));
                if is_superseded && row.copy_on(tier.id).is_some() {
                    counts.note_hold(index, tier, row.id).await?;
                }
            }
            if !is_superseded {
                tally.add(row);
            }
        }
        tally.unseen.retain(|id| !seen.contains(id));
        tally.unseen.sort_unstable();
        Ok(tally)
    }

    fn new(now: Timestamp) -> Self {
        Self {
            containers: 0,
            objects: 0,
            bytes: 0,
            staged: Vec::new(),
            unseen: Vec::new(),
            census: Census::default(),
            recent: Recent::up_to(now),
        }
    }

    fn add(&mut self, row: Container) {
        self.containers += 1;
        self.unseen.extend(row.previous);
        if row.is_staged() {
            self.staged.push(row);
        } else {
            self.objects += row.objects;
            self.bytes += row.bytes;
        }
    }

    fn add_all(&mut self, summary: Summary) {
        self.containers += summary.containers;
        self.objects += summary.objects;
        self.bytes += summary.bytes;
        self.unseen.extend(summary.gaps);
    }
}
