//! What an audit is asked to do.

use serde::{Deserialize, Serialize};

use crate::model::words;
use crate::{ContainerId, TierName};

words! {
    /// How closely an audit looks.
    #[derive(Default)]
    AuditLevel {
        /// The SHA-256 of each whole copy.
        Container = "container",
        /// Also each object's SHA-256, and its index row against the container's own table.
        #[default]
        Object = "object",
    }
}

/// What to audit. The default is every copy that is due.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct AuditOptions {
    /// Also the copies that are not due, and what is in this node's staging.
    pub all: bool,
    /// Only this tier.
    pub tier: Option<TierName>,
    /// Only this container, due or not.
    pub container: Option<ContainerId>,
    /// How closely to look.
    pub level: AuditLevel,
    /// The most bytes to read in this run.
    pub budget: Option<u64>,
    /// Only say what would be read.
    pub dry_run: bool,
    /// Give each copy a moment of its own in every interval, so that copies that were made
    /// together are not all due together. For runs that are frequent.
    pub spread: bool,
}

impl AuditOptions {
    /// Every copy, due or not.
    pub fn all() -> Self {
        Self { all: true, ..Self::default() }
    }
}
