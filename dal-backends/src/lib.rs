//! DAL's built-in backends, and the composition of a store from its `dal.toml`.
//!
//! ```
//! # #[tokio::main] async fn main() -> dal_core::Result<()> {
//! # let folder = tempfile::tempdir()?;
//! let store = dal_backends::init(&folder).await?;
//! assert_eq!(store.status().await?.tiers.len(), 2);
//! # Ok(()) }
//! ```
//!
//! A backend of your own joins through the [`Registry`], exactly as the built-in ones do.

#[cfg(any(feature = "s3", feature = "azure"))]
pub mod cloud;
pub mod config;
pub mod fs;
pub mod memory;
#[cfg(feature = "postgres")]
pub mod postgres;
pub mod redb;
mod registry;
#[cfg(feature = "search")]
pub mod search;
#[cfg(not(feature = "search"))]
mod search;
mod upload;

use std::path::Path;

pub use config::Config;
use dal_core::{Result, Store};
use futures::StreamExt;
pub use registry::Registry;

/// Opens the store in `folder`, after making it with the default configuration if there is none.
///
/// Programs call this at every start, so beside an embedded index that is in use, blank staging is
/// taken for a disk that is not mounted. The store then opens, and refuses writes.
pub async fn init(folder: impl AsRef<Path>) -> Result<Store> {
    Config::write_default(&folder)?;
    let config = Config::load(folder)?;
    let builder = Registry::default().compose(&config)?;
    if config.index.kind() == "redb"
        && let Ok(store) = builder.clone().open().await
    {
        if store.containers().next().await.is_some() {
            return Ok(store);
        }
        store.close().await?;
    }
    builder.init().await
}

/// Opens the store in `folder`, with the built-in backends.
pub async fn open(folder: impl AsRef<Path>) -> Result<Store> {
    Registry::default().compose(&Config::load(folder)?)?.open().await
}
