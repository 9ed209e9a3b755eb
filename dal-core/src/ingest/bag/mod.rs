//! BagIt and other stated checksums: judging what comes in, and making the bags that go out.

mod evidence;
mod fixity;
mod judge;
mod layout;
mod lists;
mod manifest;
mod member;
mod names;
mod stated;
mod tags;
pub(crate) mod tar;
mod write;
mod zip;

pub(super) use evidence::Evidence;
pub(super) use fixity::Algorithm;
pub(super) use judge::{Verdict, judge};
pub(super) use layout::{Layout, is_litter};
pub(super) use manifest::{TAG_FILES, listed_paths, tag_files};
pub(super) use member::Member;
pub(super) use names::code_page_of_names;
pub(super) use stated::{Stated, check_stated, first_faults};
pub use write::Bag;
