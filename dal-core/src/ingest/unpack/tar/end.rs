//! What follows a tar's first closing block.

use std::io::Read;

use tar::Header;

use super::super::compressed::is_blank;
use super::{SECTOR, Tar, is_header};
use crate::ingest::ledger::Part;
use crate::{Error, Result};

/// A tar is written in records of this length, and some programs fill the last from an old buffer.
const RECORD: u64 = 20 * SECTOR as u64;

impl<R: Read> Tar<'_, R> {
    /// Reads to the very end, which is also where a compressor's checksum is.
    pub(super) fn read_past_end(&mut self) -> Result<()> {
        let last_record_ends = (self.position() + SECTOR as u64).next_multiple_of(RECORD);
        // Within what looks like members: the sectors until the next header.
        let (mut to_next_header, mut has_second_tar) = (None::<u64>, false);
        loop {
            let sector = self.up_to(SECTOR as u64)?;
            if sector.is_empty() || has_second_tar && self.position() > last_record_ends {
                break;
            }
            self.sink.budget.spend(0, sector.len() as u64)?;
            let is_padding = sector.iter().all(is_blank);
            self.tally.add(
                if is_padding { Part::Padding } else { Part::Unexplained },
                sector.len() as u64,
            );
            has_second_tar |= is_padding && to_next_header == Some(0);
            to_next_header = match to_next_header {
                Some(left @ 1..) => Some(left - 1),
                _ if !is_padding && is_header(&sector) => {
                    sectors_of(Header::from_byte_slice(&sector))
                }
                _ => None,
            };
        }
        match has_second_tar && self.position() != last_record_ends {
            true => Err(Error::invalid(
                "the submission is several tars in one: there is more after its end. Deposit each by itself",
            )),
            false => Ok(()),
        }
    }
}

fn sectors_of(header: &Header) -> Option<u64> {
    Some(header.entry_size().ok()?.div_ceil(SECTOR as u64))
}
