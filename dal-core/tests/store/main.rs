//! The store's behaviour through its public API, on simulated backends that can fail in every way.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod advice;
mod auditing;
mod bills;
#[cfg(feature = "ingest")]
mod buckets;
mod clocks;
mod cramped;
mod decay;
mod faults;
#[cfg(feature = "ingest")]
mod folders;
mod forked_items;
mod forks;
mod guarded;
mod healing;
mod health;
mod histories;
#[cfg(feature = "ingest")]
mod in_place;
#[cfg(feature = "ingest")]
mod ingesting;
#[cfg(feature = "ingest")]
mod item_purges;
mod last_copies;
mod media;
mod nodes;
#[cfg(feature = "ingest")]
mod operators;
mod preserving;
mod purging;
mod reading;
mod rebuilding;
mod recovering;
mod repairing;
mod repeating;
mod rig;
mod searching;
mod sim;
mod spawning;
mod summaries;
mod transactions;
mod writing;
