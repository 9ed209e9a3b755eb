//! The `dal` command, run as a user runs it, on real folders.
//!
//! Tests that need outside tools are ignored by a plain `cargo test`. `scripts/test` runs them.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod commands;
mod correcting;
mod crashes;
mod desk;
mod doors;
mod format;
#[cfg(feature = "gateway")]
mod gateway;
mod health;
mod housekeeping;
mod ingest;
mod inputs;
mod released;
#[cfg(all(feature = "azure", feature = "postgres", feature = "s3"))]
mod remote;
mod restoring;
mod server;
mod standards;
