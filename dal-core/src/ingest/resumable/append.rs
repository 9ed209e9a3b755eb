//! Adding bytes to a resumable upload.

use std::time::Duration;

use futures::TryStreamExt;
use tokio::time::{Instant, sleep_until};
use uuid::Uuid;

use super::turns::Turn;
use super::{Draft, Resumable};
use crate::backend::ByteStream;
use crate::ingest::Ingest;
use crate::{Error, ErrorKind, Hasher, Result};

/// The most that a crash costs a long request.
const BETWEEN_SYNCS: Duration = Duration::from_secs(1);

/// What is said of some bytes of an upload.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Addition {
    /// Where they belong, which must be the upload's offset.
    pub offset: u64,
    /// The length of the whole upload, if it was not known before.
    pub length: Option<u64>,
    /// Keep none of them if their stream fails, as it does for a wrong checksum.
    pub all_or_none: bool,
}

impl Addition {
    fn require_fits(&self, upload: &Resumable) -> Result<()> {
        if self.offset != upload.offset {
            let message =
                format!("the upload goes on at byte {}, not at {}", upload.offset, self.offset);
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        let is_wrong =
            |stated| stated < upload.offset || upload.length.is_some_and(|known| known != stated);
        match self.length.is_some_and(is_wrong) {
            true => Err(Error::invalid(
                "the upload's length cannot be changed, or be less than has arrived",
            )),
            false => Ok(()),
        }
    }
}

fn too_long(length: u64) -> Error {
    Error::invalid(format!("the bytes go past the upload's length of {length}"))
}

/// Adding to resumable uploads.
impl Ingest {
    /// Adds bytes. If `content` breaks off, what has arrived is kept. A later call for the same upload ends this one.
    pub async fn add_to_resumable(
        &self,
        id: Uuid,
        addition: Addition,
        mut content: ByteStream,
    ) -> Result<Resumable> {
        addition.require_fits(&self.row_of(id).await?)?;
        let mut turn = self.parts.running.turns.seize(id).await;
        let mut upload = self.settled(id).await?;
        addition.require_fits(&upload)?;
        if upload.staged().is_some() {
            let has_more = content
                .try_skip_while(|chunk| std::future::ready(Ok(chunk.is_empty())))
                .try_next()
                .await?
                .is_some();
            return if has_more { Err(too_long(upload.offset)) } else { Ok(upload) };
        }
        upload.length = upload.length.or(addition.length);
        self.require_room_for(upload.length.map_or(0, |length| length - upload.offset))?;
        let received = self.receive_more(&mut upload, addition, &mut content, &mut turn).await;
        let settled = self.settled(id).await;
        received.and(settled)
    }

    async fn receive_more(
        &self,
        upload: &mut Resumable,
        addition: Addition,
        content: &mut ByteStream,
        turn: &mut Turn,
    ) -> Result<()> {
        let hasher =
            Hasher::from_state(&upload.hashed).ok_or_else(|| Resumable::absent(upload.id))?;
        let mut draft = Draft::open(self.draft_of(upload.id), upload.offset, hasher).await?;
        let mut due = Instant::now() + BETWEEN_SYNCS;
        let outcome = loop {
            let has_news = !addition.all_or_none && draft.end() > upload.offset;
            let next = tokio::select! {
                biased;
                // The other goes on from the offset that it was told, so that must stay.
                () = turn.is_wanted() => return Err(Error::new(ErrorKind::Conflict, "a later request has taken the upload over")),
                () = sleep_until(due), if has_news => None,
                next = content.try_next() => Some(next),
            };
            match next {
                None => {
                    draft = self.acknowledge(upload, draft).await?;
                    due = Instant::now() + BETWEEN_SYNCS;
                }
                Some(Ok(Some(chunk))) => {
                    if let Some(length) =
                        upload.length.filter(|&length| draft.end() + chunk.len() as u64 > length)
                    {
                        return Err(too_long(length));
                    }
                    draft = draft.add(&chunk).await?;
                }
                Some(Ok(None)) => break Ok(()),
                Some(Err(error)) if addition.all_or_none => return Err(error),
                Some(Err(error)) => break Err(error),
            }
        };
        self.acknowledge(upload, draft).await.and(outcome)
    }

    async fn acknowledge(&self, upload: &mut Resumable, draft: Draft) -> Result<Draft> {
        let draft = draft.sync().await?;
        (upload.offset, upload.expires) = (draft.end(), self.next_expiry());
        (upload.hashed, upload.sha256) = (draft.hasher.state(), draft.hasher.clone().finish());
        self.resumables().set(&upload.id.to_string(), upload).await.map(|()| draft)
    }
}
