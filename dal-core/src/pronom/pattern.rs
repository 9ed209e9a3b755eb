//! Patterns of a fixed number of bytes.

use memchr::memmem::Finder;

pub(super) enum Piece {
    Bytes(Vec<u8>),
    /// From the first number to the second. Both have the same length, and their highest byte first.
    Between {
        low: Vec<u8>,
        high: Vec<u8>,
        is_little_endian: bool,
    },
    AllBitsOf(u8),
    AnyBitOf(u8),
    Not(Box<Piece>),
    /// They have the same length, and there is at least one.
    OneOf(Vec<Piece>),
    Anything(usize),
}

impl Piece {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Bytes(bytes) | Self::Between { low: bytes, .. } => bytes.len(),
            Self::AllBitsOf(_) | Self::AnyBitOf(_) => 1,
            Self::Not(piece) => piece.len(),
            Self::OneOf(pieces) => pieces[0].len(),
            Self::Anything(length) => *length,
        }
    }

    /// `bytes` has its length.
    fn is(&self, bytes: &[u8]) -> bool {
        match self {
            Self::Bytes(own) => own == bytes,
            Self::Between { low, high, is_little_endian: false } => {
                (&low[..]..=&high[..]).contains(&bytes)
            }
            Self::Between { low, high, is_little_endian: true } => {
                let number = || bytes.iter().rev();
                number().ge(low) && number().le(high)
            }
            Self::AllBitsOf(mask) => bytes[0] & mask == *mask,
            Self::AnyBitOf(mask) => bytes[0] & mask != 0,
            Self::Not(piece) => !piece.is(bytes),
            Self::OneOf(pieces) => pieces.iter().any(|piece| piece.is(bytes)),
            Self::Anything(_) => true,
        }
    }

    /// The most bytes that testing it compares.
    fn cost(&self) -> usize {
        match self {
            Self::OneOf(pieces) => pieces.iter().map(Self::cost).sum(),
            Self::Not(piece) => piece.cost(),
            other => other.len(),
        }
    }
}

pub(super) struct Pattern {
    pieces: Vec<Piece>,
    pub(super) length: usize,
    /// The most bytes that testing one place compares.
    pub(super) cost: usize,
    /// Its longest run of plain bytes, and where that starts in it.
    longest: Option<(usize, Box<Finder<'static>>)>,
}

impl Pattern {
    pub(super) fn new(pieces: Vec<Piece>) -> Self {
        let mut length = 0;
        let mut longest: Option<(usize, &[u8])> = None;
        for piece in &pieces {
            if let Piece::Bytes(bytes) = piece
                && longest.is_none_or(|(_, known)| known.len() < bytes.len())
            {
                longest = Some((length, bytes));
            }
            length += piece.len();
        }
        let longest = longest.map(|(at, bytes)| (at, Box::new(Finder::new(bytes).into_owned())));
        Self { cost: pieces.iter().map(Piece::cost).sum(), pieces, length, longest }
    }

    /// Whether `bytes` starts with it.
    pub(super) fn begins(&self, mut bytes: &[u8]) -> bool {
        self.pieces
            .iter()
            .all(|piece| bytes.split_off(..piece.len()).is_some_and(|own| piece.is(own)))
    }

    /// The first place in `bytes` that is worth [testing](Self::begins).
    pub(super) fn next_candidate(&self, bytes: &[u8]) -> Option<usize> {
        let last = bytes.len().checked_sub(self.length)?;
        match &self.longest {
            Some((at, finder)) if last > 0 => {
                finder.find(&bytes[*at..at + last + finder.needle().len()])
            }
            _ => Some(0),
        }
    }
}
