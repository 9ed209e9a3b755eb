//! Identifying one stored object. Only the blocks that the matcher asks for are read.

use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{mpsc, oneshot};

use crate::format::object::BLOCK;
use crate::ingest::disk::blocking;
use crate::pronom::Signatures;
use crate::{Identification, Object, Result, Store};

/// The blocks that are kept for another look.
const KEPT: usize = 8;

/// The most blocks that are read of one object, however its members lie.
const MAX_BLOCKS: usize = 512;

pub(super) async fn identify(
    store: &Store,
    object: &Object,
    signatures: Arc<Signatures>,
    may_restore: bool,
) -> Result<Identification> {
    let block = async |number: u64| {
        let range = number * BLOCK..(number + 1) * BLOCK;
        match may_restore {
            true => store.get_range(object.id, range).await?.bytes().await,
            false => store.get_warm(object.id, range).await?.bytes().await,
        }
    };
    let (size, name, first) = (object.size, object.name.clone(), block(0).await?);
    if size <= BLOCK {
        let told = move || Ok(signatures.identify(&mut Cursor::new(first), size, name.as_str())?.0);
        return blocking(told).await;
    }
    // The matcher's thread asks this task for its blocks, so it ends when this is dropped.
    let (requests, mut asked) = mpsc::channel(1);
    let mut blocks = Blocks { requests, size, place: 0, kept: vec![(0, first)], read: 1 };
    let told = blocking(move || Ok(signatures.identify(&mut blocks, size, name.as_str())?.0));
    let serve = async move {
        while let Some((number, answer)) = asked.recv().await {
            let _ = answer.send(block(number).await?);
        }
        Result::Ok(())
    };
    let (served, told) = futures::join!(serve, told);
    served.and(told)
}

struct Blocks {
    requests: mpsc::Sender<(u64, oneshot::Sender<Bytes>)>,
    size: u64,
    place: u64,
    /// By their numbers, with the one that was used last at the end.
    kept: Vec<(u64, Bytes)>,
    read: usize,
}

impl Blocks {
    fn block(&mut self, number: u64) -> io::Result<Bytes> {
        let bytes = match self.kept.iter().position(|(own, _)| *own == number) {
            Some(at) => self.kept.remove(at).1,
            None => self.fetch(number)?,
        };
        self.kept.drain(..self.kept.len().saturating_sub(KEPT));
        self.kept.push((number, bytes.clone()));
        Ok(bytes)
    }

    fn fetch(&mut self, number: u64) -> io::Result<Bytes> {
        self.read += 1;
        if self.read > MAX_BLOCKS {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "its parts lie too scattered"));
        }
        let (answer, answered) = oneshot::channel();
        let _ = self.requests.blocking_send((number, answer));
        answered.blocking_recv().map_err(io::Error::other)
    }
}

impl Read for Blocks {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.place >= self.size {
            return Ok(0);
        }
        let block = self.block(self.place / BLOCK)?;
        let read = block.get((self.place % BLOCK) as usize..).unwrap_or_default().read(into)?;
        self.place += read as u64;
        Ok(read)
    }
}

impl Seek for Blocks {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let place = match to {
            SeekFrom::Start(place) => Some(place),
            SeekFrom::End(distance) => self.size.checked_add_signed(distance),
            SeekFrom::Current(distance) => self.place.checked_add_signed(distance),
        };
        self.place = place.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.place)
    }
}
