//! Reading zips, also as Windows, macOS and old programs make them.
//!
//! The `zip` crate is not used, since it trusts the stated count of members, and cannot say which
//! bytes no member has. Here the members, in the order that they lie in, must cover the file.

mod directory;
mod entry;
mod extra;

use std::io::{BufRead, Read, Seek, SeekFrom};

use directory::Directory;
use entry::Entry;
use flate2::CrcReader;

use super::budget::Budget;
use super::compressed::skip_blanks;
use super::paths::{not_a_file, shown};
use super::sink::Member;
use super::{Sink, broken};
use crate::ingest::ledger::{Part, Tally};
use crate::{Error, Result};

const LOCAL_HEADER: &[u8] = b"PK\x03\x04";
const DESCRIPTOR: &[u8] = b"PK\x07\x08";
pub(super) const SPLIT_MARK: &[u8] = DESCRIPTOR;

/// Without Zip64, a size or an offset starts again at 0 after this.
const WRAP: u64 = 1 << 32;

/// Deflate makes nothing smaller by more than this factor.
const BEST_RATIO: u64 = 1032;

pub(super) fn split() -> Error {
    Error::invalid("the submission is one part of a split zip: join the parts, as `zip -s 0` does")
}

fn damaged(fault: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the submission is damaged or cut short: {fault}"))
}

/// The number of its disk, if the file ends as a zip does.
fn last_disk(file: &mut (impl Read + Seek)) -> Option<u64> {
    let mut end = [0; 22];
    file.seek(SeekFrom::End(-22)).and_then(|_| file.read_exact(&mut end)).ok()?;
    end.starts_with(directory::END).then(|| number(&end, 4, 2))
}

pub(super) fn is_last_part(file: &mut (impl Read + Seek)) -> bool {
    last_disk(file).is_some_and(|disk| !matches!(disk, 0 | 0xFFFF))
}

/// A zip that was to be split may have fitted into one part.
pub(super) fn is_only_part(file: &mut (impl Read + Seek)) -> bool {
    last_disk(file) == Some(0)
}

/// The members' names, as they are stated.
pub(super) fn names(file: &mut (impl Read + Seek), budget: &Budget) -> Result<Vec<Vec<u8>>> {
    Ok(Directory::read(file, budget)?.entries.into_iter().map(|entry| entry.name).collect())
}

/// A number of `length` bytes, or 0 if there are not so many.
fn number(bytes: &[u8], at: usize, length: usize) -> u64 {
    let field = bytes.get(at..at + length).unwrap_or_default();
    field.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

/// So many bytes from there, or fewer if the file ends.
fn bytes_at(file: &mut (impl Read + Seek), at: u64, length: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    go_to(file, at)?;
    file.take(length).read_to_end(&mut bytes).map_err(broken)?;
    Ok(bytes)
}

/// A short step keeps what the reader has in its buffer.
fn go_to(file: &mut impl Seek, at: u64) -> Result<()> {
    let from = file.stream_position().map_err(broken)?;
    file.seek_relative(at.wrapping_sub(from).cast_signed()).map_err(broken)
}

/// Puts the members in the sink, and gives the account of every byte of the file.
pub(super) fn read(mut file: impl BufRead + Seek, sink: &mut Sink) -> Result<Tally> {
    let mut directory = Directory::read(&mut file, &sink.budget)?;
    directory.entries.iter().try_for_each(Entry::require_readable)?;
    let total = directory.entries.iter().fold(0u64, |sum, entry| sum.saturating_add(entry.size));
    sink.budget.expect(directory.entries.len(), total)?;
    directory.tell(&mut sink.ledger);

    let mut entries = std::mem::take(&mut directory.entries);
    // Offsets that wrap give no order, and then the directory's is that of the file.
    let may_wrap = directory.start >= WRAP && entries.iter().all(|entry| entry.offset < WRAP);
    if !may_wrap {
        entries.sort_by_key(|entry| entry.offset);
    }
    let mut zip = Zip { file, sink, tally: Tally::of("zip"), directory, may_wrap };
    let first = bytes_at(&mut zip.file, 0, 4)?;
    let marker = if first == b"PK00" || first == SPLIT_MARK { 4 } else { 0 };
    zip.tally.add(Part::Headers, marker);
    let mut at = zip.place_of(entries.first(), marker)?;
    zip.read_gap(marker, at)?;
    for (number, entry) in entries.iter().enumerate() {
        at = zip.read_member(entry, at, entries.get(number + 1))?;
    }
    let Directory { start, end, file_size, .. } = zip.directory;
    zip.tally.add(Part::Headers, end - start);
    zip.read_gap(end, file_size)?;
    zip.tally.balanced(file_size)
}

struct Zip<'a, R> {
    file: R,
    sink: &'a mut Sink,
    tally: Tally,
    directory: Directory,
    may_wrap: bool,
}

impl<R: BufRead + Seek> Zip<'_, R> {
    /// Where a member starts, or with none the directory. That must not be before `earliest`.
    fn place_of(&mut self, entry: Option<&Entry>, earliest: u64) -> Result<u64> {
        let last = self.directory.start;
        let mut at = entry.map_or(last, |entry| entry.offset.saturating_add(self.directory.shift));
        while self.may_wrap
            && at < last
            && (at < earliest || bytes_at(&mut self.file, at, 4)? != LOCAL_HEADER)
        {
            at += WRAP;
        }
        match (earliest..=last).contains(&at) {
            true => Ok(at),
            false => Err(damaged("the zip's members overlap, or lie outside it")),
        }
    }

    /// Gives where the `next` one starts.
    fn read_member(&mut self, entry: &Entry, at: u64, next: Option<&Entry>) -> Result<u64> {
        let fixed = bytes_at(&mut self.file, at, 30)?;
        if !fixed.starts_with(LOCAL_HEADER) {
            return Err(damaged(format_args!(
                "{} is not where the zip's directory says",
                shown(&entry.name)
            )));
        }
        let (name_length, extra_length) = (number(&fixed, 26, 2), number(&fixed, 28, 2));
        let name = bytes_at(&mut self.file, at + 30, name_length)?;
        let extra = bytes_at(&mut self.file, at + 30 + name_length, extra_length)?;
        let unslashed = |name: &[u8]| {
            name.iter().filter(|byte| !b"/\\".contains(byte)).copied().collect::<Vec<_>>()
        };
        if unslashed(&name) != unslashed(&entry.name) {
            self.sink
                .ledger
                .doubt("the zip's directory and its members' own headers differ in some names");
        }
        let start = at + 30 + name_length + extra_length;
        let next = self.place_of(next, start.saturating_add(entry.packed))?;
        let wrapped = if entry.is_zip64 { 0 } else { (next - start - entry.packed) / WRAP * WRAP };
        let packed = entry.packed + wrapped;

        let member = entry.member(&extra, self.sink)?;
        if entry.is_symlink() {
            return Err(not_a_file(&member.path, "a symlink"));
        }
        let unread = if entry.size == 0 && entry.is_folder(&member) {
            self.sink.add_folder(&member)?;
            // Some programs compress the nothing that a folder has.
            if packed <= 64 { 0 } else { packed }
        } else {
            go_to(&mut self.file, start)?;
            self.read_content(entry, &member, packed)?
        };
        self.tally.add(Part::Headers, start - at);
        self.tally.add(Part::Content, packed - unread);
        self.tally.add(Part::Unexplained, unread);

        let end = start + packed;
        let descriptor = self.descriptor_length(entry, end, next - end)?;
        self.tally.add(Part::Headers, descriptor);
        self.read_gap(end + descriptor, next).map(|()| next)
    }

    /// Gives how many of the `packed` bytes follow the end of their stream.
    fn read_content(&mut self, entry: &Entry, member: &Member, packed: u64) -> Result<u64> {
        let may_have_wrapped = !entry.is_zip64 && packed.saturating_mul(BEST_RATIO) >= WRAP;
        let most = if may_have_wrapped { u64::MAX } else { entry.size.saturating_add(1) };
        let mut stored = (&mut self.file).take(packed);
        let mut content = CrcReader::new(entry.decoder(&mut stored, packed).take(most));
        let size = self.sink.add_stream(member, entry.size, &mut content)?;
        let crc = content.crc().sum();
        drop(content);
        if size != entry.size && (entry.is_zip64 || size % WRAP != entry.size) {
            return Err(damaged(format_args!(
                "{} does not have its {} bytes",
                shown(&member.path),
                entry.size
            )));
        }
        if crc != entry.crc {
            return Err(damaged(format_args!(
                "{} does not have the CRC that the zip states",
                shown(&member.path)
            )));
        }
        Ok(stored.limit())
    }

    /// Of the CRC and the sizes that a program puts after the content when it cannot seek.
    fn descriptor_length(&mut self, entry: &Entry, at: u64, room: u64) -> Result<u64> {
        let bytes = bytes_at(&mut self.file, at, room.min(8))?;
        let mark = if bytes.starts_with(DESCRIPTOR) { 4 } else { 0 };
        Ok(match room - mark as u64 {
            _ if number(&bytes, mark, 4) != u64::from(entry.crc) => 0,
            ..12 => 0,
            20 => room,
            _ => mark as u64 + 12,
        })
    }

    /// Accounts for bytes that neither a member nor the directory has.
    fn read_gap(&mut self, from: u64, to: u64) -> Result<()> {
        if from == to {
            return Ok(());
        }
        let first = bytes_at(&mut self.file, from, (to - from).min(300))?;
        if let Some(at) = first.windows(4).take(32).position(|mark| mark == LOCAL_HEADER) {
            let name = first.get(at + 30..).unwrap_or_default();
            let name = &name[..name.len().min(number(&first, at + 26, 2) as usize)];
            return Err(damaged(format_args!(
                "the zip holds {}, which its directory does not list. `--packaging binary` keeps it as it is",
                shown(name)
            )));
        }
        go_to(&mut self.file, from)?;
        let padding = skip_blanks(&mut (&mut self.file).take(to - from)).map_err(broken)?;
        self.tally.add(Part::Padding, padding);
        self.tally.add(Part::Unexplained, to - from - padding);
        Ok(())
    }
}
