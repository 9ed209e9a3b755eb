//! How one object lies in a container, and the checksums of its blocks.
//!
//! An object of one block is a header and its padded bytes. A longer one has three sectors of
//! headers, whatever its size, so that they can be patched once the size is known. Its block
//! table follows as a member of its own.

use std::{io::Write as _, ops::Range};

use bytes::Bytes;
use twox_hash::XxHash3_64;

use super::member::{self, SECTOR, padded};
use crate::{ContainerId, Digest, Hasher, Object, ObjectId};

/// The bytes that one fast checksum covers.
pub(crate) const BLOCK: u64 = 1 << 20;

/// The length of a line of a block table: 16 hex digits and a newline.
pub(crate) const TABLE_LINE: u64 = 17;

pub(crate) fn has_table(size: u64) -> bool {
    size > BLOCK
}

/// An empty object has one empty block.
pub(crate) fn block_count(size: u64) -> u64 {
    size.div_ceil(BLOCK).max(1)
}

pub(crate) fn block_length(size: u64, block: u64) -> u64 {
    size.saturating_sub(block * BLOCK).min(BLOCK)
}

pub(crate) fn table_length(size: u64) -> u64 {
    if has_table(size) { block_count(size) * TABLE_LINE } else { 0 }
}

pub(crate) fn head_length(size: u64) -> u64 {
    if has_table(size) { 3 * SECTOR } else { SECTOR }
}

/// The bytes that an object takes in a container.
pub(crate) fn packed_length(size: u64) -> u64 {
    let table = if has_table(size) { SECTOR + padded(table_length(size)) } else { 0 };
    head_length(size) + padded(size) + table
}

/// Whether the numbers are ones that this format can have written, and so are safe to compute with.
pub(crate) fn is_possible(object: &Object) -> bool {
    let placed = (head_length(object.size)..1 << 60).contains(&object.offset);
    object.size <= Object::MAX_SIZE && (object.is_loose() || placed)
}

/// Where a packed object's members lie.
pub(crate) fn extent(object: &Object) -> Range<u64> {
    let start = object.offset.saturating_sub(head_length(object.size));
    start..start + packed_length(object.size)
}

/// Where the block table starts. In a loose file it follows the bytes directly.
pub(crate) fn table_offset(object: &Object) -> u64 {
    if object.is_loose() { object.size } else { object.offset + padded(object.size) + SECTOR }
}

pub(crate) fn table_path(id: ObjectId) -> String {
    format!("dal/blocks/{id}.txt")
}

/// All that comes before the object's bytes.
pub(crate) fn head(object: &Object) -> Bytes {
    let encode = if has_table(object.size) { member::pax_headers } else { member::file_header };
    encode(object.container, &format!("data/{}", object.id), object.stored, object.size)
}

/// Stands before an object that is still arriving. Its size reaches past the end of any file, so
/// a scan takes all that follows for unfinished, whatever it looks like.
pub(crate) fn unfinished_head(container: ContainerId) -> Bytes {
    member::pax_headers(container, "data/unfinished", container.created(), 1 << 60)
}

/// All that comes after the object's bytes.
pub(crate) fn foot(object: &Object, table: Bytes) -> Vec<Bytes> {
    let mut chunks = vec![member::padding(object.size)];
    if has_table(object.size) {
        chunks.extend(member::file(object.container, &table_path(object.id), object.stored, table));
    }
    chunks
}

/// The seed ties a block to its object and place, so right bytes in a wrong place do not pass.
pub(crate) fn block_checksum(id: ObjectId, block: u64, bytes: &[u8]) -> u64 {
    let seed = uuid::Uuid::from(id).as_u64_pair().1.wrapping_add(block);
    XxHash3_64::oneshot_with_seed(seed, bytes)
}

pub(crate) fn is_table_of(object: &Object, table: &[u8]) -> bool {
    XxHash3_64::oneshot(table) == object.xxh3
}

/// The checksum on the `line`th line of a stretch of a block table.
pub(crate) fn table_entry(table: &[u8], line: u64) -> Option<u64> {
    let start = usize::try_from(line * TABLE_LINE).ok()?;
    const_hex::decode_to_array(table.get(start..start + 16)?).ok().map(u64::from_be_bytes)
}

/// Builds an object's block table from its blocks, in order.
pub(crate) struct BlockTable {
    id: ObjectId,
    lines: Vec<u8>,
}

impl BlockTable {
    pub(crate) fn new(id: ObjectId) -> Self {
        Self { id, lines: Vec::new() }
    }

    pub(crate) fn push(&mut self, block: &[u8]) {
        let checksum = block_checksum(self.id, self.lines.len() as u64 / TABLE_LINE, block);
        let _ = writeln!(self.lines, "{checksum:016x}");
    }

    /// The value of [`Object::xxh3`], and the table, which is empty for a single block.
    pub(crate) fn finish(self) -> (u64, Bytes) {
        match table_entry(&self.lines, 0) {
            Some(only) if self.lines.len() as u64 == TABLE_LINE => (only, Bytes::new()),
            _ => (XxHash3_64::oneshot(&self.lines), self.lines.into()),
        }
    }
}

/// Measures an object as its blocks go by.
pub(crate) struct Measure {
    size: u64,
    sha256: Hasher,
    /// The SHA-256, if it need not be taken.
    proven: Option<Digest>,
    table: BlockTable,
}

/// What [`Measure`] found.
pub(crate) struct Measured {
    pub(crate) size: u64,
    pub(crate) sha256: Digest,
    pub(crate) xxh3: u64,
    pub(crate) table: Bytes,
}

impl Measure {
    pub(crate) fn new(id: ObjectId, proven: Option<Digest>) -> Self {
        Self { size: 0, sha256: Hasher::default(), proven, table: BlockTable::new(id) }
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    /// Every block but the last is [`BLOCK`] bytes long.
    pub(crate) fn push(&mut self, block: &[u8]) {
        self.size += block.len() as u64;
        if self.proven.is_none() {
            self.sha256.update(block);
        }
        self.table.push(block);
    }

    pub(crate) fn finish(self) -> Measured {
        let (xxh3, table) = self.table.finish();
        let sha256 = self.proven.unwrap_or_else(|| self.sha256.finish());
        Measured { size: self.size, sha256, xxh3, table }
    }
}
