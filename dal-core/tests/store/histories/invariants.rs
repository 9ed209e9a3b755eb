//! What must hold on the disks after each step. A later sync or repair would hide a breach.

use std::collections::BTreeMap;

use dal_core::backend::IndexStore;
use dal_core::{Container, ContainerCopy, ContainerState, CopyState, Digest, Role};

use crate::rig::Rig;

/// Past the store, which would settle what it finds.
async fn rows(rig: &Rig) -> Vec<Container> {
    rig.index.rows().containers(None, usize::MAX).await.unwrap()
}

/// A copy that was written since `before` counts only if it is right.
pub(super) async fn new_copies_are_right(
    rig: &Rig,
    tier: usize,
    before: &BTreeMap<String, Vec<u8>>,
) {
    let (name, _, tier) = &rig.tiers[tier];
    let counts = |copy: &ContainerCopy| copy.tier.as_str() == *name && copy.state == CopyState::Ok;
    for row in rows(rig).await {
        let copy = tier.copy(row.id);
        if copy.as_ref() != before.get(&tier.key_of(row.id)) && row.copies.iter().any(counts) {
            assert_eq!(copy.map(Digest::of), row.sha256, "a wrong copy counts on {name}");
        }
    }
}

/// All that the index shows of a container is durable in staging, until enough tiers have proven it.
pub(super) async fn containers_are_durable(rig: &Rig) {
    for row in rows(rig).await.into_iter().filter(|row| row.state != ContainerState::Superseded) {
        if let Some(synced) = rig.staging.synced_length(&format!("containers/{}.tar", row.id)) {
            assert!(synced >= row.size, "{row:?} is synced only up to {synced}");
            continue;
        }
        // A rebuild can find a successor that went to only some tiers, while staging has the original.
        let is_staged = |id| rig.staging.synced_length(&format!("containers/{id}.tar")).is_some();
        if row.supersedes.last().is_some_and(is_staged) {
            continue;
        }
        for (name, role, tier) in &rig.tiers {
            let needed = *role == Role::Preservation || rig.settings.min_copies.is_none();
            let proven = tier.has(&format!("{}.sha256", tier.key_of(row.id)));
            assert!(proven || !needed, "{row:?} left staging before {name} had it");
        }
    }
}
