//! Where the bytes of a container go while it is packed.

use bytes::Bytes;

use crate::backend::ContainerWriter;
use crate::format::cursor::File;
use crate::format::splice::Splice;
use crate::format::{self, keys};
use crate::store::staging::{Staging, cut};
use crate::{ContainerId, Result};

/// Bytes that are gathered for one write.
const WRITE_BYTES: u64 = 4 << 20;

pub(super) enum Sink {
    Staged(StagedFile),
    /// Nowhere yet, since staging has no room.
    Spliced(Splice),
}

pub(super) struct StagedFile {
    writer: Box<dyn ContainerWriter>,
    file: File,
    /// The bytes handed to the writer, and those that wait for it.
    written: u64,
    unwritten: Vec<Bytes>,
    waiting: u64,
}

impl StagedFile {
    async fn flush(&mut self) -> Result<()> {
        let offset = self.written;
        self.written += std::mem::take(&mut self.waiting);
        self.writer.write(offset, std::mem::take(&mut self.unwritten)).await
    }
}

impl Sink {
    pub(super) async fn staged(staging: &Staging, id: ContainerId) -> Result<Self> {
        let writer = staging.backend.create(&keys::staging::container(id)).await?;
        let file = staging.container(id).uncached();
        Ok(Self::Staged(StagedFile { writer, file, written: 0, unwritten: Vec::new(), waiting: 0 }))
    }

    pub(super) async fn push(&mut self, chunks: Vec<Bytes>) -> Result<()> {
        match self {
            Self::Spliced(splice) => splice.push(chunks),
            Self::Staged(staged) => {
                staged.waiting += format::length(&chunks);
                staged.unwritten.extend(chunks);
                if staged.waiting >= WRITE_BYTES {
                    staged.flush().await?;
                }
            }
        }
        Ok(())
    }

    /// Adds a block that was read from `source` at `offset`.
    pub(super) async fn push_block(
        &mut self,
        block: Bytes,
        source: &File,
        offset: u64,
    ) -> Result<()> {
        match self {
            Self::Spliced(splice) => splice.push_stretch(source, offset, block.len() as u64),
            Self::Staged(_) => self.push(vec![block]).await?,
        }
        Ok(())
    }

    pub(super) async fn truncate(&mut self, length: u64) -> Result<()> {
        match self {
            Self::Spliced(splice) => splice.truncate(length),
            Self::Staged(staged) => {
                staged.flush().await?;
                staged.written = length;
                cut(staged.writer.as_mut(), length).await?;
            }
        }
        Ok(())
    }

    /// Makes it durable, and gives the file to read back.
    pub(super) async fn finish(&mut self) -> Result<File> {
        match self {
            Self::Spliced(splice) => Ok(File::spliced(splice.clone())),
            Self::Staged(staged) => {
                staged.flush().await?;
                staged.writer.sync().await.map(|()| staged.file.clone())
            }
        }
    }
}
