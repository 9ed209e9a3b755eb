//! The gateway's multipart uploads while they are unfinished: rows in the index, and pieces in the
//! staging of whichever node each part came to. No rebuild brings them back.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use dal_core::{Metadata, ObjectId, Piece, Result, Store, Values};
use futures::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::OwnedMutexGuard;
use uuid::Uuid;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Upload {
    pub(crate) id: Uuid,
    pub(crate) bucket: String,
    pub(crate) key: String,
    pub(crate) began: Timestamp,
    /// That of its object.
    pub(crate) meta: Metadata,
    /// The checksum that its object is to have, and whether that is one of its parts' checksums.
    pub(crate) checksum: Option<(String, bool)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    pub(crate) number: i32,
    pub(crate) piece: Piece,
    pub(crate) time: Timestamp,
    /// In base64, by algorithm. MD5 is among them.
    pub(crate) checksums: BTreeMap<String, String>,
}

/// What lets a client ask again whose answer was lost. It has no name, so a purge need not find it.
#[derive(Serialize, Deserialize)]
struct Completed {
    object: ObjectId,
    time: Timestamp,
}

pub(crate) struct Multipart {
    store: Store,
    /// By `<bucket>/<id>`.
    uploads: Values<Upload>,
    /// By `<upload>/<number>`.
    parts: Values<Part>,
    /// By upload.
    completed: Values<Completed>,
    keep: Duration,
    ending: Mutex<BTreeMap<Uuid, Arc<tokio::sync::Mutex<()>>>>,
}

fn key_of_part(upload: Uuid, number: i32) -> String {
    format!("{upload}/{number:05}")
}

impl Multipart {
    /// An upload expires when it has had no part for as long as `keep`.
    pub(crate) fn new(store: &Store, keep: Duration) -> Self {
        Self {
            store: store.clone(),
            uploads: store.values("s3-upload"),
            parts: store.values("s3-part"),
            completed: store.values("s3-completed"),
            keep,
            ending: Mutex::default(),
        }
    }

    pub(crate) async fn begin(&self, upload: &Upload) -> Result<()> {
        self.uploads.set(&format!("{}/{}", upload.bucket, upload.id), upload).await
    }

    pub(crate) async fn find(&self, bucket: &str, id: Uuid) -> Result<Option<Upload>> {
        self.uploads.get(&format!("{bucket}/{id}")).await
    }

    pub(crate) async fn uploads_in(&self, bucket: &str) -> Result<Vec<Upload>> {
        self.uploads.all(&format!("{bucket}/")).await
    }

    /// In order of number.
    pub(crate) async fn parts_of(&self, upload: Uuid) -> Result<Vec<Part>> {
        self.parts.all(&format!("{upload}/")).await
    }

    /// It takes the place of any with its number. Gives whether the upload is still there.
    pub(crate) async fn add(&self, upload: &Upload, part: &Part) -> Result<bool> {
        let replaced = Mutex::new(None);
        let replace = |earlier: Option<Part>| {
            *replaced.lock() = earlier.map(|earlier| earlier.piece);
            Ok(part.clone())
        };
        self.parts.update(&key_of_part(upload.id, part.number), replace).await?;
        let is_there = self.find(&upload.bucket, upload.id).await?.is_some();
        let useless = replaced.into_inner().into_iter().chain((!is_there).then_some(part.piece));
        self.store.drop_pieces(&useless.collect::<Vec<_>>()).await.map(|()| is_there)
    }

    /// Held while this node completes or aborts an upload.
    pub(crate) async fn alone_with(&self, upload: Uuid) -> OwnedMutexGuard<()> {
        let lock = {
            let mut ending = self.ending.lock();
            ending.retain(|_, lock| Arc::strong_count(lock) > 1);
            ending.entry(upload).or_default().clone()
        };
        lock.lock_owned().await
    }

    pub(crate) async fn object_of(&self, upload: Uuid) -> Result<Option<ObjectId>> {
        Ok(self.completed.get(&upload.to_string()).await?.map(|completed| completed.object))
    }

    /// `object` is what it has become, unless it is aborted. Other nodes drop their pieces later.
    pub(crate) async fn end(&self, upload: &Upload, object: Option<ObjectId>) -> Result<()> {
        if let Some(object) = object {
            self.completed
                .set(&upload.id.to_string(), &Completed { object, time: self.store.now() })
                .await?;
        }
        self.uploads.remove(&format!("{}/{}", upload.bucket, upload.id)).await?;
        let parts = self.parts_of(upload.id).await?;
        self.store.drop_pieces(&parts.iter().map(|part| part.piece).collect::<Vec<_>>()).await?;
        self.forget(parts.iter().map(|part| key_of_part(upload.id, part.number)).collect()).await
    }

    async fn forget(&self, parts: Vec<String>) -> Result<()> {
        let remove = |key: String| async move { self.parts.remove(&key).await };
        stream::iter(parts).map(remove).buffer_unordered(32).try_collect().await
    }

    fn is_old(&self, time: Timestamp) -> bool {
        self.store.now().duration_since(time).try_into().is_ok_and(|age: Duration| age > self.keep)
    }

    /// Ends the uploads that have expired, and drops what is left of any that has ended.
    pub(crate) async fn sweep(&self) -> Result<()> {
        // First, since an upload is there before its parts are.
        let mut pieces = self.store.pieces().await?;
        let parts = self.parts.scan("").map_ok(|(key, part)| (key, part.piece.upload));
        let mut parts: Vec<_> = parts.try_collect().await?;
        let mut live = HashSet::new();
        for upload in self.uploads.all("").await? {
            let is_ending =
                self.ending.lock().get(&upload.id).is_some_and(|lock| lock.try_lock().is_err());
            if is_ending
                || !self.is_old(upload.began)
                || self.parts_of(upload.id).await?.iter().any(|part| !self.is_old(part.time))
            {
                live.insert(upload.id);
            } else {
                tracing::info!("the multipart upload {} has expired", upload.id);
                self.end(&upload, None).await?;
            }
        }
        pieces.retain(|piece| !live.contains(&piece.upload));
        self.store.drop_pieces(&pieces).await?;
        parts.retain(|(_, upload)| !live.contains(upload));
        self.forget(parts.into_iter().map(|(key, _)| key).collect()).await?;
        let mut completed = self.completed.scan("");
        while let Some((key, Completed { time, .. })) = completed.try_next().await? {
            if self.store.now().duration_since(time).as_hours() >= 1 {
                self.completed.remove(&key).await?;
            }
        }
        Ok(())
    }

    /// The pause between two sweeps.
    pub(crate) fn pause(&self) -> Duration {
        (self.keep / 4).clamp(Duration::from_millis(250), Duration::from_secs(30))
    }
}
