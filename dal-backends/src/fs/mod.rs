//! Staging, tiers and the archive's stores in folders of a filesystem.

#[cfg(feature = "ingest")]
mod archive;
mod buffers;
mod devices;
mod files;
mod read;
mod staging;
mod tier;

#[cfg(feature = "ingest")]
pub use archive::{FsEntities, FsMetadata};
pub use staging::FsStaging;
pub use tier::FsTier;
