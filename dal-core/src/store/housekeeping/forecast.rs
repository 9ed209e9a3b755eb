//! What the check of one copy would cost.

use super::AuditLevel;
use crate::backend::{Availability, LocationTier};
use crate::format::keys::tier::{self, TAR};
use crate::store::checks::Finding;
use crate::store::tiers::TierInUse;
use crate::{Container, Result};

/// The tar, and its `.sha256` file.
const TO_READ: u64 = 2;

/// Looking for the restored copy, the sidecar, and letting the copy go. Services differ a little.
const IF_COLD: u64 = 6;

/// Looking at the cold copy, and asking for it.
const TO_RESTORE: u64 = 4;

/// The run that asks for a cold copy and the run that reads it count as one check.
pub(super) async fn of(row: &Container, tier: &TierInUse, level: AuditLevel) -> Result<Finding> {
    let (shelf, key) = (tier.configured()?.shelf(), tier::file(row.id, TAR));
    let is_cold = tier.description.cold;
    // In doubt, the dearer answer.
    let needs_restore = is_cold
        && !matches!(
            shelf.availability(&key).await,
            Ok(Availability::Online | Availability::Pending)
        );
    let requests = TO_READ
        + u64::from(level == AuditLevel::Object)
        + u64::from(is_cold) * IF_COLD
        + u64::from(needs_restore) * TO_RESTORE;
    Ok(Finding {
        requests: Some(requests),
        restores: Some(needs_restore.into()),
        ..Finding::new(row, &tier.name, None)
    })
}
