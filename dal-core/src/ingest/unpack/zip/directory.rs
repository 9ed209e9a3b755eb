//! A zip's list of its members, read to its end whatever count it states.

use std::io::{Read, Seek, SeekFrom};

use super::super::broken;
use super::super::budget::Budget;
use super::{Entry, WRAP, bytes_at, damaged, go_to, number, split};
use crate::ingest::ledger::Ledger;
use crate::{Error, Result};

pub(super) const END: &[u8] = b"PK\x05\x06";
const END_LENGTH: usize = 22;
const LOCATOR: &[u8] = b"PK\x06\x07";
const END_64: &[u8] = b"PK\x06\x06";
const ENTRY: &[u8] = b"PK\x01\x02";
const SIGNATURE: &[u8] = b"PK\x05\x05";

/// How far before the file's end the zip's may be, and how many likenesses of it are tried.
const SEARCHED: u64 = 2 << 20;
const TRIED: usize = 64;

/// It is held in memory.
const MAX_BYTES: u64 = 1 << 30;

pub(super) struct Directory {
    pub(super) entries: Vec<Entry>,
    pub(super) start: u64,
    /// That of the zip, with its comment.
    pub(super) end: u64,
    pub(super) file_size: u64,
    /// What each offset lacks, where a marker was put before the zip afterwards.
    pub(super) shift: u64,
    stated_count: u64,
    comment: Vec<u8>,
}

impl Directory {
    pub(super) fn read(file: &mut (impl Read + Seek), budget: &Budget) -> Result<Self> {
        let file_size = file.seek(SeekFrom::End(0)).map_err(broken)?;
        let searched = file_size.saturating_sub(SEARCHED);
        let tail = bytes_at(file, searched, SEARCHED)?;
        // A comment, or a zip that this one stores, can have an end of its own.
        let ends = (0..tail.len()).rev().filter(|&at| tail[at..].starts_with(END));
        for at in ends.take(TRIED) {
            if let Some((mut directory, entries_end)) =
                Self::ending(file, &tail[at..], searched + at as u64)?
            {
                directory.read_entries(file, entries_end, budget)?;
                return Ok(directory);
            }
        }
        match super::is_last_part(file) {
            true => Err(split()),
            false => Err(damaged("the zip lacks its list of members")),
        }
    }

    /// The directory whose closing `record` is `at` that place, and where its entries end.
    fn ending(
        file: &mut (impl Read + Seek),
        record: &[u8],
        at: u64,
    ) -> Result<Option<(Self, u64)>> {
        let length = END_LENGTH + number(record, 20, 2) as usize;
        let Some(comment) =
            record.get(END_LENGTH..length).filter(|_| matches!(number(record, 4, 2), 0 | 0xFFFF))
        else {
            return Ok(None);
        };
        let (mut count, mut size, mut offset) =
            (number(record, 10, 2), number(record, 12, 4), number(record, 16, 4));
        let (mut entries_end, locator) = (at, bytes_at(file, at.saturating_sub(20), 20)?);
        if locator.starts_with(LOCATOR) && number(&locator, 8, 8) < at {
            let wide = bytes_at(file, number(&locator, 8, 8), 56)?;
            if wide.starts_with(END_64) {
                entries_end = number(&locator, 8, 8);
                (count, size, offset) =
                    (number(&wide, 32, 8), number(&wide, 40, 8), number(&wide, 48, 8));
            }
        }
        if offset == WRAP - 1 {
            offset = entries_end.saturating_sub(size);
        }
        let has_marker = bytes_at(file, 0, 4)? == b"PK00";
        for shift in [0, if has_marker { 4 } else { 0 }] {
            // The nearest place before the end that the offset can mean.
            let Some(length_of_entries) = entries_end.checked_sub(offset.saturating_add(shift))
            else {
                continue;
            };
            let start = entries_end - length_of_entries % WRAP;
            if start == entries_end && count == 0 || bytes_at(file, start, 4)? == ENTRY {
                let (end, file_size) = (at + length as u64, at + record.len() as u64);
                let (entries, comment) = (Vec::new(), comment.into());
                let directory =
                    Self { entries, start, end, file_size, shift, stated_count: count, comment };
                return Ok(Some((directory, entries_end)));
            }
        }
        Ok(None)
    }

    fn read_entries(
        &mut self,
        file: &mut (impl Read + Seek),
        end: u64,
        budget: &Budget,
    ) -> Result<()> {
        if end - self.start > MAX_BYTES {
            return Err(Error::invalid("the zip's list of members is past the limit of 1 GiB"));
        }
        go_to(file, self.start)?;
        let mut list = file.take(end - self.start);
        let invalid = |_| damaged("the zip's list of members is not valid");
        while list.limit() > 0 {
            let mut fixed = [0; 46];
            list.read_exact(&mut fixed[..4]).map_err(invalid)?;
            if fixed.starts_with(SIGNATURE) && list.limit() <= 0x1_0001 {
                break;
            }
            list.read_exact(&mut fixed[4..]).map_err(invalid)?;
            if !fixed.starts_with(ENTRY) {
                return Err(damaged("the zip's list of members is not valid"));
            }
            budget.expect(self.entries.len() + 1, 0)?;
            let mut fields = [28, 30, 32].map(|at| vec![0; number(&fixed, at, 2) as usize]);
            fields.iter_mut().try_for_each(|field| list.read_exact(field)).map_err(invalid)?;
            self.entries.push(Entry::new(&fixed, fields));
        }
        match self.entries.len() as u64 {
            // The highest count is also how a zip says that it has more.
            listed if listed < self.stated_count && self.stated_count != 0xFFFF => Err(damaged(
                format_args!("the zip states {} members, and lists {listed}", self.stated_count),
            )),
            _ => Ok(()),
        }
    }

    /// Records what it says besides its members.
    pub(super) fn tell(&self, ledger: &mut Ledger) {
        let (listed, stated) = (self.entries.len() as u64, self.stated_count);
        if listed != stated {
            let says =
                format!("the zip states {stated} members and lists {listed}, and all were read");
            let has_wrapped = listed % 0x1_0000 == stated || stated == 0xFFFF;
            if has_wrapped { ledger.note("", says) } else { ledger.warn("", says) }
        }
        if !self.comment.is_empty() {
            ledger.note("", super::entry::comment(&self.comment));
        }
    }
}
