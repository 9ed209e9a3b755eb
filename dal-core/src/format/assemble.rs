//! Putting a sealed container together again from copies that are each damaged somewhere.
//!
//! Every byte of a container is covered by some checksum, or follows from its objects' rows. So
//! each piece can be taken from a copy where it is intact. The caller proves the whole by its SHA-256.

use std::collections::HashMap;

use bytes::Bytes;
use futures::Stream;

use super::cursor::{File, Seeker, filled};
use super::frame::{self, Place};
use super::member::{self, END_MARKER, Header, SECTOR, padded};
use super::object::{self, BLOCK, BlockTable, TABLE_LINE};
use super::tail::{self, Seal};
use crate::{ContainerId, Digest, Hasher, Object, Result};

/// The most mixes of sectors that are tried for one piece, of all its copies or of two.
const MAX_MIXES: usize = 256;

/// Lines of a block table that are read at once.
const TABLE_STRETCH: u64 = 4096;

/// The best container of `size` bytes that `copies` give. `objects` are in order of offset.
///
/// Where no copy has a piece intact, it gives the damaged bytes of the one with the fewest zeros.
pub(crate) fn assemble(
    container: ContainerId,
    size: u64,
    objects: &[Object],
    copies: Vec<File>,
) -> impl Stream<Item = Result<Bytes>> + Send {
    async_stream::try_stream! {
        let digests = digests(container, size, &copies).await;
        let mut sources = Sources::new(copies);
        let (mut position, end) = (0, size.saturating_sub(END_MARKER));
        for object in objects.iter().filter(|object| !object.is_loose()).map(Some).chain([None]) {
            let start = object.map_or(end, |object| object::extent(object).start);
            while position < start {
                let piece = sources.member(container, position..start, &digests).await;
                position += piece.len() as u64;
                yield piece;
            }
            let Some(object) = object else { break };
            yield object::head(object);
            let mut table = BlockTable::new(object.id);
            for number in 0..object::block_count(object.size) {
                let block = sources.block(object, number).await;
                table.push(&block);
                yield block;
            }
            // A table computed from wrong bytes would vouch for them.
            let (xxh3, table) = table.finish();
            let table = if xxh3 == object.xxh3 { table } else { sources.table(object).await };
            for chunk in object::foot(object, table) {
                yield chunk;
            }
            position = object::extent(object).end;
        }
        yield member::end_marker();
    }
}

/// Whether `copies` together have the object intact.
pub(crate) async fn has_in_pieces(object: &Object, copies: Vec<File>) -> bool {
    let (mut sources, mut hasher) = (Sources::new(copies), Hasher::default());
    for number in 0..object::block_count(object.size) {
        hasher.update(&sources.block(object, number).await);
    }
    hasher.finish() == object.sha256
}

/// The tag manifest, from whichever copies have the seal and the manifest intact.
async fn digests(container: ContainerId, size: u64, copies: &[File]) -> HashMap<String, Digest> {
    for copy in copies {
        let Ok(seal) = Seal::read(container, copy, size).await else { continue };
        for copy in copies {
            let manifest = copy.bytes(seal.tags.clone()).await;
            if let Some(digests) = manifest.ok().and_then(|bytes| seal.digests(&bytes)) {
                return digests;
            }
        }
    }
    HashMap::new()
}

struct Sources {
    copies: Vec<File>,
    readers: Vec<Seeker>,
    /// Each copy's version of the part of the block table that is in use.
    stretches: Vec<Bytes>,
}

impl Sources {
    fn new(copies: Vec<File>) -> Self {
        let readers = copies.iter().cloned().map(Seeker::new).collect();
        Self { copies, readers, stretches: Vec::new() }
    }

    /// The piece from the first copy, or mix of copies, that passes `intact`.
    async fn choose(&mut self, offset: u64, length: u64, intact: impl Fn(&Bytes) -> bool) -> Bytes {
        let mut rejected = Vec::new();
        for reader in &mut self.readers {
            let Ok(piece) = reader.read(offset, length).await else { continue };
            match piece.len() as u64 == length {
                true if intact(&piece) => return piece,
                true => rejected.push(piece),
                false => rejected.push(filled(piece, length)),
            }
        }
        let all: Vec<_> = rejected.iter().collect();
        let pairs = (1..all.len()).flat_map(|later| (0..later).map(move |first| (first, later)));
        let pairs = pairs.map(|(first, later)| vec![all[first], all[later]]);
        let mixed =
            [all.clone()].into_iter().chain(pairs).find_map(|group| mixes(&group).find(&intact));
        let zeros = |piece: &Bytes| piece.iter().filter(|&&byte| byte == 0).count();
        let best = mixed.or_else(|| rejected.into_iter().min_by_key(zeros));
        best.unwrap_or_else(|| vec![0; length as usize].into())
    }

    /// The member at the start of `room` that belongs to no object, or one sector if its header is lost.
    async fn member(
        &mut self,
        container: ContainerId,
        room: std::ops::Range<u64>,
        digests: &HashMap<String, Digest>,
    ) -> Bytes {
        let sector = self
            .choose(room.start, SECTOR, |sector| Header::parse(container, sector).is_some())
            .await;
        let at = room.start + SECTOR;
        let fits = |header: &Header| {
            header.size <= tail::MAX_LENGTH && at + padded(header.size) <= room.end
        };
        let Some(header) = Header::parse(container, &sector).filter(fits) else { return sector };
        let framed = |place, content: &Bytes| matches!(frame::decode(place, content), Ok(Some(_)));
        let intact = |content: &Bytes| match digests.get(&header.path) {
            Some(sha256) => Digest::of(content) == *sha256,
            None => {
                content.is_empty()
                    || framed(
                        if header.path == tail::SEAL {
                            Place::seal(container, at)
                        } else {
                            Place::journal(container, at)
                        },
                        content,
                    )
            }
        };
        let content = self.choose(at, header.size, intact).await;
        [sector, content, member::padding(header.size)].concat().into()
    }

    /// Each copy's version of the block table, from the line of block `first`.
    async fn table_stretches(&self, object: &Object, first: u64) -> Vec<Bytes> {
        let start = object::table_offset(object) + first * TABLE_LINE;
        let mut stretches = Vec::new();
        for copy in self.copies.iter().filter(|_| object::has_table(object.size)) {
            stretches.extend(copy.bytes(start..start + TABLE_STRETCH * TABLE_LINE).await);
        }
        stretches
    }

    /// An object's block table from a copy that has it intact, or else a blank one.
    async fn table(&mut self, object: &Object) -> Bytes {
        let intact = |table: &Bytes| object::is_table_of(object, table);
        let length = object::table_length(object.size);
        let table = self.choose(object::table_offset(object), length, intact).await;
        if intact(&table) { table } else { vec![0; table.len()].into() }
    }

    /// An object's blocks must be asked for in order.
    async fn block(&mut self, object: &Object, number: u64) -> Bytes {
        if number.is_multiple_of(TABLE_STRETCH) {
            self.stretches = self.table_stretches(object, number).await;
        }
        let line = number % TABLE_STRETCH;
        let listed = self.stretches.iter().filter_map(|table| object::table_entry(table, line));
        let checksums: Vec<u64> = listed.chain([object.xxh3]).collect();
        let intact =
            |block: &Bytes| checksums.contains(&object::block_checksum(object.id, number, block));
        self.choose(
            object.offset + number * BLOCK,
            object::block_length(object.size, number),
            intact,
        )
        .await
    }
}

/// Every way to take each sector from one of these pieces of one length, if there are few.
fn mixes<'a>(pieces: &[&'a Bytes]) -> impl Iterator<Item = Bytes> + use<'a> {
    let first = pieces.first().map_or(&[][..], |first| &first[..]);
    let versions = |start: usize| {
        let end = first.len().min(start + SECTOR as usize);
        let mut versions: Vec<_> = pieces.iter().map(|piece| &piece[start..end]).collect();
        versions.sort_unstable();
        versions.dedup();
        (versions.len() > 1).then_some((start, versions))
    };
    let differing: Vec<_> =
        (0..first.len()).step_by(SECTOR as usize).filter_map(versions).collect();
    let ways =
        differing.iter().fold(1usize, |ways, (_, versions)| ways.saturating_mul(versions.len()));
    (0..if (2..=MAX_MIXES).contains(&ways) { ways } else { 0 }).map(move |mut way| {
        let mut mix = first.to_vec();
        for (start, versions) in &differing {
            let version = versions[way % versions.len()];
            mix[*start..][..version.len()].copy_from_slice(version);
            way /= versions.len();
        }
        mix.into()
    })
}
