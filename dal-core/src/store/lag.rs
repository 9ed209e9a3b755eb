//! Noticing that the index is behind: it was restored, or a copy of the store has written since.
//!
//! This is a courtesy, and nothing relies on it. The gate keeps every byte, and a rebuild merges.

use std::{fmt::Display, sync::Arc};

use jiff::Timestamp;

use super::index::{Index, spaces::Space, summaries::Sifted};
use super::preserve::Survey;
use super::staging::Staging;
use super::tiers::{TierInUse, Tiers};
use crate::backend::LocationTier;
use crate::backend::{Batch, Change};
use crate::format::keys::tier;
use crate::{ContainerState, Error, NodeId, Result};

/// The one key is [`SIGN`]: what showed that the index is behind. Only a rebuild removes it.
const BEHIND: Space<String> = Space::new("behind");
const SIGN: &str = "sign";

/// The most month folders that are listed one by one.
const FEW_MONTHS: usize = 6;

fn refusal(sign: impl Display) -> Error {
    Error::refused(format!(
        "the index is behind, since {sign}: run `dal rebuild`, which keeps what either side has"
    ))
}

/// Remembers what was seen, and gives the error that says so.
pub(crate) async fn note(index: &Index, sign: impl Display) -> Error {
    let batch = Batch::default().with(BEHIND.set(SIGN, &sign.to_string()));
    // If this fails, the same sign is seen again.
    let _ = index.apply(batch).await;
    refusal(sign)
}

/// What to tell people, if a sign was seen.
pub(crate) async fn noted(index: &Index) -> Result<Option<Error>> {
    Ok(index.get(BEHIND, SIGN).await?.map(refusal))
}

pub(crate) async fn require_none(index: &Index) -> Result<()> {
    noted(index).await?.map_or(Ok(()), Err)
}

pub(super) fn forget() -> Change {
    BEHIND.unset(SIGN)
}

/// At start-up: staging names a container that it has let go of, and a current index knows that.
pub(super) async fn compare_with_staging(index: &Index, staging: &Staging) -> Result<()> {
    for (_, id) in staging.freed().await? {
        if index.container(id).await?.is_none_or(|row| row.is_staged()) {
            note(index, format!("container {id} has been preserved without it")).await;
        }
    }
    Ok(())
}

/// Before a process first writes: whether a tier has a container that is still open here.
pub(super) async fn look_for_namesakes(
    index: &Index,
    tier: &TierInUse,
    node: NodeId,
) -> Result<()> {
    for open in index.current_containers(node).await? {
        let id = open.container;
        if tier.configured()?.shelf().stat(&tier::file(id, tier::TAR)).await.is_ok()
            && index.known_container(id).await?.state == ContainerState::Open
        {
            note(index, format!("tier {} has container {id} sealed", tier.name)).await;
        }
    }
    Ok(())
}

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

    /// Lists only those months of each tier, and gives what to tell people if the index is behind.
    pub(super) async fn look(
        &self,
        index: &Index,
        tiers: &Tiers,
        reachable: Vec<Arc<TierInUse>>,
    ) -> Result<Option<Error>> {
        let since = self.newest_preserved.map(|newest| newest.min(self.oldest_staged));
        let months = since.map(|since| tier::months(since, self.now));
        let folders = months.filter(|months| months.len() <= FEW_MONTHS);
        let folders = folders.unwrap_or_else(|| vec![tier::containers()]);
        let survey = Survey::within(index, tiers, reachable, &folders).await?;
        match survey.sign_of_lag(tiers).await? {
            Some(sign) => Ok(Some(note(index, sign).await)),
            None => Ok(None),
        }
    }
}
