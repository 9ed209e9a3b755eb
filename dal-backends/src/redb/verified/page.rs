//! The pages of redb's file format 3: which bytes a checksum covers, and what a page points to.
//!
//! Every page starts with its kind, a spare byte, and its count of keys in two bytes.
//!
//! - A leaf goes on with the end of each key, the end of each value, the keys, and the values.
//! - A branch goes on with four spare bytes, each child's checksum, each child's number, the end
//!   of each key, and the keys. It has one child more than it has keys.
//!
//! The ends are left out where a table's keys or values all have one width.

use twox_hash::XxHash3_128;

pub(super) const PAGE_BYTES: u64 = 4096;

/// The file is a page of header, then regions of this many pages.
pub(super) const REGION_PAGES: u64 = 1 << 20;

const LEAF: u8 = 1;
const BRANCH: u8 = 2;
const COUNT_AT: usize = 2;
const LEAF_BODY_AT: usize = 4;
const BRANCH_BODY_AT: usize = 8;

const END_BYTES: usize = 4;
const NUMBER_BYTES: usize = 8;
const CHECKSUM_BYTES: usize = 16;

// In a table's definition, each of these is a byte that says whether there is one, then the value.
const ROOT_AT: usize = 9;
const KEY_WIDTH_AT: usize = 42;
const VALUE_WIDTH_AT: usize = 47;

/// The low bits of redb's 128. They miss one damaged page in four billion, in a quarter of the memory.
pub(super) type Checksum = u32;

pub(super) fn checksum(bytes: &[u8]) -> Checksum {
    XxHash3_128::oneshot(bytes) as Checksum
}

pub(super) fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub(super) fn u64_at(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// What a page belongs to. The page does not say, and cannot be read without.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tree {
    /// Tables' definitions by name.
    Catalog,
    /// Rows. Only redb's own tables have fixed widths.
    Table { key_width: Option<u8>, value_width: Option<u8> },
}

impl Tree {
    fn key_width(self) -> Option<usize> {
        match self {
            Self::Catalog => None,
            Self::Table { key_width, .. } => key_width.map(usize::from),
        }
    }

    fn value_width(self) -> Option<usize> {
        match self {
            Self::Catalog => None,
            Self::Table { value_width, .. } => value_width.map(usize::from),
        }
    }
}

/// What a parent says of a page.
pub(super) struct Pointer {
    pub(super) offset: u64,
    pub(super) length: u64,
    pub(super) checksum: Checksum,
    pub(super) tree: Tree,
}

impl Pointer {
    /// A page's number has its place in the low 20 bits, its region in the next 20, and in the
    /// top five how often its size is doubled. The place counts in pages of that size.
    fn new(number: u64, checksum: Checksum, tree: Tree) -> Self {
        let doublings = number >> 59;
        let region = (number >> 20) % (1 << 20);
        let in_region = (number << doublings) % REGION_PAGES;
        let offset = (1 + region * REGION_PAGES + in_region) * PAGE_BYTES;
        Self { offset, length: PAGE_BYTES << doublings, checksum, tree }
    }

    /// The root of a tree, which is stored as its number and then its checksum.
    pub(super) fn root(bytes: &[u8], at: usize, tree: Tree) -> Option<Self> {
        Some(Self::new(u64_at(bytes, at)?, u32_at(bytes, at + NUMBER_BYTES)?, tree))
    }
}

/// A page that matches its checksum.
pub(super) struct Contents<'a> {
    bytes: &'a [u8],
    tree: Tree,
    is_leaf: bool,
    keys: usize,
}

impl<'a> Contents<'a> {
    pub(super) fn matching(bytes: &'a [u8], tree: Tree, stated: Checksum) -> Option<Self> {
        let kind = *bytes.first().filter(|kind| [LEAF, BRANCH].contains(kind))?;
        let keys = u16::from_le_bytes(*bytes.get(COUNT_AT..)?.first_chunk()?).into();
        let page = Self { bytes, tree, is_leaf: kind == LEAF, keys };
        let last = keys.checked_sub(1)?;
        let used = if page.is_leaf { page.value_end(last)? } else { page.key_end(last)? };
        (checksum(bytes.get(..used)?) == stated).then_some(page)
    }

    /// A branch's children, or the roots of the tables that a leaf of a catalog defines.
    pub(super) fn pointers(&self) -> Option<Vec<Pointer>> {
        if !self.is_leaf {
            (0..self.children()).map(|child| self.child(child)).collect()
        } else if self.tree == Tree::Catalog {
            self.table_roots()
        } else {
            Some(Vec::new())
        }
    }

    fn children(&self) -> usize {
        self.keys + 1
    }

    fn child(&self, child: usize) -> Option<Pointer> {
        let numbers_at = BRANCH_BODY_AT + self.children() * CHECKSUM_BYTES;
        let number = u64_at(self.bytes, numbers_at + child * NUMBER_BYTES)?;
        let checksum = u32_at(self.bytes, BRANCH_BODY_AT + child * CHECKSUM_BYTES)?;
        Some(Pointer::new(number, checksum, self.tree))
    }

    fn table_roots(&self) -> Option<Vec<Pointer>> {
        let mut roots = Vec::new();
        let mut start = self.key_end(self.keys - 1)?;
        for row in 0..self.keys {
            let end = self.value_end(row)?;
            let definition = self.bytes.get(start..end)?;
            if *definition.get(ROOT_AT)? != 0 {
                roots.push(Pointer::root(definition, ROOT_AT + 1, tree_of(definition)?)?);
            }
            start = end;
        }
        Some(roots)
    }

    fn key_ends_at(&self) -> usize {
        if self.is_leaf {
            LEAF_BODY_AT
        } else {
            BRANCH_BODY_AT + self.children() * (CHECKSUM_BYTES + NUMBER_BYTES)
        }
    }

    fn value_ends_at(&self) -> usize {
        let listed = if self.tree.key_width().is_none() { self.keys } else { 0 };
        self.key_ends_at() + listed * END_BYTES
    }

    fn keys_at(&self) -> usize {
        let listed = if self.is_leaf && self.tree.value_width().is_none() { self.keys } else { 0 };
        self.value_ends_at() + listed * END_BYTES
    }

    fn key_end(&self, row: usize) -> Option<usize> {
        match self.tree.key_width() {
            Some(width) => Some(self.keys_at() + (row + 1) * width),
            None => self.listed_end(self.key_ends_at(), row),
        }
    }

    fn value_end(&self, row: usize) -> Option<usize> {
        match self.tree.value_width() {
            Some(width) => self.key_end(self.keys - 1)?.checked_add((row + 1) * width),
            None => self.listed_end(self.value_ends_at(), row),
        }
    }

    fn listed_end(&self, list_at: usize, row: usize) -> Option<usize> {
        u32_at(self.bytes, list_at + row * END_BYTES)?.try_into().ok()
    }
}

fn tree_of(definition: &[u8]) -> Option<Tree> {
    let width = |at: usize| match definition.get(at)? {
        0 => Some(None),
        _ => u32_at(definition, at + 1)?.try_into().ok().map(Some),
    };
    Some(Tree::Table { key_width: width(KEY_WIDTH_AT)?, value_width: width(VALUE_WIDTH_AT)? })
}
