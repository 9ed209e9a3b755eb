//! The rules of DAL, a preservation storage layer for libraries and archives.
//!
//! A [`Store`] packs objects into plain tar containers, keeps verified copies of them on several
//! tiers, checks those for as long as they live, and heals them. It runs on any [`backend`]s. The
//! `dal-backends` crate has the built-in ones, and composes a store from a `dal.toml`.
//!
//! ```
//! use dal_core::{PutOptions, Role, Store, Tier};
//! use dal_backends::memory::{MemoryIndex, MemoryStaging, MemoryTier};
//! use std::sync::Arc;
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> dal_core::Result<()> {
//! let store = Store::builder(Arc::new(MemoryStaging::default()), Arc::new(MemoryIndex::default()))
//!     .tier(Tier::new("vault".parse()?, Role::Preservation, Arc::new(MemoryTier::default())))
//!     .init()
//!     .await?;
//!
//! let letter = store.put_bytes("Dear Sir", PutOptions::new("letters/1871.txt".parse()?)).await?;
//! store.preserve().await?;
//! assert_eq!(store.get(letter.id).await?.bytes().await?, "Dear Sir");
//! # Ok(()) }
//! ```
//!
//! The feature `archive` adds the module of that name. The feature `ingest` adds its module, and what
//! builds on it: `Repository`, `operations` and `report`. The feature `openapi` is for DAL's server,
//! and may change.

#[cfg(feature = "archive")]
pub mod archive;
pub mod backend;
mod clock;
pub mod conformance;
mod error;
mod format;
#[cfg(test)]
mod fuzz;
#[cfg(feature = "ingest")]
pub mod ingest;
mod model;
#[cfg(feature = "ingest")]
pub mod operations;
mod progress;
#[cfg(feature = "ingest")]
mod pronom;
#[cfg(feature = "ingest")]
pub mod report;
#[cfg(feature = "ingest")]
mod repository;
mod store;
pub mod text;
#[cfg(feature = "archive")]
mod xml;

pub use clock::{Clock, SystemClock};
pub use error::{Error, ErrorKind, Result};
pub use model::*;
pub use progress::{Observer, Progress};
#[cfg(feature = "ingest")]
pub use repository::{Bucket, Concern, Repository};
pub use store::*;
/// The crates whose types are in this one's signatures, at the versions that it uses.
pub use {bytes, futures, jiff, uuid};
