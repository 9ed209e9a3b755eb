//! The container format: how objects and records become a tar that is also a BagIt bag, and how
//! they are read back from bytes that may be damaged. `docs/format.md` specifies it.

pub(crate) mod account;
pub(crate) mod assemble;
pub(crate) mod cursor;
pub(crate) mod erasure;
pub(crate) mod frame;
#[cfg(test)]
mod in_memory;
pub(crate) mod inspect;
pub(crate) mod keys;
pub(crate) mod member;
pub(crate) mod object;
pub(crate) mod prologue;
pub(crate) mod record;
pub(crate) mod remains;
pub(crate) mod scan;
pub(crate) mod splice;
pub(crate) mod tail;

use bytes::Bytes;

use crate::ContainerId;

/// The version that this code writes, and the newest that it reads.
pub(crate) const VERSION: u32 = 1;

/// A journal member that starts at `offset`.
pub(crate) fn journal(
    container: ContainerId,
    number: u64,
    offset: u64,
    time: jiff::Timestamp,
    records: &[record::Record],
) -> Vec<Bytes> {
    let body = record::encode(records);
    let content = frame::encode(frame::Place::journal(container, offset + member::SECTOR), &body);
    member::file(container, &format!("{}{number}.jsonl", member::JOURNALS), time, content)
}

/// The sum of the chunks' lengths.
pub(crate) fn length(chunks: &[Bytes]) -> u64 {
    chunks.iter().map(|chunk| chunk.len() as u64).sum()
}
