//! The store's behaviour through its public API, on simulated backends that can fail in every way.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod auditing;
mod clocks;
mod faults;
mod histories;
#[cfg(feature = "ingest")]
mod ingesting;
mod last_copies;
mod media;
mod nodes;
mod preserving;
mod purging;
mod reading;
mod rebuilding;
mod recovering;
mod repairing;
mod repeating;
mod rig;
mod sim;
mod transactions;
mod writing;
