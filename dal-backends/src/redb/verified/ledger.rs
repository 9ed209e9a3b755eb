//! What each page of the file should hold, as far as that is known yet.
//!
//! Nothing can be forgotten, because redb may keep a parent in its cache for ever and read only
//! the child again. So it takes up to eight bytes for each page of 4 KiB.

use super::Fault;
use super::page::{Checksum, PAGE_BYTES, Pointer, Tree};

/// Room is made for this many neighbouring pages at once, when the first of them is met.
const GROUP_PAGES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expected {
    /// As its parent says. The checksum is of the bytes in use.
    Stated { checksum: Checksum, tree: Tree },
    /// As it was written since the file was opened. The checksum is of the whole page.
    Written { checksum: Checksum },
}

const _: () = assert!(size_of::<Option<Expected>>() <= 8);

type Group = Box<[Option<Expected>; GROUP_PAGES]>;

#[derive(Debug, Default)]
pub(super) struct Ledger {
    groups: Vec<Option<Group>>,
    /// The file's length when its header was read.
    file_bytes: u64,
}

impl Ledger {
    pub(super) fn get(&self, offset: u64) -> Option<Expected> {
        let page = page_at(offset);
        self.groups.get(page / GROUP_PAGES)?.as_ref()?[page % GROUP_PAGES]
    }

    pub(super) fn note_length(&mut self, file_bytes: u64) {
        self.file_bytes = file_bytes;
    }

    pub(super) fn note_write(&mut self, offset: u64, checksum: Checksum) {
        *self.entry(offset) = Some(Expected::Written { checksum });
    }

    /// The pointer is from a page that matches its checksum. It can still be wrong, if a release
    /// that checked no pages copied it from a damaged one.
    pub(super) fn note_pointer(&mut self, pointer: &Pointer) -> Result<(), Fault> {
        let Pointer { offset, length, checksum, tree } = *pointer;
        if offset + length > self.file_bytes {
            return Err(format!("the page at byte {offset} lies past its end"));
        }
        let stated = Expected::Stated { checksum, tree };
        match *self.entry(offset).get_or_insert(stated) {
            known @ Expected::Stated { .. } if known != stated => {
                Err(format!("two pages disagree about the one at byte {offset}"))
            }
            _ => Ok(()),
        }
    }

    fn entry(&mut self, offset: u64) -> &mut Option<Expected> {
        let page = page_at(offset);
        let group = page / GROUP_PAGES;
        if self.groups.len() <= group {
            self.groups.resize_with(group + 1, || None);
        }
        let entries = self.groups[group].get_or_insert_with(|| Box::new([None; GROUP_PAGES]));
        &mut entries[page % GROUP_PAGES]
    }
}

fn page_at(offset: u64) -> usize {
    (offset / PAGE_BYTES) as usize
}
