//! The header of redb's file format 3: flags, the file's size, and the last two commits.
//!
//! Each commit has a checksum, but the flag that says which is current has none, and one flipped
//! bit there would quietly undo a commit. So we keep the flags a second time, inverted, in the
//! spare byte after them. redb on its own ignores that byte, and writes zero to it.

use super::Fault;
use super::page::{PAGE_BYTES, Pointer, REGION_PAGES, Tree, checksum, u32_at, u64_at};

pub(super) const BYTES: usize = 320;

const FLAGS_AT: usize = 9;
const MIRROR_AT: usize = 10;
const REGION_HEADER_PAGES_AT: usize = 16;
const REGION_PAGES_AT: usize = 20;
const FULL_REGIONS_AT: usize = 24;
const LAST_REGION_PAGES_AT: usize = 28;
const COMMITS_AT: usize = 64;

/// The flag for the second commit being the current one.
const SECOND_IS_CURRENT: u8 = 1;
/// The flag that is set while a process has the file open, and so after a crash.
const IN_USE: u8 = 2;

const FORMAT: u8 = 3;
const COMMIT_BYTES: usize = 128;
const COMMIT_NUMBER_AT: usize = 104;
const COMMIT_CHECKSUM_AT: usize = 112;

/// Where a commit says whether it has a catalog, and where that catalog's root is.
struct Catalog {
    present_at: usize,
    root_at: usize,
}

/// That of our tables, and that of redb's own.
const CATALOGS: [Catalog; 2] =
    [Catalog { present_at: 1, root_at: 8 }, Catalog { present_at: 2, root_at: 40 }];

pub(super) fn with_flags_mirrored(header: &[u8]) -> Vec<u8> {
    let mut header = header.to_vec();
    if let Some([flags, mirror]) = header.get_mut(FLAGS_AT..=MIRROR_AT) {
        *mirror = !*flags;
    }
    header
}

/// Checks a header of at least [`BYTES`], and gives the roots of its current commit.
pub(super) fn roots(header: &[u8], file_bytes: u64) -> Result<Vec<Pointer>, Fault> {
    let mut current = Commit(&header[COMMITS_AT..][..COMMIT_BYTES]);
    let mut other = Commit(&header[COMMITS_AT + COMMIT_BYTES..][..COMMIT_BYTES]);
    if header[FLAGS_AT] & SECOND_IS_CURRENT != 0 {
        std::mem::swap(&mut current, &mut other);
    }
    // One flipped bit would look the same as a newer format.
    if let Some(format) = [current.format(), other.format()].into_iter().find(|&it| it != FORMAT) {
        return Err(format!("it has format version {format}. If a newer DAL wrote it, use that"));
    }
    let broken = || Fault::from("its header is broken");
    if !current.is_intact() || !flags_are_credible(header, &current, &other) {
        return Err(broken());
    }
    // redb grows the file before it says so, and says so before it shrinks it.
    if file_bytes < stated_bytes(header).ok_or_else(broken)? {
        return Err("it is shorter than its header says".into());
    }
    current.roots().ok_or_else(broken)
}

fn flags_are_credible(header: &[u8], current: &Commit, other: &Commit) -> bool {
    let flags = header[FLAGS_AT];
    match header[MIRROR_AT] {
        // With no mirror to go by: only a crash leaves a commit that is newer than the current one.
        0 => flags & IN_USE != 0 || !other.is_intact() || other.number() <= current.number(),
        mirror => mirror == !flags,
    }
}

/// `None` unless the regions are laid out as [`Pointer`] takes them to be.
fn stated_bytes(header: &[u8]) -> Option<u64> {
    let field = |at| u32_at(header, at).map(u64::from);
    if field(REGION_HEADER_PAGES_AT)? != 0 || field(REGION_PAGES_AT)? != REGION_PAGES {
        return None;
    }
    let pages = 1 + field(FULL_REGIONS_AT)? * REGION_PAGES + field(LAST_REGION_PAGES_AT)?;
    pages.checked_mul(PAGE_BYTES)
}

struct Commit<'a>(&'a [u8]);

impl Commit<'_> {
    fn format(&self) -> u8 {
        self.0[0]
    }

    fn number(&self) -> Option<u64> {
        u64_at(self.0, COMMIT_NUMBER_AT)
    }

    fn is_intact(&self) -> bool {
        u32_at(self.0, COMMIT_CHECKSUM_AT) == Some(checksum(&self.0[..COMMIT_CHECKSUM_AT]))
    }

    fn roots(&self) -> Option<Vec<Pointer>> {
        let present = CATALOGS.iter().filter(|catalog| self.0[catalog.present_at] != 0);
        present.map(|catalog| Pointer::root(self.0, catalog.root_at, Tree::Catalog)).collect()
    }
}
