//! Evidence of preservation, as data. DAL's server renders it as a page and as CSV.
//!
//! [`Repository::evidence`](crate::Repository::evidence) tells what the records show of a period, and
//! [`Repository::inventory`](crate::Repository::inventory) lists each object.

mod evidence;
mod incidents;
mod inventory;
mod levels;
mod options;

pub use evidence::{Evidence, Reading, Spread, Sum};
pub use incidents::{Incident, Incidents, Outcome};
pub use inventory::InventoryEntry;
pub use levels::{Practice, Showing};
pub use options::{ReportFormat, ReportOptions};

/// The most lost files, incidents and purges that [`Evidence`] lists. All are counted.
pub const MAX_LISTED: usize = 1000;
