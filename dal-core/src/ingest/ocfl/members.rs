//! The members of the tars that versions and objects travel in.

use bytes::Bytes;
use futures::{Stream, StreamExt};
use tar::EntryType;

use crate::Result;
use crate::backend::stream_of;
use crate::ingest::bag::tar::{Head, padding};

fn head(path: &str, size: u64) -> Vec<u8> {
    Head { path: path.as_bytes(), kind: EntryType::Regular, size, mode: 0o644, seconds: 0 }.bytes()
}

pub(super) fn whole(path: &str, content: &[u8]) -> Bytes {
    let size = content.len() as u64;
    [&head(path, size), content, padding(size)].concat().into()
}

/// `content` has `size` bytes.
pub(super) fn streamed<S: Stream<Item = Result<Bytes>>>(
    path: &str,
    size: u64,
    content: S,
) -> impl Stream<Item = Result<Bytes>> + use<S> {
    stream_of(head(path, size)).chain(content).chain(stream_of(padding(size)))
}
