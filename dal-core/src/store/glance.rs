//! A look at the tiers for signs that the index is behind, at a cost that does not grow with the store.
//!
//! It lists only the months in which a container can have come unseen. In a large store it also
//! passes over each folder whose [stamp](crate::backend::LocationTier::stamp) is that of its last listing.

use std::sync::Arc;
use std::time::Duration;

use futures::TryStreamExt;
use jiff::Timestamp;

use super::index::Index;
use super::index::spaces::Space;
use super::index::summaries::{self, Sifted};
use super::preserve::Survey;
use super::settings::is_stale;
use super::tiers::{TierInUse, Tiers};
use crate::Result;
use crate::backend::{Batch, Key};
use crate::format::keys::tier;

/// By `<tier id>/<folder>`: its stamp when it held no container that the index had not seen.
const LISTED: Space<String> = Space::new("listed-folder");

/// The most month folders that are listed one by one, in a small store and in a large one.
const FEW_MONTHS: usize = 6;
const MANY_MONTHS: usize = 240;

/// Whatever reaches a folder within this time is taken for a preserve's own work. After a longer
/// run the folder is listed again, which then costs little beside the run. If a copy of the store
/// does write just then, the next audit or repair sees that.
const SHORT_RUN: Duration = Duration::from_secs(60);

/// The months in which a tier may have got containers that the index has not seen.
pub(super) struct Recent {
    now: Timestamp,
    newest_preserved: Option<Timestamp>,
    oldest_staged: Timestamp,
}

impl Recent {
    pub(super) fn up_to(now: Timestamp) -> Self {
        Self { now, newest_preserved: None, oldest_staged: now }
    }

    pub(super) async fn of(index: &Index, now: Timestamp) -> Result<Self> {
        let mut recent = Self::up_to(now);
        let mut all = summaries::sift(index, |_| true);
        while let Some(sifted) = all.try_next().await? {
            recent.consider(&sifted);
        }
        Ok(recent)
    }

    pub(super) fn consider(&mut self, sifted: &Sifted) {
        let preserved = match sifted {
            Sifted::Row(row) if row.is_staged() => {
                self.oldest_staged = self.oldest_staged.min(row.id.created());
                None
            }
            Sifted::Row(row) => Some(row.id),
            Sifted::Settled(summary) => summary.newest,
        };
        let created = preserved.map(|id| id.created()).filter(|&created| created <= self.now);
        self.newest_preserved = self.newest_preserved.max(created);
    }

    /// `None` if they are more than `most`, or cannot be told.
    fn months(&self, most: usize) -> Option<Vec<Key>> {
        let since = self.newest_preserved?.min(self.oldest_staged);
        Some(tier::months(since, self.now)).filter(|months| months.len() <= most)
    }
}

/// Has the next glance list every recent folder. Like the glance, it is only a courtesy.
pub(super) async fn forget_all(index: &Index) {
    if let Err(error) = index.clear(LISTED).await {
        tracing::debug!("the stamps of the tiers' folders are not forgotten: {error}");
    }
}

/// One month's folder on one tier.
struct Month {
    tier: Arc<TierInUse>,
    folder: Key,
}

impl Month {
    fn key(&self) -> String {
        format!("{}/{}", self.tier.id, self.folder)
    }

    async fn stamp(&self) -> Option<String> {
        self.tier.configured().ok()?.backend.stamp(&self.folder).await.ok()?
    }
}

/// The folders that a glance has covered, each with the stamp that it had before.
#[derive(Default)]
pub(crate) struct Glance {
    time: Timestamp,
    unchanged: Vec<Month>,
    listed: Vec<(Month, String)>,
}

impl Glance {
    pub(super) async fn take(
        index: &Index,
        tiers: &Tiers,
        media: Vec<Arc<TierInUse>>,
        recent: &Recent,
    ) -> Result<(Self, Survey)> {
        let mut glance = Self { time: recent.now, ..Self::default() };
        let is_large = summaries::are_kept(index).await?;
        let Some(months) = recent.months(if is_large { MANY_MONTHS } else { FEW_MONTHS }) else {
            return Ok((glance, Survey::of(index, tiers, media).await?));
        };
        let mut wanted = Vec::new();
        for tier in media {
            let mut folders = Vec::new();
            for folder in &months {
                let month = Month { tier: tier.clone(), folder: folder.clone() };
                if !is_large || glance.must_list(index, month).await? {
                    folders.push(folder.clone());
                }
            }
            wanted.push((tier, folders));
        }
        let survey = Survey::within(index, tiers, wanted).await?;
        let has_answered = |month: &Month| survey.inventory(month.tier.id).is_some();
        glance.unchanged.retain(has_answered);
        glance.listed.retain(|(month, _)| has_answered(month));
        Ok((glance, survey))
    }

    async fn must_list(&mut self, index: &Index, month: Month) -> Result<bool> {
        let Some(stamp) = month.stamp().await else { return Ok(true) };
        if index.get(LISTED, month.key()).await?.as_ref() == Some(&stamp) {
            self.unchanged.push(month);
            return Ok(false);
        }
        self.listed.push((month, stamp));
        Ok(true)
    }

    /// For a glance that showed no sign. If this fails, the folders are listed again.
    pub(super) async fn remember(&self, index: &Index) {
        let changes = self.listed.iter().map(|(month, stamp)| LISTED.set(month.key(), stamp));
        let batch = Batch { changes: changes.collect(), ..Batch::default() };
        if !batch.changes.is_empty() {
            let _ = index.apply(batch).await;
        }
    }

    /// The same, once a preserve has added its own containers to the folders.
    pub(super) async fn remember_after_writing(mut self, index: &Index, now: Timestamp) {
        if !is_stale(SHORT_RUN, self.time, now) {
            let listed = std::mem::take(&mut self.listed).into_iter().map(|(month, _)| month);
            for month in std::mem::take(&mut self.unchanged).into_iter().chain(listed) {
                let stamp = month.stamp().await;
                self.listed.extend(stamp.map(|stamp| (month, stamp)));
            }
        }
        self.remember(index).await;
    }
}
