//! How safe each object is. Every command, page, report and metric has its answer from here.
//!
//! Nothing is stored for an object that is well. Its health follows from its container's row, and
//! only a copy that has failed a check makes any other row matter.

mod assessor;
mod census;
mod compare;
mod condition;
mod harm;
mod listing;
mod review;
pub(crate) mod spread;

pub(crate) use assessor::Assessor;
pub use census::Loss;
pub(crate) use census::{Census, WAY_ON, is_on_no_tier, is_unreadable, lacks_its_end};
pub use compare::{Comparison, Sought, Standing};
pub use condition::Assessment;
pub(crate) use condition::Condition;
