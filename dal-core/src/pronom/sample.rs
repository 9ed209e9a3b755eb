//! The parts of a file that signatures are tried on, and searching them within a bound on the work.

use std::cell::Cell;
use std::io::{self, Read, Seek, SeekFrom};

use super::pattern::Pattern;

/// What is read of each end at first. It is one block of the store.
pub(super) const FIRST_LOOK: u64 = 1 << 20;

/// What is read of each end where a signature matches in part, and the rest may lie further in.
pub(super) const SECOND_LOOK: u64 = 32 << 20;

/// The most places that one search keeps, and so what bounds its memory.
const MAX_FINDS: usize = 100_000;

/// The work that one file may take, in bytes searched. It is a second or two.
const MAX_WORK: u64 = 8 << 30;

/// What testing one place costs beside its bytes, and what each of those costs.
const COST_OF_A_TEST: u64 = 200;
const COST_OF_A_BYTE: u64 = 4;

pub(crate) trait Source: Read + Seek {}

impl<T: Read + Seek> Source for T {}

/// The offsets from the first to the second, both included.
pub(super) type Span = (u64, u64);

/// What is left of the work that one file may take.
pub(super) struct Work(Cell<u64>);

impl Work {
    pub(super) fn new() -> Self {
        Self(Cell::new(MAX_WORK))
    }

    /// Whether there was that much left.
    pub(super) fn spend(&self, amount: u64) -> bool {
        self.0.set(self.0.get().saturating_sub(amount));
        !self.is_spent()
    }

    pub(super) fn is_spent(&self) -> bool {
        self.0.get() == 0
    }
}

pub(super) struct Sample<'a> {
    pub(super) size: u64,
    pub(super) head: Vec<u8>,
    /// It is empty if the head is the whole file.
    tail: Vec<u8>,
    pub(super) work: &'a Work,
    /// Whether a search has reached into what was not read.
    pub(super) fell_short: Cell<bool>,
}

impl<'a> Sample<'a> {
    /// Reads `each_end` bytes from both ends of a file.
    pub(super) fn read(
        file: &mut dyn Source,
        size: u64,
        each_end: u64,
        work: &'a Work,
    ) -> io::Result<Self> {
        let mut part = |start: u64, length: u64| {
            let mut bytes = vec![0; length as usize];
            file.seek(SeekFrom::Start(start))?;
            file.read_exact(&mut bytes).map(|()| bytes)
        };
        if size <= 2 * each_end {
            return Ok(Self::of_start(part(0, size)?, size, work));
        }
        let start = Self::of_start(part(0, each_end)?, size, work);
        Ok(Self { tail: part(size - each_end, each_end)?, ..start })
    }

    pub(super) fn of_start(head: Vec<u8>, size: u64, work: &'a Work) -> Self {
        let size = size.max(head.len() as u64);
        Self { size, head, tail: Vec::new(), work, fell_short: Cell::new(false) }
    }

    /// The places among `starts` where the pattern starts. Both are in order.
    pub(super) fn find(&self, pattern: &Pattern, starts: &[Span]) -> Vec<Span> {
        let tail_start = self.size - self.tail.len() as u64;
        let unread = self.head.len() as u64..tail_start;
        let mut found = Vec::new();
        for &(first, last) in starts {
            let end = last.saturating_add(pattern.length as u64).min(self.size);
            if first.max(unread.start) < end.min(unread.end) {
                self.fell_short.set(true);
            }
            for (offset, bytes) in [(0, &self.head), (tail_start, &self.tail)] {
                let within = |place: u64| place.saturating_sub(offset).min(bytes.len() as u64);
                let (from, to) = (within(first), within(end));
                if from < to {
                    self.search(
                        pattern,
                        &bytes[from as usize..to as usize],
                        offset + from,
                        &mut found,
                    );
                }
            }
        }
        found
    }

    /// `bytes` lie at `offset` in the file.
    fn search(&self, pattern: &Pattern, bytes: &[u8], offset: u64, found: &mut Vec<Span>) {
        let mut at = 0;
        let mut finds = 0;
        self.work.spend(bytes.len() as u64 + COST_OF_A_TEST);
        while finds < MAX_FINDS
            && found.len() < MAX_FINDS
            && self.work.spend(COST_OF_A_TEST + COST_OF_A_BYTE * pattern.cost as u64)
            && let Some(skipped) = pattern.next_candidate(&bytes[at..])
        {
            at += skipped;
            if pattern.begins(&bytes[at..]) {
                let place = offset + at as u64;
                finds += 1;
                match found.last_mut() {
                    Some((_, last)) if *last + 1 >= place => *last = place,
                    _ => found.push((place, place)),
                }
            }
            at += 1;
        }
    }
}
