//! The three traits that a backend implements. Backends move bytes and rows, and hold no rule.
//!
//! | Trait | Job | Conformance suite |
//! |---|---|---|
//! | [`ContainerStore`] | Staging | [`conformance::container_store`](crate::conformance::container_store) |
//! | [`LocationTier`] | Sealed containers | [`conformance::location_tier`](crate::conformance::location_tier) |
//! | [`IndexStore`] | Rows | [`conformance::index_store`](crate::conformance::index_store) |
//!
//! A [`SearchIndex`] is optional, and only makes a search quicker.

pub mod disk;
mod files;
mod index;
mod protection;
mod search;
mod staging;
mod tier;

pub use async_trait::async_trait;
pub use files::{ByteStream, Entry, EntryStream, Key, ReadOptions, collect, reader_of, stream_of};
pub use index::{Batch, Change, IndexStore, NameQuery, Precondition, ValueQuery};
pub use protection::{Protection, Version};
pub use search::{SearchEntry, SearchIndex, SearchQuery};
pub use staging::{Capacity, ContainerStore, ContainerWriter};
pub use tier::{Availability, LocationTier, Receipt, TierDescription, UploadOptions};
