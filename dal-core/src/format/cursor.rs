//! Reading files of staging and of tiers in pieces of the reader's choosing.

use std::{ops::Range, sync::Arc};

use bytes::{Bytes, BytesMut};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::{sync::mpsc, task::JoinHandle};

use super::splice::Splice;
use crate::backend::{ByteStream, ContainerStore, Key, LocationTier, ReadOptions, collect};
use crate::error::unless_corrupt;
use crate::{Hasher, Progress, Result};

/// One file, wherever it is.
#[derive(Clone)]
pub(crate) struct File {
    medium: Medium,
    key: Key,
    uncached: bool,
}

#[derive(Clone)]
enum Medium {
    Staging(Arc<dyn ContainerStore>),
    Tier(Arc<dyn LocationTier>),
    Splice(Arc<Splice>),
}

impl File {
    pub(crate) fn staged(staging: &Arc<dyn ContainerStore>, key: Key) -> Self {
        Self { medium: Medium::Staging(staging.clone()), key, uncached: false }
    }

    pub(crate) fn on_tier(tier: Arc<dyn LocationTier>, key: Key) -> Self {
        Self { medium: Medium::Tier(tier), key, uncached: false }
    }

    pub(crate) fn spliced(splice: Splice) -> Self {
        Self { medium: Medium::Splice(splice.into()), key: Key::trusted("splice"), uncached: false }
    }

    /// Stands in for a file that is nowhere.
    pub(crate) fn empty() -> Self {
        Self::spliced(Splice::default())
    }

    /// The same file, read from the medium itself.
    pub(crate) fn uncached(self) -> Self {
        Self { uncached: true, ..self }
    }

    pub(crate) fn key(&self) -> &Key {
        &self.key
    }

    /// Whether it is the same file in staging.
    pub(crate) fn is(&self, other: &Self) -> bool {
        let same_medium = match (&self.medium, &other.medium) {
            (Medium::Staging(ours), Medium::Staging(its)) => Arc::ptr_eq(ours, its),
            _ => false,
        };
        same_medium && self.key == other.key
    }

    async fn open(&self, options: ReadOptions) -> Result<ByteStream> {
        let options = options.uncached(self.uncached);
        match &self.medium {
            Medium::Staging(staging) => staging.read(&self.key, options).await,
            Medium::Tier(tier) => tier.read(&self.key, options).await,
            Medium::Splice(splice) => Ok(splice.clone().read(options)),
        }
    }

    pub(crate) async fn whole(&self) -> Result<ByteStream> {
        self.open(ReadOptions::default()).await
    }

    pub(crate) async fn stream(&self, range: Range<u64>) -> Result<ByteStream> {
        self.open(ReadOptions::range(range)).await
    }

    /// Fewer bytes than asked for mean that the file ends there.
    pub(crate) async fn bytes(&self, range: Range<u64>) -> Result<Bytes> {
        collect(self.stream(range).await?).await
    }

    pub(crate) async fn cursor(&self, range: Range<u64>) -> Result<Cursor> {
        Ok(Cursor::new(self.stream(range.clone()).await?, range.start))
    }
}

/// Cuts a stream into pieces.
pub(crate) struct Cursor {
    /// The mutex is never locked. It only makes the cursor `Sync`, which a stream is not.
    stream: parking_lot::Mutex<stream::Fuse<ByteStream>>,
    buffer: Bytes,
    position: u64,
}

impl Cursor {
    pub(crate) fn new(stream: ByteStream, position: u64) -> Self {
        Self { stream: stream.fuse().into(), buffer: Bytes::new(), position }
    }

    pub(crate) fn position(&self) -> u64 {
        self.position
    }

    /// Whether any byte is left. Safe to cancel.
    pub(crate) async fn has_more(&mut self) -> Result<bool> {
        while self.buffer.is_empty() {
            match self.stream.get_mut().try_next().await? {
                Some(chunk) => self.buffer = chunk,
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Up to `most` bytes, without copying. Empty at the end.
    pub(crate) async fn take_some(&mut self, most: u64) -> Result<Bytes> {
        if most == 0 || !self.has_more().await? {
            return Ok(Bytes::new());
        }
        let piece = self.buffer.split_to(most.min(self.buffer.len() as u64) as usize);
        self.position += piece.len() as u64;
        Ok(piece)
    }

    /// The next `length` bytes, or all that are left.
    pub(crate) async fn take(&mut self, length: u64) -> Result<Bytes> {
        let first = self.take_some(length).await?;
        if first.len() as u64 == length || !self.has_more().await? {
            return Ok(first);
        }
        let mut whole = BytesMut::with_capacity(
            length.min(2 * (first.len() + self.buffer.len()) as u64) as usize,
        );
        let mut piece = first;
        while !piece.is_empty() {
            whole.extend_from_slice(&piece);
            piece = self.take_some(length - whole.len() as u64).await?;
        }
        Ok(whole.freeze())
    }

    /// Passes the bytes up to `position`, or up to the end, to `each`.
    pub(crate) async fn pass_to(
        &mut self,
        position: u64,
        mut each: impl FnMut(&[u8]),
    ) -> Result<()> {
        loop {
            let piece = self.take_some(position.saturating_sub(self.position)).await?;
            if piece.is_empty() {
                return Ok(());
            }
            each(&piece);
        }
    }

    pub(crate) async fn skip_to(&mut self, position: u64) -> Result<()> {
        self.pass_to(position, |_| ()).await
    }
}

/// Reads a file at any offsets, with one request for as long as they move forward in small steps.
pub(crate) struct Seeker {
    file: File,
    cursor: Option<Cursor>,
}

impl Seeker {
    /// Reading on is cheaper than a new request up to about here.
    const NEAR: u64 = 4 << 20;

    pub(crate) fn new(file: File) -> Self {
        Self { file, cursor: None }
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    /// Fewer bytes than asked for mean that the file ends there. It can go on after an error.
    pub(crate) async fn read(&mut self, offset: u64, length: u64) -> Result<Bytes> {
        let near =
            |cursor: &Cursor| (cursor.position..cursor.position + Self::NEAR).contains(&offset);
        let mut cursor = match self.cursor.take().filter(near) {
            Some(cursor) => cursor,
            None => Cursor::new(
                self.file.open(ReadOptions { offset, ..Default::default() }).await?,
                offset,
            ),
        };
        cursor.skip_to(offset).await?;
        let bytes = cursor.take(length).await?;
        self.cursor = Some(cursor);
        Ok(bytes)
    }

    /// Gives zeros if the medium cannot read the bytes, so that they are damage like any other.
    pub(crate) async fn read_or_blank(&mut self, offset: u64, length: u64) -> Result<Bytes> {
        // The first failure may have come on the way there.
        for _ in 0..2 {
            if let Some(bytes) = unless_corrupt(self.read(offset, length).await)? {
                return Ok(bytes);
            }
        }
        Ok(vec![0; length as usize].into())
    }
}

/// Makes up for the end of a file that was cut short.
pub(crate) fn filled(bytes: Bytes, length: u64) -> Bytes {
    if bytes.len() as u64 == length {
        return bytes;
    }
    let mut filled = bytes.to_vec();
    filled.resize(length as usize, 0);
    filled.into()
}

/// A cursor whose every byte is also hashed, on another task so that both can use a core.
pub(crate) struct HashingCursor {
    pub(crate) cursor: Cursor,
    task: JoinHandle<Hasher>,
}

impl HashingCursor {
    pub(crate) fn new(mut source: ByteStream, progress: Progress) -> Self {
        let (sender, mut receiver) = mpsc::channel(4);
        let task = tokio::spawn(async move {
            let mut hasher = Hasher::default();
            while let Some(chunk) = source.next().await {
                let bytes = chunk.clone().ok();
                let (Ok(()), Some(bytes)) = (sender.send(chunk).await, bytes) else { break };
                hasher.update(&bytes);
                progress.advance(bytes.len() as u64);
            }
            hasher
        });
        let stream = stream::poll_fn(move |context| receiver.poll_recv(context));
        Self { cursor: Cursor::new(stream.boxed(), 0), task }
    }

    /// Reads the rest. Gives the stream's length and its hash so far.
    pub(crate) async fn finish(mut self) -> Result<(u64, Hasher)> {
        self.cursor.skip_to(u64::MAX).await?;
        Ok((self.cursor.position, self.task.await?))
    }
}
