//! Containers and their copies.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{CheckMethod, ContainerId, Digest, NodeId, TierId, TierName, words};

words! {
    /// How far a container has come. It only moves forward.
    #[derive(Default)]
    ContainerState {
        /// In staging, and taking objects.
        #[default]
        Open = "open",
        /// In staging, taking no more, and waiting to be sealed or rewritten.
        Closed = "closed",
        /// Final, and in staging until enough copies count.
        Sealed = "sealed",
        /// On the tiers, and no longer in staging.
        Preserved = "preserved",
        /// Replaced by a rewrite or a purge. Any copies still listed wait to be deleted.
        Superseded = "superseded",
    }
}

words! {
    /// What is known of a copy.
    #[derive(Default)]
    CopyState {
        /// It was read back and matched, and no later check has failed. Only these count.
        Ok = "ok",
        /// It is on the tier, but was never read back.
        #[default]
        Unverified = "unverified",
        /// Its last check found wrong bytes.
        Corrupt = "corrupt",
        /// Its last check found nothing there.
        Missing = "missing",
    }
}

/// One tar file of objects, and its copies.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Container {
    /// Its id.
    pub id: ContainerId,
    /// How far it has come.
    pub state: ContainerState,
    /// The node that wrote it.
    pub node: NodeId,
    /// Its length in bytes. Before sealing, up to the end of the last journal that was indexed.
    pub size: u64,
    /// The SHA-256 of the whole file, once it is sealed.
    pub sha256: Option<Digest>,
    /// How many objects it holds. Before sealing, uncommitted ones too.
    pub objects: u64,
    /// The sum of those objects' sizes.
    pub bytes: u64,
    /// When it was sealed.
    pub sealed: Option<Timestamp>,
    /// The container that its node sealed before it.
    pub previous: Option<ContainerId>,
    /// The containers that it replaces, oldest first.
    pub supersedes: Vec<ContainerId>,
    /// Its copies, in order of [`ContainerCopy::tier_id`].
    pub copies: Vec<ContainerCopy>,
    /// Grows with each change of this row, so that a change can name what it was based on.
    pub revision: u64,
}

impl Container {
    /// Whether it is known only by its files' names, since nothing in them could be read.
    pub(crate) fn is_unread(&self) -> bool {
        self.state == ContainerState::Preserved && self.size == 0
    }

    /// Its copy on the medium `tier`, if one is known.
    pub fn copy_on(&self, tier: TierId) -> Option<&ContainerCopy> {
        self.copies.iter().find(|copy| copy.tier_id == tier)
    }

    pub(crate) fn counts_on(&self, tier: TierId) -> bool {
        self.copy_on(tier).is_some_and(|copy| copy.state == CopyState::Ok)
    }

    pub(crate) fn set_copy(&mut self, copy: ContainerCopy) {
        match self.copies.binary_search_by_key(&copy.tier_id, |known| known.tier_id) {
            Ok(at) => self.copies[at] = copy,
            Err(at) => self.copies.insert(at, copy),
        }
    }

    /// Enters an unverified copy on a tier where none is known.
    pub(crate) fn suspect_copy(&mut self, tier: &TierName, tier_id: TierId) {
        if self.copy_on(tier_id).is_none() {
            self.set_copy(ContainerCopy {
                tier: tier.clone(),
                tier_id,
                ..ContainerCopy::default()
            });
        }
    }

    /// Whether it is final and current, so that it belongs on every tier.
    pub(crate) fn is_sealed(&self) -> bool {
        matches!(self.state, ContainerState::Sealed | ContainerState::Preserved)
    }

    pub(crate) fn is_staged(&self) -> bool {
        self.state <= ContainerState::Sealed
    }
}

/// One container on one tier.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ContainerCopy {
    /// The tier's name.
    pub tier: TierName,
    /// The tier's medium. A replaced medium has a new id, so its copies stop counting.
    pub tier_id: TierId,
    /// What is known of it.
    pub state: CopyState,
    /// When it was put on the tier.
    pub copied: Timestamp,
    /// How it first came to count. `inventory` if a rebuild found it there.
    pub counted_by: CheckMethod,
    /// When its state was last established.
    pub checked: Timestamp,
    /// How.
    pub method: CheckMethod,
    /// The generation of the check that did so; 0 for the first read-back.
    pub generation: u64,
}

/// A container that a node may still append to.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CurrentContainer {
    /// The node.
    pub node: NodeId,
    /// The open container.
    pub container: ContainerId,
    /// How many journal members it has.
    pub journals: u64,
    /// The bytes of those members.
    pub journal_bytes: u64,
    /// The bytes that its loose objects will take once packed.
    pub loose_bytes: u64,
}
