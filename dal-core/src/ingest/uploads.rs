//! Files that are uploaded one by one, for a later deposit to refer to.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::disk::{self, at, blocking};
use super::{DepositStatus, Ingest};
use crate::backend::ByteStream;
use crate::{Clock, Contractor, Digest, Error, Result, SystemClock};

const URN: &str = "urn:dal:upload:";

/// An upload that waits for its deposit.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct StagedFile {
    /// What a File's `src` must be to refer to it.
    pub reference: String,
    /// Its length in bytes.
    pub size: u64,
    /// Its SHA-256.
    pub sha256: Digest,
}

impl StagedFile {
    /// The upload with these bytes.
    pub fn new(size: u64, sha256: Digest) -> Self {
        Self { reference: format!("{URN}{sha256}"), size, sha256 }
    }
}

pub(super) fn parse_reference(text: &str) -> Option<Digest> {
    text.trim().strip_prefix(URN)?.parse().ok()
}

/// Holds each contractor's uploads under their SHA-256. No contractor's reach another's.
#[async_trait]
pub trait FileContentStager: Send + Sync + 'static {
    /// Stores bytes durably, and hashes them as they stream. If `content` fails, nothing is kept.
    /// Adding the same bytes again makes them new, and takes back a request to delete them.
    async fn add(&self, owner: &Contractor, content: ByteStream) -> Result<StagedFile>;

    /// As [`add`](Self::add), for a synced file in the work area, which it may move. The caller removes what is left.
    async fn adopt(&self, owner: &Contractor, path: PathBuf, _file: &StagedFile) -> Result<()> {
        self.add(owner, disk::stream(path)).await.map(drop)
    }

    /// An upload's bytes, or `None` if it is not there.
    async fn open(&self, owner: &Contractor, sha256: Digest) -> Result<Option<ByteStream>>;

    /// Asks that the next sweep remove an upload, whatever its age.
    async fn delete(&self, owner: &Contractor, sha256: Digest) -> Result<()>;

    /// Removes what was asked to be deleted or is older than `age`, unless it is `claimed`.
    async fn sweep(&self, age: Duration, claimed: BTreeSet<(Contractor, Digest)>) -> Result<()>;
}

/// Uploads in a folder for each contractor. One that is to be deleted is dated 1970.
#[derive(Debug)]
pub struct FsUploads(PathBuf);

impl FsUploads {
    /// In the folder `root`.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self(root.into())
    }

    fn path(&self, owner: &Contractor, name: impl ToString) -> PathBuf {
        self.0.join(owner.as_str()).join(name.to_string())
    }
}

#[async_trait]
impl FileContentStager for FsUploads {
    async fn add(&self, owner: &Contractor, content: ByteStream) -> Result<StagedFile> {
        let draft = self.path(owner, format!("{:x}.new", SystemClock.random()));
        let (size, sha256) = disk::receive(content, draft.clone()).await?;
        let path = self.path(owner, sha256);
        blocking(move || disk::rename(&draft, &path)).await.map(|()| StagedFile::new(size, sha256))
    }

    async fn adopt(&self, owner: &Contractor, path: PathBuf, file: &StagedFile) -> Result<()> {
        let (from, to) = (path.clone(), self.path(owner, file.sha256));
        let moved = blocking(move || {
            let renewed =
                std::fs::File::open(&from).and_then(|file| file.set_modified(SystemTime::now()));
            renewed.map_err(at(&from)).and_then(|()| disk::rename(&from, &to))
        });
        match moved.await {
            // They may be on two filesystems.
            Err(_) if path.exists() => self.add(owner, disk::stream(path)).await.map(drop),
            outcome => outcome,
        }
    }

    async fn open(&self, owner: &Contractor, sha256: Digest) -> Result<Option<ByteStream>> {
        let path = self.path(owner, sha256);
        Ok(path.try_exists().map_err(at(&path))?.then(|| disk::stream(path)))
    }

    async fn delete(&self, owner: &Contractor, sha256: Digest) -> Result<()> {
        let path = self.path(owner, sha256);
        blocking(move || match std::fs::File::open(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
            file => {
                file.and_then(|file| file.set_modified(SystemTime::UNIX_EPOCH)).map_err(at(&path))
            }
        })
        .await
    }

    async fn sweep(&self, age: Duration, claimed: BTreeSet<(Contractor, Digest)>) -> Result<()> {
        let root = self.0.clone();
        blocking(move || {
            for folder in disk::entries(&root)? {
                for path in disk::entries(&folder)? {
                    let upload = disk::named(&folder).zip(disk::named(&path));
                    // One that is still arriving may stand still for a while.
                    let age = if upload.is_some() { age } else { age.max(Duration::from_hours(1)) };
                    let is_old = path
                        .metadata()
                        .and_then(|file| file.modified())
                        .is_ok_and(|time| time.elapsed().is_ok_and(|passed| passed >= age));
                    if is_old && upload.is_none_or(|upload| !claimed.contains(&upload)) {
                        disk::remove(&path)?;
                    }
                }
            }
            Ok(())
        })
        .await
    }
}

/// Uploads.
impl Ingest {
    /// Keeps a file for a later deposit by the same contractor, and gives its reference.
    pub async fn upload(&self, contractor: &Contractor, content: ByteStream) -> Result<StagedFile> {
        self.parts.uploads.add(contractor, content).await
    }

    pub(super) async fn open_upload(
        &self,
        contractor: &Contractor,
        sha256: Digest,
    ) -> Result<ByteStream> {
        let gone = || {
            Error::invalid(format!(
                "{contractor} has no upload {URN}{sha256}, or it has expired: upload the file again"
            ))
        };
        self.parts.uploads.open(contractor, sha256).await?.ok_or_else(gone)
    }

    /// Removes the uploads that are archived or too old, unless an unfinished deposit refers to them.
    pub async fn sweep_uploads(&self) -> Result<()> {
        let no_new_claims = self.parts.running.claiming.write().await;
        let mut claimed = BTreeSet::new();
        for (deposit, receipt) in self.in_work_area().await? {
            if deposit.status != DepositStatus::Archived {
                claimed.extend(
                    receipt.uploads.into_iter().map(|sha256| (deposit.contractor.clone(), sha256)),
                );
            }
        }
        self.parts.uploads.sweep(self.parts.limits.keep_uploads, claimed).await?;
        drop(no_new_claims);
        self.sweep_resumables().await
    }
}
