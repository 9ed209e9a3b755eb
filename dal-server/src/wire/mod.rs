//! What the server and its client agree on: errors, headers, pages, and the state of jobs.

pub(crate) mod headers;
pub(crate) mod jobs;
pub(crate) mod pages;
mod problem;

pub(crate) use problem::{Answer, Problem};
