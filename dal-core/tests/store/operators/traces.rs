//! What the media hold, judged by searching their bytes and not by asking the store.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use memchr::memmem;

/// A sign of something that was acknowledged.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trace {
    /// Of the object or the deposited file with this name.
    Bytes(String),
    /// The record of the object with this name.
    Record(String),
    /// Each by its id.
    Commit(String),
    Rollback(String),
    Tombstone(String),
    Package(String),
    /// The key of a correction, of an item's tombstone, or of a mark of erasure.
    Correction(String),
}

/// Content that says whose it is at its end, so that a part of it does not pass for the whole.
pub(super) fn content(name: &str, size: usize) -> Bytes {
    format!("{}<<bytes of {name}>>", "-".repeat(size)).into()
}

/// The traces in one medium's files. Drafts, scratch files and what lies aside do not count.
pub(super) fn search(files: &BTreeMap<String, Vec<u8>>) -> BTreeSet<Trace> {
    let marks = files.keys().filter_map(|key| key.strip_prefix("drafts/"));
    let drafts: Vec<_> = marks.flat_map(|outputs| outputs.split('.')).collect();
    let counts = |key: &str| {
        let is_held = key.starts_with("containers/") || key.starts_with("loose/");
        is_held && drafts.iter().all(|draft| !key.contains(draft))
    };
    let mut traces = BTreeSet::new();
    for (_, bytes) in files.iter().filter(|(key, _)| counts(key)) {
        traces.extend(after(bytes, "<<bytes of ", b'>').map(Trace::Bytes));
        traces.extend(after(bytes, r#""name":""#, b'"').map(Trace::Record));
        traces.extend(after(bytes, r#""kind":"tombstone","id":""#, b'"').map(Trace::Tombstone));
        traces.extend(after(bytes, r#""package-by-deposit/"#, b'"').map(Trace::Package));
        for table in [r#""correction/"#, r#""item-change/"#, r#""purged-item/"#, r#""erased/"#] {
            traces.extend(after(bytes, table, b'"').map(Trace::Correction));
        }
        traces.extend(before(bytes, r#"","state":"committed""#).map(Trace::Commit));
        traces.extend(before(bytes, r#"","state":"rolled_back""#).map(Trace::Rollback));
    }
    traces
}

/// The text from each `start` up to the next `end`.
fn after(bytes: &[u8], start: &'static str, end: u8) -> impl Iterator<Item = String> {
    memmem::find_iter(bytes, start).filter_map(move |at| {
        let rest = &bytes[at + start.len()..];
        Some(String::from_utf8_lossy(&rest[..memchr::memchr(end, rest)?]).into())
    })
}

/// The id before each `text`.
fn before(bytes: &[u8], text: &'static str) -> impl Iterator<Item = String> {
    memmem::find_iter(bytes, text).map(|at| String::from_utf8_lossy(&bytes[at - 36..at]).into())
}
