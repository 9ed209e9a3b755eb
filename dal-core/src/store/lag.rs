//! Noticing that the index is behind: it was restored, or a copy of the store has written since.
//!
//! This is a courtesy, and nothing relies on it. The gate keeps every byte, and a rebuild merges.

use std::{fmt::Display, sync::Arc};

use super::glance::{Glance, Recent};
use super::index::{Index, spaces::Space};
use super::staging::Staging;
use super::tiers::{TierInUse, Tiers};
use crate::backend::LocationTier;
use crate::backend::{Batch, Change};
use crate::format::keys::tier;
use crate::{ContainerState, Error, NodeId, Result};

/// The one key is [`SIGN`]: what showed that the index is behind. Only a rebuild removes it.
const BEHIND: Space<String> = Space::new("behind");
const SIGN: &str = "sign";

fn refusal(sign: impl Display) -> Error {
    Error::refused(format!(
        "the index is behind, since {sign}: run `dal rebuild`, which keeps both what the index knows and what it has missed"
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

/// Looks at the tiers' recent months, and gives what to tell people if the index is behind.
pub(super) async fn look(
    index: &Index,
    tiers: &Tiers,
    reachable: Vec<Arc<TierInUse>>,
    recent: &Recent,
) -> Result<Option<Error>> {
    let (glance, survey) = Glance::take(index, tiers, reachable, recent).await?;
    if let Some(sign) = survey.sign_of_lag(tiers).await? {
        return Ok(Some(note(index, sign).await));
    }
    glance.remember(index).await;
    Ok(None)
}
