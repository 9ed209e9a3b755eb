//! Checks of stored bytes, and their results.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{CheckId, ContainerId, CopyState, ObjectId, TierId, TierName, words};
use crate::{Error, ErrorKind};

words! {
    /// What a check found. Only `ok` is a pass.
    #[derive(Default)]
    CheckResult {
        /// The bytes were read and matched.
        Ok = "ok",
        /// The copy is on a cold medium, and was not read.
        Offline = "offline",
        /// The tier could not be asked. Nothing is known of the copy.
        #[default]
        Unreachable = "unreachable",
        /// The tier answered, and the copy is not there.
        Missing = "missing",
        /// The bytes were read and did not match.
        Corrupt = "corrupt",
    }
}

impl CheckMethod {
    /// Whether a check by this method reads every byte of the copy.
    pub fn reads_whole(self) -> bool {
        matches!(self, Self::ReadBack | Self::Container | Self::Object | Self::Repair)
    }
}

impl CheckResult {
    /// Whether the copy needs repair.
    pub fn is_damage(self) -> bool {
        matches!(self, Self::Missing | Self::Corrupt)
    }

    /// Whether the check could not be carried out.
    pub fn is_incomplete(self) -> bool {
        matches!(self, Self::Offline | Self::Unreachable)
    }

    /// What a failed read says of the copy.
    pub(crate) fn of_failure(error: &Error) -> Self {
        match error.kind() {
            ErrorKind::Corrupt => Self::Corrupt,
            ErrorKind::NotFound => Self::Missing,
            ErrorKind::Offline => Self::Offline,
            _ => Self::Unreachable,
        }
    }

    pub(crate) fn copy_state(self) -> Option<CopyState> {
        match self {
            Self::Ok => Some(CopyState::Ok),
            Self::Corrupt => Some(CopyState::Corrupt),
            Self::Missing => Some(CopyState::Missing),
            Self::Offline | Self::Unreachable => None,
        }
    }
}

words! {
    /// How a check was made.
    #[derive(Default)]
    CheckMethod {
        /// A new copy was read back from the medium, and had the right SHA-256, or the very bytes
        /// of another that did.
        #[default]
        ReadBack = "read-back",
        /// A new copy went straight to a cold class. The service confirmed each part's SHA-256.
        ServiceConfirmed = "service-confirmed",
        /// An audit compared the whole container's SHA-256.
        Container = "container",
        /// An audit compared the whole container's SHA-256, and each object's.
        Object = "object",
        /// One object's SHA-256 was recomputed.
        Verify = "verify",
        /// An ordinary read met a bad block or no copy.
        Read = "read",
        /// The tier's listing was read, and not the copy.
        Inventory = "inventory",
        /// A copy was made good again, then read back.
        Repair = "repair",
    }
}

/// What a check, or a history, is about. The set is closed, so a backend can match it in full.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    /// One object.
    Object(ObjectId),
    /// A whole container.
    Container(ContainerId),
}

/// The result of one check: a row of `object_audit` if it names an object, else of `container_audit`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Check {
    /// The check's id. Rows of one check about different subjects share it.
    pub id: CheckId,
    /// The object, if the row is about one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub object: Option<ObjectId>,
    /// The container that was read.
    pub container: ContainerId,
    /// Where it was read: a tier's name, or `staging`.
    pub tier: TierName,
    /// The tier's medium. `None` for staging.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tier_id: Option<TierId>,
    /// How.
    pub method: CheckMethod,
    /// What was found.
    pub result: CheckResult,
    /// When.
    pub time: Timestamp,
    /// Who asked.
    pub who: String,
    /// Orders the checks of one copy: the highest decides its state.
    pub generation: u64,
    /// The cause, if it did not pass.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
}

impl Check {
    /// What the row is about.
    pub fn subject(&self) -> Subject {
        self.object.map_or(Subject::Container(self.container), Subject::Object)
    }
}

impl std::fmt::Display for Subject {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Object(id) => write!(f, "object {id}"),
            Self::Container(id) => write!(f, "container {id}"),
        }
    }
}
