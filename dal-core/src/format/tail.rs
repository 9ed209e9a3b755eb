//! The tail: the members written at sealing, which describe the container by themselves.
//!
//! Its last member, the seal, lies at a known distance from the end. It holds the SHA-256 of the
//! tag manifest, which holds that of every other member, so each part can be checked alone.

use std::collections::HashMap;
use std::{fmt::Write as _, ops::Range};

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::cursor::File;
use super::member::{self, END_MARKER, Header, SECTOR, padded};
use super::record::{self, Record, Table};
use super::{VERSION, frame, object};
use crate::{ContainerId, Digest, Error, Object, Result, StoreId};

/// The first member of a tail.
pub(crate) const CONTENTS: &str = "dal/contents.jsonl";
const RECORDS: &str = "dal/records.jsonl";
const TAG_MANIFEST: &str = "tagmanifest-sha256.txt";
pub(crate) const SEAL: &str = "dal/seal.jsonl";

/// The limit on a container's journal keeps every tail far below this.
pub(crate) const MAX_LENGTH: u64 = 512 << 20;

/// The seal's content takes one or two sectors before the end marker.
const SEAL_REACH: u64 = 2 * SECTOR + END_MARKER;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Seal {
    pub(crate) sealed: Timestamp,
    /// The container that the same node sealed before this one.
    pub(crate) previous: Option<ContainerId>,
    /// Where the tail starts.
    pub(crate) tail: u64,
    /// Where the tag manifest's content lies.
    pub(crate) tags: Range<u64>,
    pub(crate) tags_sha256: Digest,
}

/// A tail that was read and found intact.
pub(crate) struct Tail {
    pub(crate) seal: Seal,
    pub(crate) table: Table,
    /// The length of the whole container.
    pub(crate) size: u64,
}

/// What a new tail is made from.
pub(crate) struct Draft<'a> {
    pub(crate) container: ContainerId,
    pub(crate) offset: u64,
    pub(crate) sealed: Timestamp,
    pub(crate) previous: Option<ContainerId>,
    pub(crate) objects: &'a [Object],
    /// The origin first.
    pub(crate) records: Vec<Record>,
    /// The path and SHA-256 of each file outside `data/` so far.
    pub(crate) tags: Vec<(String, Digest)>,
}

impl Draft<'_> {
    /// The tail's bytes, up to the end of the container.
    pub(crate) fn encode(self) -> (Seal, Vec<Bytes>) {
        let Self { container, offset, sealed, previous, objects, records, mut tags } = self;
        let store = match records.first() {
            Some(Record::Origin(origin)) => origin.store,
            _ => StoreId::default(),
        };
        let payload = objects.iter().map(|object| (format!("data/{}", object.id), object.sha256));

        let mut chunks = Vec::new();
        for (path, content) in [
            (CONTENTS, Bytes::from(contents(objects))),
            (RECORDS, record::encode(&records).into()),
            ("dal/names.txt", names(objects).into()),
            ("manifest-sha256.txt", manifest(payload).into()),
            ("bag-info.txt", bag_info(store, container, sealed, objects).into()),
        ] {
            tags.push((path.into(), Digest::of(&content)));
            chunks.extend(member::file(container, path, sealed, content));
        }

        let tag_manifest = Bytes::from(manifest(tags));
        let start = offset + super::length(&chunks) + SECTOR;
        let (tags, tags_sha256) =
            (start..start + tag_manifest.len() as u64, Digest::of(&tag_manifest));
        chunks.extend(member::file(container, TAG_MANIFEST, sealed, tag_manifest));

        let (seal, mut line) =
            (Seal { sealed, previous, tail: offset, tags, tags_sha256 }, Vec::new());
        record::push_line(&mut line, &seal);
        let frame = frame::encode(
            frame::Place::seal(container, offset + super::length(&chunks) + SECTOR),
            &line,
        );
        chunks.extend(member::file(container, SEAL, sealed, frame));
        chunks.push(member::end_marker());
        (seal, chunks)
    }
}

fn contents(objects: &[Object]) -> Vec<u8> {
    let mut lines = Vec::new();
    objects.iter().for_each(|object| record::push_line(&mut lines, object));
    lines
}

/// Paths in the form that `printf %b` reads, for the recipe in `README.txt`.
fn names(objects: &[Object]) -> String {
    let mut lines = String::new();
    for object in objects {
        let _ = write!(lines, "{} ", object.id);
        for byte in object.name.to_relative_path().unwrap_or_else(|| object.id.to_string().into()) {
            match byte.is_ascii_graphic() && byte != b'\\' {
                true => lines.push(byte.into()),
                false => drop(write!(lines, "\\0{byte:03o}")),
            }
        }
        lines.push('\n');
    }
    lines
}

fn manifest(files: impl IntoIterator<Item = (String, Digest)>) -> String {
    files.into_iter().fold(String::new(), |mut lines, (path, sha256)| {
        let _ = writeln!(lines, "{sha256}  {path}");
        lines
    })
}

fn bag_info(
    store: StoreId,
    container: ContainerId,
    sealed: Timestamp,
    objects: &[Object],
) -> String {
    let bytes: u64 = objects.iter().map(|object| object.size).sum();
    let (date, count) = (sealed.strftime("%Y-%m-%d"), objects.len());
    format!(
        "Bagging-Date: {date}\nPayload-Oxum: {bytes}.{count}\nExternal-Identifier: {container}\n\
         Bag-Group-Identifier: {store}\nDAL-Format-Version: {VERSION}\n"
    )
}

fn damaged(container: ContainerId) -> Error {
    Error::corrupt(format!("the tail of container {container} is damaged"))
}

impl Seal {
    /// Reads the seal of a container that is `size` bytes long.
    pub(crate) async fn read(container: ContainerId, file: &File, size: u64) -> Result<Self> {
        let start = size.saturating_sub(SEAL_REACH);
        Self::find(container, start, &file.bytes(start..size).await?)
    }

    /// Finds the seal in a container's last `bytes`, which start at `offset`.
    fn find(container: ContainerId, offset: u64, bytes: &Bytes) -> Result<Self> {
        for reach in [SEAL_REACH, SEAL_REACH - SECTOR] {
            let Some(at) = bytes.len().checked_sub(reach as usize) else { continue };
            let body = frame::decode(
                frame::Place::seal(container, offset + at as u64),
                &bytes.slice(at..),
            )?;
            let seal = body.and_then(|body| serde_json::from_slice::<Self>(&body).ok());
            let end = offset + bytes.len() as u64;
            let in_order = |seal: &Self| {
                [end.saturating_sub(MAX_LENGTH), seal.tail, seal.tags.start, seal.tags.end, end]
                    .is_sorted()
            };
            if let Some(seal) = seal.filter(in_order) {
                return Ok(seal);
            }
        }
        Err(damaged(container))
    }

    /// The SHA-256 of each file outside `data/`, if `tag_manifest` is intact.
    pub(crate) fn digests(&self, tag_manifest: &[u8]) -> Option<HashMap<String, Digest>> {
        let text = std::str::from_utf8(tag_manifest).ok()?;
        let listed = text.lines().filter_map(|line| {
            let (sha256, path) = line.split_once("  ")?;
            Some((path.to_owned(), sha256.parse().ok()?))
        });
        let all = listed.chain([(TAG_MANIFEST.into(), self.tags_sha256)]);
        (Digest::of(tag_manifest) == self.tags_sha256).then(|| all.collect())
    }
}

impl Tail {
    /// Reads the tail of a container that is `size` bytes long, in two ranged reads.
    pub(crate) async fn read(container: ContainerId, file: &File, size: u64) -> Result<Self> {
        let start = Seal::read(container, file, size).await?.tail;
        Self::parse(container, start, &file.bytes(start..size).await?)
    }

    /// Reads a cold tier's sidecar, whose own seal says where in the container it belongs.
    pub(crate) async fn read_sidecar(
        container: ContainerId,
        file: &File,
        size: u64,
    ) -> Result<Self> {
        let bytes = file.bytes(0..MAX_LENGTH).await?;
        Self::parse(container, size.saturating_sub(bytes.len() as u64), &bytes)
    }

    /// Parses a whole tail that starts at `offset`. It is intact only if its every byte is.
    pub(crate) fn parse(container: ContainerId, offset: u64, bytes: &Bytes) -> Result<Self> {
        let seal = Seal::find(container, offset, bytes)?;
        let table = Self::table(container, &seal, bytes).filter(|_| seal.tail == offset);
        let size = offset + bytes.len() as u64;
        Ok(Self { table: table.ok_or_else(|| damaged(container))?, seal, size })
    }

    fn table(container: ContainerId, seal: &Seal, bytes: &[u8]) -> Option<Table> {
        let tags = (seal.tags.start - seal.tail) as usize..(seal.tags.end - seal.tail) as usize;
        let digests = seal.digests(bytes.get(tags)?)?;
        let mut table = Table::default();
        let mut rest = bytes.strip_suffix(&member::end_marker()[..])?;
        while !rest.is_empty() {
            let header = Header::parse(container, rest)?;
            let (member, next) = rest.split_at_checked((SECTOR + padded(header.size)) as usize)?;
            let (content, padding) = member[SECTOR as usize..].split_at(header.size as usize);
            let matches =
                header.path == SEAL || digests.get(&header.path) == Some(&Digest::of(content));
            if !matches || padding != member::padding(header.size) {
                return None;
            }
            match header.path.as_str() {
                CONTENTS => {
                    let parse =
                        |line| serde_json::from_slice(line).ok().filter(object::is_possible);
                    table.objects = record::lines(content).map(parse).collect::<Option<_>>()?;
                }
                RECORDS => record::decode(content).for_each(|record| table.add(record)),
                _ => {}
            }
            rest = next;
        }
        Some(table)
    }
}
