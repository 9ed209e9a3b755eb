//! Pieces of uploads that are not finished. They wait in staging, and are no objects.

use std::hash::Hasher;

use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;
use uuid::Uuid;

use crate::backend::{ByteStream, Key};
use crate::format::cursor::Cursor;
use crate::format::keys::staging::PIECES;
use crate::format::object::BLOCK;
use crate::{Error, NodeId, Result, Store};

/// Bytes that one node keeps for an upload. Whoever asked for that keeps this, and drops the piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Piece {
    /// The upload that it is of.
    pub upload: Uuid,
    /// Its own id.
    pub id: Uuid,
    /// The node whose staging has it.
    pub node: NodeId,
    /// Its length in bytes.
    pub size: u64,
    /// Its fast checksum.
    pub xxh3: u64,
}

impl Piece {
    fn key(&self) -> Key {
        PIECES.file(format_args!("{}.{}", self.upload, self.id))
    }
}

/// Pieces of uploads.
impl Store {
    /// Keeps bytes for an upload. Once this returns they survive a crash, but no tier ever has them.
    pub async fn keep_piece(&self, upload: Uuid, body: ByteStream) -> Result<Piece> {
        self.parts.ready_to_write().await?;
        let (journal, staging) = (&self.parts.journal, &self.parts.staging.backend);
        let mut piece = Piece { upload, id: self.new_id(), node: self.node(), size: 0, xxh3: 0 };
        let key = piece.key();
        let fill = async {
            let mut file = staging.create(&key).await?;
            let (mut body, mut hasher) = (Cursor::new(body, 0), XxHash3_64::new());
            while let Some(block) = Some(body.take(BLOCK).await?).filter(|block| !block.is_empty())
            {
                journal.require_room(block.len() as u64).await?;
                hasher.write(&block);
                let offset = piece.size;
                piece.size += block.len() as u64;
                file.write(offset, vec![block]).await?;
            }
            piece.xxh3 = hasher.finish();
            file.sync().await
        };
        if let Err(error) = fill.await {
            // If this fails, the file goes with the rest of its upload.
            let _ = staging.remove(&[key]).await;
            return Err(error);
        }
        Ok(piece)
    }

    /// A piece's bytes. The stream ends in an error if they are not those that were kept. For another
    /// node's piece, the error names that [node](Error::node).
    pub async fn read_piece(&self, piece: Piece) -> Result<ByteStream> {
        if self.is_other_node(piece.node).await? {
            let message = format!("a part of the upload is in the staging of node {}", piece.node);
            return Err(Error::unreachable(message).for_node(piece.node));
        }
        let mut chunks = self.parts.staging.file(piece.key()).whole().await?;
        Ok(Box::pin(async_stream::try_stream! {
            let mut hasher = XxHash3_64::new();
            while let Some(chunk) = chunks.try_next().await? {
                hasher.write(&chunk);
                yield chunk;
            }
            if hasher.finish() != piece.xxh3 {
                Err(Error::corrupt("a part of the upload has changed in staging: send it again"))?;
            }
        }))
    }

    /// Deletes those of these pieces that this node has.
    pub async fn drop_pieces(&self, pieces: &[Piece]) -> Result<()> {
        self.parts.staging.backend.remove(&pieces.iter().map(Piece::key).collect::<Vec<_>>()).await
    }

    /// Every piece that this node has, finished or not. Their checksums are not known here.
    pub async fn pieces(&self) -> Result<Vec<Piece>> {
        let piece = |entry: crate::backend::Entry| {
            let (upload, id) = entry.key.file_name().split_once('.')?;
            let (upload, id) = (upload.parse().ok()?, id.parse().ok()?);
            Some(Piece { upload, id, node: self.node(), size: entry.size, xxh3: 0 })
        };
        Ok(self.parts.staging.list(PIECES).await?.into_iter().filter_map(piece).collect())
    }
}
