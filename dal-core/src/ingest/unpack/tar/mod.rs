//! Reading v7, ustar, GNU and pax tars.
//!
//! The `tar` crate parses the headers. Its own walk is not used, since that takes an archive cut at a
//! member's boundary for whole, and misreads sparse members and pax paths with a newline.

mod end;
mod member;
mod records;
mod sparse;

use std::io::{self, Read};

use records::Records;
use tar::Header;

use super::{Sink, broken};
use crate::ingest::ledger::{Part, Tally};
use crate::{Error, Result};

const SECTOR: usize = 512;

pub(super) fn is_header(bytes: &[u8]) -> bool {
    let Some(sector) = bytes.get(..SECTOR) else { return false };
    // Old programs summed signed bytes.
    let sum = |value: fn(u8) -> i64| {
        sector
            .iter()
            .enumerate()
            .map(|(at, &byte)| if (148..156).contains(&at) { 32 } else { value(byte) })
            .sum::<i64>()
    };
    let stated = Header::from_byte_slice(sector).cksum().map(i64::from);
    stated.is_ok_and(|stated| {
        stated == sum(i64::from) || stated == sum(|byte| byte.cast_signed().into())
    })
}

/// Puts the members in the sink, and gives the account of every byte that `archive` had.
pub(super) fn read(archive: impl Read, sink: &mut Sink) -> Result<Tally> {
    let mut tar = Tar { input: archive.take(u64::MAX), tally: Tally::of("tar"), sink };
    tar.read_members()?;
    let size = tar.position();
    tar.tally.balanced(size)
}

struct Tar<'a, R> {
    /// Its limit counts the bytes that were read.
    input: io::Take<R>,
    tally: Tally,
    sink: &'a mut Sink,
}

impl<R: Read> Tar<'_, R> {
    fn position(&self) -> u64 {
        u64::MAX - self.input.limit()
    }

    /// So many bytes, or fewer if the tar ends.
    fn up_to(&mut self, length: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(SECTOR);
        (&mut self.input).take(length).read_to_end(&mut bytes).map_err(broken)?;
        Ok(bytes)
    }

    /// So many bytes that describe a member.
    fn description(&mut self, length: u64) -> Result<Vec<u8>> {
        self.sink.budget.spend(0, length)?;
        self.tally.add(Part::Headers, length);
        Some(self.up_to(length)?).filter(|bytes| bytes.len() as u64 == length).ok_or_else(cut_short)
    }

    fn read_members(&mut self) -> Result<()> {
        let (mut global, mut own) = (Records::default(), None::<Records>);
        loop {
            let sector = self.up_to(SECTOR as u64)?;
            let is_zeros = sector.iter().all(|&byte| byte == 0);
            if is_zeros && own.is_none() {
                self.tally.add(Part::Padding, sector.len() as u64);
                self.sink.ledger.is_open_ended = sector.len() < SECTOR;
                return self.read_past_end();
            }
            if !is_header(&sector) {
                return Err(if sector.len() < SECTOR { cut_short() } else { self.damaged() });
            }
            self.tally.add(Part::Headers, SECTOR as u64);
            let header = Header::from_byte_slice(&sector);
            match header.entry_type().as_byte() {
                b'g' => self.read_records(header, &mut global)?,
                b'x' | b'X' | b'L' | b'K' => {
                    self.read_records(header, own.get_or_insert_default())?
                }
                _ => self.read_member(header, &own.take().unwrap_or_default(), &global)?,
            }
            let filling = self.up_to(self.position().wrapping_neg() % SECTOR as u64)?;
            self.tally.add(Part::Padding, filling.len() as u64);
        }
    }

    fn damaged(&self) -> Error {
        let position = self.position();
        Error::invalid(format!(
            "the submission is damaged: the tar's header before byte {position} is not valid"
        ))
    }
}

fn cut_short() -> Error {
    Error::invalid("the submission is cut short")
}
