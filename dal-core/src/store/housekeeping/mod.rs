//! Keeping containers good for as long as they live: audit, repair, purge and changes of media.

mod accept;
mod audit;
mod audit_options;
mod erasure;
mod examine;
mod fault;
mod forecast;
pub(crate) mod locks;
mod media;
mod move_on;
pub(crate) mod originals;
mod purge;
mod repair;
mod retire;
mod standing;
mod worklist;

pub use accept::Accepted;
pub(crate) use audit::Auditor;
pub use audit_options::{AuditLevel, AuditOptions};
pub(crate) use erasure::{Erasure, Left};
pub(crate) use locks::Locks;
pub(crate) use media::Media;
pub use purge::PurgeOutcome;
pub(crate) use purge::Purger;
pub(crate) use repair::Repairer;
pub use retire::RetireOptions;
pub(crate) use retire::Retirer;
