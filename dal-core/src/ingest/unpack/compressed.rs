//! A file of gzip or bzip2 streams, with whatever a pipe or a tape has put after them.

use std::io::{self, BufRead, Read, Seek, SeekFrom};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;

use crate::ingest::ledger::{Part, Tally};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Codec {
    Gzip,
    Bzip2,
}

impl Codec {
    pub(super) fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, 8, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', ..] => Some(Self::Bzip2),
            // A stream of nothing.
            [b'B', b'Z', b'h', b'1'..=b'9', 0x17, b'r', ..] => Some(Self::Bzip2),
            _ => None,
        }
    }
}

enum Decoder<R> {
    Gzip(Box<GzDecoder<R>>),
    Bzip2(BzDecoder<R>),
}

/// Reads as what the streams hold, one after another.
pub(super) struct Streams<R> {
    /// `None` once the last has ended.
    decoder: Option<Decoder<R>>,
    /// Where the present one starts.
    start: u64,
    pub(super) tally: Tally,
}

impl<R: BufRead + Seek> Streams<R> {
    pub(super) fn new(file: R, codec: Codec) -> Self {
        Self { decoder: Some(Self::decoder(file, codec)), start: 0, tally: Tally::of("submission") }
    }

    fn decoder(file: R, codec: Codec) -> Decoder<R> {
        match codec {
            Codec::Gzip => Decoder::Gzip(Box::new(GzDecoder::new(file))),
            Codec::Bzip2 => Decoder::Bzip2(BzDecoder::new(file)),
        }
    }

    fn next_stream(&mut self) -> io::Result<()> {
        let mut file = match self.decoder.take() {
            Some(Decoder::Gzip(decoder)) => decoder.into_inner(),
            Some(Decoder::Bzip2(decoder)) => decoder.into_inner(),
            None => return Ok(()),
        };
        let end = file.stream_position()?;
        let padding = skip_blanks(&mut file)?;
        self.tally.add(Part::Compressed, end - self.start);
        self.tally.add(Part::Padding, padding);
        self.start = end + padding;

        let mut mark = Vec::new();
        (&mut file).take(6).read_to_end(&mut mark)?;
        file.seek_relative(-(mark.len() as i64))?;
        match Codec::of(&mark) {
            Some(codec) => self.decoder = Some(Self::decoder(file, codec)),
            None => self.tally.add(Part::Unexplained, file.seek(SeekFrom::End(0))? - self.start),
        }
        Ok(())
    }
}

impl<R: BufRead + Seek> Read for Streams<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = match &mut self.decoder {
                Some(Decoder::Gzip(decoder)) => decoder.read(buffer)?,
                Some(Decoder::Bzip2(decoder)) => decoder.read(buffer)?,
                None => return Ok(0),
            };
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            self.next_stream()?;
        }
    }
}

/// What tapes, pipes, editors and old transfer programs add to a file.
pub(super) fn is_blank(byte: &u8) -> bool {
    matches!(byte, 0 | b'\n' | b'\r' | b' ' | 0x1A)
}

/// Gives how many there were.
pub(super) fn skip_blanks(file: &mut impl BufRead) -> io::Result<u64> {
    let mut skipped = 0;
    loop {
        match file.fill_buf()?.iter().take_while(|byte| is_blank(byte)).count() {
            0 => return Ok(skipped),
            count => {
                file.consume(count);
                skipped += count as u64;
            }
        }
    }
}
