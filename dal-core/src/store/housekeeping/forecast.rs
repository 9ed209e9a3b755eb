//! What the check of one copy would cost.

use super::AuditLevel;
use crate::backend::{Availability, LocationTier};
use crate::format::keys::tier::{self, TAR};
use crate::store::checks::Finding;
use crate::store::tiers::TierInUse;
use crate::{Container, Result};

/// The tar, and its `.sha256` file.
const TO_READ: u64 = 2;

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
    // The seal is read for the objects, and a cold copy has a sidecar.
    let reads = TO_READ + u64::from(level == AuditLevel::Object) + u64::from(is_cold);
    let requests = reads + u64::from(is_cold) * tier.description.restore_requests;
    Ok(Finding {
        requests: Some(requests),
        restores: Some(needs_restore.into()),
        ..Finding::new(row, &tier.name, None)
    })
}
