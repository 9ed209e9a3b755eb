//! Members that leave out their holes, in GNU's own format and in the three that it has for pax.

use std::io::{self, Read};

use tar::{GnuExtSparseHeader, GnuSparseHeader, Header};

use super::super::paths::shown;
use super::super::sink::Member;
use super::records::{Records, SPARSE_MAP};
use super::{SECTOR, Tar};
use crate::{Error, Result};

const MAX_PIECES: usize = 1 << 20;

/// Where a file has bytes of its own.
pub(super) struct Map {
    /// The start and the end of each, in order.
    pieces: Vec<(u64, u64)>,
    size: u64,
}

impl Map {
    /// `numbers` are each piece's offset and length. `None` unless they fit the file and what is `stored`.
    fn new(numbers: &[u64], size: u64, stored: u64) -> Option<Self> {
        let ((pairs, []), mut pieces, mut reached) = (numbers.as_chunks(), Vec::new(), 0) else {
            return None;
        };
        for &[start, length] in pairs.iter().filter(|[_, length]| *length > 0) {
            reached = start.checked_add(length).filter(|&end| start >= reached && end <= size)?;
            pieces.push((start, reached));
        }
        Some(Self { pieces, size }).filter(|map| map.stored() == stored)
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    pub(super) fn stored(&self) -> u64 {
        self.pieces.iter().map(|(start, end)| end - start).sum()
    }

    /// The whole file, from its stored pieces.
    pub(super) fn fill<R: Read>(&self, stored: R) -> impl Read {
        Filled { stored, pieces: &self.pieces, size: self.size, at: 0 }
    }
}

struct Filled<'a, R> {
    stored: R,
    /// Those that are still to come.
    pieces: &'a [(u64, u64)],
    size: u64,
    at: u64,
}

impl<R: Read> Read for Filled<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (start, end) = self.pieces.first().copied().unwrap_or((self.size, self.size));
        let is_hole = self.at < start;
        let most = (if is_hole { start } else { end } - self.at).min(buffer.len() as u64) as usize;
        let length = match is_hole {
            true => io::repeat(0).read(&mut buffer[..most])?,
            false => self.stored.read(&mut buffer[..most])?,
        };
        self.at += length as u64;
        if self.at == end {
            self.pieces.split_off_first();
        }
        Ok(length)
    }
}

impl<R: Read> Tar<'_, R> {
    /// `None` for a member that is not sparse. `stated` is the length that its header gives.
    pub(super) fn sparse_map(
        &mut self,
        header: &Header,
        own: &Records,
        stated: u64,
        member: &Member,
    ) -> Result<Option<Map>> {
        let refuse = |fault: &str| {
            Error::invalid(format!("the sparse member {} {fault}", shown(&member.path)))
        };
        let in_records =
            || own.text("GNU.sparse.realsize").or(own.text("GNU.sparse.size"))?.parse().ok();
        let (numbers, size, stored) = if header.entry_type().is_gnu_sparse() {
            (
                self.map_in_headers(header)?,
                header.as_gnu().and_then(|gnu| gnu.real_size().ok()),
                Some(stated),
            )
        } else if own.text("GNU.sparse.major") == Some("1") {
            let before = self.position();
            (self.map_before_content()?, in_records(), stated.checked_sub(self.position() - before))
        } else if own.keys().any(|key| key.starts_with("GNU.sparse.")) {
            let listed = own.text(SPARSE_MAP).unwrap_or_default().split_terminator(',');
            (
                listed.take(2 * MAX_PIECES + 1).map(|number| number.parse().ok()).collect(),
                in_records(),
                Some(stated),
            )
        } else if own.get("SUN.holesdata").is_some() {
            return Err(refuse("is in Solaris's format, which is not read: pack it with GNU tar"));
        } else {
            return Ok(None);
        };
        if numbers.as_ref().is_some_and(|numbers: &Vec<_>| numbers.len() > 2 * MAX_PIECES) {
            return Err(refuse(&format!(
                "is past the limit of {MAX_PIECES} pieces: pack it without --sparse"
            )));
        }
        let map = (|| Map::new(&numbers?, size?, stored?))();
        map.map(Some).ok_or_else(|| refuse("is damaged: its map does not fit its bytes"))
    }

    /// `None` if it is no list of numbers. It stops once that is past the limit.
    fn map_in_headers(&mut self, header: &Header) -> Result<Option<Vec<u64>>> {
        let Some(gnu) = header.as_gnu() else { return Ok(None) };
        let mut numbers = Vec::new();
        let mut add = |pieces: &[GnuSparseHeader]| {
            let used = pieces.iter().filter(|piece| !piece.is_empty());
            numbers.extend(used.flat_map(|piece| [piece.offset().ok(), piece.length().ok()]));
            numbers.len() <= 2 * MAX_PIECES
        };
        let mut goes_on = add(&gnu.sparse) && gnu.is_extended();
        while goes_on {
            let mut more = GnuExtSparseHeader::new();
            more.as_mut_bytes().copy_from_slice(&self.description(SECTOR as u64)?);
            goes_on = add(more.sparse()) && more.is_extended();
        }
        Ok(numbers.into_iter().collect())
    }

    /// The same for lines of digits, of which the first is the count of pieces.
    fn map_before_content(&mut self) -> Result<Option<Vec<u64>>> {
        let (mut count, mut numbers, mut line) = (None::<u64>, Vec::new(), String::new());
        loop {
            for byte in self.description(SECTOR as u64)? {
                if byte != b'\n' && line.len() < 20 {
                    line.push(byte.into());
                    continue;
                }
                let Ok(number) = std::mem::take(&mut line).parse() else { return Ok(None) };
                match count {
                    None => count = Some(number),
                    Some(_) => numbers.push(number),
                }
                let wanted = count.unwrap_or(0).saturating_mul(2);
                if numbers.len() as u64 == wanted || numbers.len() > 2 * MAX_PIECES {
                    return Ok(Some(numbers));
                }
            }
        }
    }
}
