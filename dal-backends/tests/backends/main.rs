//! Every built-in backend, and the configuration that composes them.
#![allow(clippy::unwrap_used, clippy::expect_used)]

#[cfg(feature = "ingest")]
mod archive;
mod config;
mod damaged_index;
mod local;
#[cfg(feature = "postgres")]
mod postgres_links;
#[cfg(all(feature = "azure", feature = "postgres", feature = "s3"))]
mod remote;
