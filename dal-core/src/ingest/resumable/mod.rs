//! Uploads that arrive in any number of requests.
//!
//! Each is a file in the work area and a row in the index. The file is synced first, so the row's offset
//! is always there. Once it is whole it becomes an upload like any other.

mod append;
mod draft;
mod turns;

use std::path::PathBuf;

pub use append::Addition;
use bytesize::ByteSize;
use draft::Draft;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
pub(super) use turns::Turns;
use uuid::Uuid;

use super::disk::{self, blocking};
use super::{Ingest, StagedFile};
use crate::backend::ByteStream;
use crate::{Contractor, Digest, Error, ErrorKind, Hasher, NodeId, Result, Values};

/// What is said of a resumable upload as it begins.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ResumableOptions {
    /// Whose it is.
    pub contractor: Contractor,
    /// Its length in bytes, if that is known yet.
    pub length: Option<u64>,
    /// Any text of the sender's, which is only given back.
    pub note: String,
    /// The same sender gets the same upload for this key, for as long as that is kept.
    pub key: Option<String>,
}

/// A resumable upload, as far as it has come.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Resumable {
    /// Its id.
    pub id: Uuid,
    /// Whose it is.
    pub contractor: Contractor,
    /// Who sends it.
    pub who: String,
    /// Its length in bytes, if that is known yet.
    pub length: Option<u64>,
    /// The sender's note.
    pub note: String,
    /// How many of its bytes survive a crash.
    pub offset: u64,
    /// The SHA-256 of those.
    pub sha256: Digest,
    /// When it is given up, unless more arrives.
    pub expires: Timestamp,
    node: NodeId,
    /// The state of the hasher.
    hashed: String,
}

impl Resumable {
    /// The upload that it has become, once it is whole.
    pub fn staged(&self) -> Option<StagedFile> {
        (self.length == Some(self.offset)).then(|| StagedFile::new(self.offset, self.sha256))
    }

    /// The error for an id with no upload, also to give for one that its caller may not see.
    pub fn absent(id: Uuid) -> Error {
        Error::not_found(format!("there is no upload {id}, or it has expired: send the file again"))
    }
}

/// Resumable uploads. An error that names a [node](Error::node) means that the bytes are there.
impl Ingest {
    fn resumables(&self) -> Values<Resumable> {
        self.store.values("resumable")
    }

    fn drafts(&self) -> PathBuf {
        self.areas().work.join(format!("resumable/{}", self.store.node()))
    }

    fn draft_of(&self, id: Uuid) -> PathBuf {
        self.drafts().join(id.to_string())
    }

    /// Begins an upload, or gives the one that has its key.
    pub async fn begin_resumable(&self, options: ResumableOptions) -> Result<Resumable> {
        self.areas().check()?;
        self.store.require_writable().await?;
        let ResumableOptions { contractor, length, note, key } = options;
        let who = self.store.who().to_owned();
        let keyed = key
            .map(|key| Digest::of(serde_json::json!([who, contractor, length, key]).to_string()));
        let id = keyed.and_then(|digest| Uuid::from_slice(&digest.as_bytes()[..16]).ok());
        let id = id.unwrap_or_else(|| self.store.new_id());

        let _turn = self.parts.running.turns.seize(id).await;
        if let Some(earlier) = crate::error::if_found(self.settled(id).await)? {
            return Ok(earlier);
        }
        self.require_room_for(length.unwrap_or(0))?;
        Draft::create(self.draft_of(id)).await?;
        let (hasher, node) = (Hasher::default(), self.store.node());
        let (hashed, sha256, expires) = (hasher.state(), hasher.finish(), self.next_expiry());
        let upload = Resumable {
            id,
            contractor,
            who,
            length,
            note,
            offset: 0,
            sha256,
            expires,
            node,
            hashed,
        };
        self.resumables().set(&id.to_string(), &upload).await?;
        self.settled(id).await
    }

    fn require_room_for(&self, bytes: u64) -> Result<()> {
        let free = disk::free_bytes(&self.areas().work);
        if bytes <= free {
            return Ok(());
        }
        let message = format!(
            "the upload needs {}, and the work area has {} free",
            ByteSize(bytes),
            ByteSize(free)
        );
        Err(Error::new(ErrorKind::Full, message))
    }

    fn next_expiry(&self) -> Timestamp {
        self.store.now().checked_add(self.limits().keep_uploads).unwrap_or(Timestamp::MAX)
    }

    /// How far an upload has come.
    pub async fn resumable(&self, id: Uuid) -> Result<Resumable> {
        let upload = self.row_of(id).await?;
        let turns = &self.parts.running.turns;
        let turn =
            if upload.staged().is_some() { Some(turns.seize(id).await) } else { turns.if_free(id) };
        match turn {
            Some(_turn) => self.settled(id).await,
            None => Ok(upload),
        }
    }

    async fn row_of(&self, id: Uuid) -> Result<Resumable> {
        let upload = self.resumables().get(&id.to_string()).await?;
        let upload = upload
            .filter(|own| own.expires > self.store.now())
            .ok_or_else(|| Resumable::absent(id))?;
        if self.store.is_other_node(upload.node).await? {
            let message = format!("upload {id} is in the work area of node {}", upload.node);
            return Err(Error::unreachable(message).for_node(upload.node));
        }
        Ok(upload)
    }

    /// Hands a whole upload over. One whose bytes are gone, as after a restore, is not found. It needs the turn.
    async fn settled(&self, id: Uuid) -> Result<Resumable> {
        let (upload, path) = (self.row_of(id).await?, self.draft_of(id));
        let on_disk = path.metadata().ok().map(|found| found.len());
        let is_there = match upload.staged() {
            None => on_disk >= Some(upload.offset),
            Some(file) if on_disk == Some(file.size) => {
                self.parts.uploads.adopt(&upload.contractor, path.clone(), &file).await?;
                blocking(move || disk::remove(&path)).await.map(|()| true)?
            }
            Some(file) => self.parts.uploads.open(&upload.contractor, file.sha256).await?.is_some(),
        };
        is_there.then_some(upload).ok_or_else(|| Resumable::absent(id))
    }

    /// The bytes of a whole upload. Whoever stores them checks its SHA-256.
    pub async fn open_resumable(&self, upload: &Resumable) -> Result<ByteStream> {
        let Resumable { id, offset, contractor, .. } = upload;
        let unfinished = || {
            Error::refused(format!("upload {id} is not finished: only {offset} bytes have arrived"))
        };
        self.open_upload(contractor, upload.staged().ok_or_else(unfinished)?.sha256).await
    }

    /// Gives an upload up. The bytes of a whole one go with the next sweep, unless a deposit refers to them.
    pub async fn end_resumable(&self, id: Uuid) -> Result<()> {
        let _turn = self.parts.running.turns.seize(id).await;
        let upload = self.row_of(id).await?;
        self.forget_resumable(id).await?;
        let is_twin = |other: &Resumable| {
            other.contractor == upload.contractor && other.sha256 == upload.sha256
        };
        if upload.staged().is_some() && !self.resumables().all("").await?.iter().any(is_twin) {
            self.parts.uploads.delete(&upload.contractor, upload.sha256).await?;
        }
        Ok(())
    }

    async fn forget_resumable(&self, id: Uuid) -> Result<()> {
        self.resumables().remove(&id.to_string()).await?;
        let path = self.draft_of(id);
        blocking(move || disk::remove(&path)).await
    }

    /// Removes the rows and files of those that have expired, or that lack the other.
    pub(super) async fn sweep_resumables(&self) -> Result<()> {
        let drafts = self.drafts();
        let files = blocking(move || disk::entries(&drafts)).await?;
        let rows = self.resumables().all("").await?.into_iter().map(|upload| upload.id);
        for id in rows.chain(files.iter().filter_map(|path| disk::named(path))) {
            if let Some(_turn) = self.parts.running.turns.if_free(id)
                && self.settled(id).await.is_err_and(|error| error.is(ErrorKind::NotFound))
            {
                self.forget_resumable(id).await?;
            }
        }
        Ok(())
    }
}
