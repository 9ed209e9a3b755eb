//! Keys and rows as bytes, in an encoding of our own, since redb's may change between its versions.
//!
//! A row is a version byte, its body, and four bytes of checksum over key and body. Unlike a
//! page's checksum it is never worked out afresh, so it shows damage that was copied to a new page.

use dal_core::{Object, Subject};
use jiff::Timestamp;
use serde::{Serialize, de::DeserializeOwned};
use twox_hash::XxHash3_64;
use uuid::Uuid;

const VERSION: u8 = 1;

/// Text, a zero byte and the rest, which sorts as the pair does.
pub(super) fn text_key(text: &str, rest: &[u8]) -> Vec<u8> {
    [text.as_bytes(), &[0], rest].concat()
}

pub(super) fn name_key(object: &Object) -> Vec<u8> {
    text_key(object.name.as_str(), object.id.as_bytes())
}

pub(super) fn member_key(object: &Object) -> Vec<u8> {
    [*object.container.as_bytes(), *object.id.as_bytes()].concat()
}

pub(super) fn subject_key(subject: Subject) -> Vec<u8> {
    match subject {
        Subject::Object(id) => text_key("o", id.as_bytes()),
        Subject::Container(id) => text_key("c", id.as_bytes()),
    }
}

fn checksum(key: &[u8], row: &[u8]) -> [u8; 4] {
    ((XxHash3_64::oneshot(key) ^ XxHash3_64::oneshot(row)) as u32).to_le_bytes()
}

pub(super) fn wrap(key: &[u8], body: &[u8]) -> Vec<u8> {
    let mut row = Vec::with_capacity(body.len() + 5);
    row.push(VERSION);
    row.extend(body);
    row.extend(checksum(key, &row));
    row
}

/// The version and the body of a row that matches its checksum.
fn intact<'a>(key: &[u8], row: &'a [u8]) -> Option<(&'a u8, &'a [u8])> {
    let (row, stated) = row.split_last_chunk()?;
    row.split_first().filter(|_| *stated == checksum(key, row))
}

pub(super) fn is_intact(key: &[u8], row: &[u8]) -> bool {
    intact(key, row).is_some()
}

fn unwrap<'a>(key: &[u8], row: &'a [u8]) -> Option<&'a [u8]> {
    intact(key, row).filter(|(version, _)| **version == VERSION).map(|(_, body)| body)
}

pub(super) fn newer_version(key: &[u8], row: &[u8]) -> Option<u8> {
    intact(key, row).map(|(version, _)| *version).filter(|&version| version > VERSION)
}

pub(super) fn encode_json(key: &[u8], row: &impl Serialize) -> Option<Vec<u8>> {
    Some(wrap(key, &serde_json::to_vec(row).ok()?))
}

pub(super) fn decode_json<T: DeserializeOwned>(key: &[u8], row: &[u8]) -> Option<T> {
    serde_json::from_slice(unwrap(key, row)?).ok()
}

/// The key within its space, and the value.
pub(super) fn decode_value(key: &[u8], row: &[u8]) -> Option<(String, Vec<u8>)> {
    let (_, in_space) = std::str::from_utf8(key).ok()?.split_once('\0')?;
    Some((in_space.into(), unwrap(key, row)?.to_vec()))
}

/// Objects are most of the index, so they are packed, in half the room of their JSON.
pub(super) fn encode_object(object: &Object) -> Option<Vec<u8>> {
    let Object {
        name, size, sha256, container, offset, xxh3, stored, who, modified, tx, meta, ..
    } = object;
    let times = (stored.as_nanosecond(), modified.map(|time| time.as_nanosecond()));
    let fields = (
        name.as_str(),
        size,
        sha256.as_bytes(),
        container.as_bytes(),
        offset,
        xxh3,
        times,
        who,
        tx.map(|tx| *tx.as_bytes()),
        meta,
    );
    Some(wrap(object.id.as_bytes(), &postcard::to_stdvec(&fields).ok()?))
}

pub(super) fn decode_object(key: &[u8], row: &[u8]) -> Option<Object> {
    type Fields = (
        String,
        u64,
        [u8; 32],
        [u8; 16],
        u64,
        u64,
        (i128, Option<i128>),
        String,
        Option<[u8; 16]>,
        dal_core::Metadata,
    );
    let (name, size, sha256, container, offset, xxh3, (stored, modified), who, tx, meta): Fields =
        postcard::from_bytes(unwrap(key, row)?).ok()?;
    let mut object = Object::default();
    (object.id, object.container) =
        (Uuid::from_slice(key).ok()?.into(), Uuid::from_bytes(container).into());
    (object.name, object.size, object.sha256) = (name.try_into().ok()?, size, sha256.into());
    (object.offset, object.xxh3, object.who, object.meta) = (offset, xxh3, who, meta);
    object.stored = Timestamp::from_nanosecond(stored).ok()?;
    object.modified = modified.map(Timestamp::from_nanosecond).transpose().ok()?;
    object.tx = tx.map(|tx| Uuid::from_bytes(tx).into());
    Some(object)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_row_is_told_from_a_damaged_one() {
        let mut newer = vec![VERSION + 1, b'1'];
        newer.extend(checksum(b"key", &newer));
        assert_eq!(decode_json::<u8>(b"key", &newer), None);
        assert_eq!(newer_version(b"key", &newer), Some(VERSION + 1));

        let mut damaged = wrap(b"key", b"1");
        assert_eq!(decode_json(b"key", &damaged), Some(1));
        damaged[0] += 1;
        assert_eq!(decode_json::<u8>(b"key", &damaged), None);
        assert_eq!(newer_version(b"key", &damaged), None);
    }
}
