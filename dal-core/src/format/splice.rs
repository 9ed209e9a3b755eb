//! A container that exists only as a plan: its own members in memory, and its objects' bytes as
//! stretches of other files. It can be read like any file, and so go to a tier without taking room.

use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;

use super::cursor::{File, Seeker};
use super::object::BLOCK;
use crate::Error;
use crate::backend::{ByteStream, ReadOptions};

#[derive(Clone, Default)]
pub(crate) struct Splice {
    /// Each with its start.
    pieces: Vec<(u64, Piece)>,
    length: u64,
}

#[derive(Clone)]
enum Piece {
    Own(Bytes),
    /// From this offset of the file.
    Of(File, u64),
}

impl Splice {
    pub(crate) fn push(&mut self, chunks: Vec<Bytes>) {
        for chunk in chunks.into_iter().filter(|chunk| !chunk.is_empty()) {
            let start = self.length;
            self.length += chunk.len() as u64;
            self.pieces.push((start, Piece::Own(chunk)));
        }
    }

    /// Adds `length` bytes of `file`, from `offset`.
    pub(crate) fn push_stretch(&mut self, file: &File, offset: u64, length: u64) {
        let continues = matches!(
            self.pieces.last(),
            Some((start, Piece::Of(last, from))) if last.is(file) && from + (self.length - start) == offset
        );
        if !continues && length > 0 {
            self.pieces.push((self.length, Piece::Of(file.clone(), offset)));
        }
        self.length += length;
    }

    /// Drops the pieces from `length`, which is where one starts.
    pub(crate) fn truncate(&mut self, length: u64) {
        self.pieces.truncate(self.pieces.partition_point(|(start, _)| *start < length));
        self.length = length;
    }

    pub(super) fn read(self: Arc<Self>, options: ReadOptions) -> ByteStream {
        let range = options.within(self.length);
        let chunks = async_stream::try_stream! {
            let (mut position, mut open) = (range.start, None::<Seeker>);
            while position < range.end {
                let next = self.pieces.partition_point(|(start, _)| *start <= position);
                let (start, piece) = &self.pieces[next - 1];
                let end = self.pieces.get(next).map_or(self.length, |(start, _)| *start);
                let (skipped, length) = (position - start, BLOCK.min(end.min(range.end) - position));
                let bytes = match piece {
                    Piece::Own(bytes) => bytes.slice(skipped as usize..(skipped + length) as usize),
                    Piece::Of(file, offset) => {
                        open.take_if(|seeker| !seeker.file().is(file));
                        let seeker = open.get_or_insert_with(|| Seeker::new(file.clone()));
                        seeker.read(offset + skipped, length).await?
                    }
                };
                if bytes.len() as u64 != length {
                    Err(Error::corrupt("a file that it is made from has become shorter"))?;
                }
                position += length;
                yield bytes;
            }
        };
        chunks.boxed()
    }
}
