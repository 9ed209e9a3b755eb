//! How safe an object is, and giving one up.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::words;

words! {
    /// How safe an object is, by the latest checks. Of two, the greater is the worse.
    #[derive(Default)]
    Health {
        /// Intact on as many preservation tiers as the store requires.
        Safe = "safe",
        /// Acknowledged, and not yet on that many.
        #[default]
        Staged = "staged",
        /// It was safe, and now is intact on fewer, or only in pieces from several copies.
        AtRisk = "at_risk",
        /// No intact bytes are known.
        Lost = "lost",
    }
}

/// A person's word that something is lost, and that audits are to pass without it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Acceptance {
    /// When.
    pub time: Timestamp,
    /// Who gave it.
    pub who: String,
    /// Why.
    pub reason: String,
}
