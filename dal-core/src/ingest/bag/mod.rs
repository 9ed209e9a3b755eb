//! BagIt: judging the bags that come in, and making those that go out.

mod fixity;
mod judge;
mod layout;
mod manifest;
mod tags;
pub(super) mod tar;
mod write;
mod zip;

pub(super) use fixity::Algorithm;
pub(super) use judge::judge;
pub(super) use layout::{Layout, is_litter};
pub(super) use manifest::{TAG_FILES, listed_paths, tag_files};
pub use write::Bag;
pub(super) use write::Member;
