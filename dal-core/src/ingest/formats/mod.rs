//! Formats: keeping PRONOM's signature files, identifying stored objects, and counting by format.

mod holdings;
mod reading;
mod run;
mod signatures;

pub(crate) use holdings::FormatCensus;
pub use holdings::FormatHolding;
pub use run::{Identified, IdentifiedObject, IdentifyOptions};
pub use signatures::SignatureFile;
use tokio::sync::Mutex;

use super::items::layout;
use crate::Object;

/// What one process remembers.
#[derive(Default)]
pub(super) struct State {
    signatures: Mutex<signatures::InUse>,
    tended: Mutex<run::Tended>,
}

/// A package's manifests and the like are DAL's own account of a holding.
fn is_holding(object: &Object) -> bool {
    !layout::is_bookkeeping(object)
}
