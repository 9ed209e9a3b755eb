//! What the server and its client agree on: errors, headers, pages, jobs and operations.

pub(crate) mod headers;
pub(crate) mod jobs;
mod offer;
pub(crate) mod pages;
mod problem;
pub(crate) mod tus;

pub(crate) use offer::arguments_of;
pub use offer::{Offered, Way};
pub(crate) use problem::{Answer, Problem};
