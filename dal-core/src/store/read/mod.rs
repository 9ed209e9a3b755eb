//! The way out: looking objects up, listing them, reading and verifying their bytes, and their history.

mod blocks;
mod catalog;
mod history;
mod listing;
mod reader;
mod verify;

pub(crate) use catalog::Catalog;
pub use catalog::{ListOptions, ObjectInfo, Page, Removed};
pub use history::Event;
pub(crate) use history::history;
#[cfg(feature = "ingest")]
pub(crate) use listing::place_after_folder;
pub use reader::Content;
pub(crate) use reader::Reader;
