//! The store's view of staging: what lies in which folder, whose it is, and how much room is left.

use std::collections::BTreeMap;
use std::{ops::Range, sync::Arc, time::Duration};

use bytesize::ByteSize;
use futures::{Stream, TryStreamExt};

use crate::backend::{Capacity, ContainerStore, ContainerWriter, Entry, Key};
use crate::error::{if_found, unless_corrupt};
use crate::format::cursor::{File, Seeker};
use crate::format::inspect::{damaged_objects, is_intact_in};
use crate::format::keys::{self, staging::*};
use crate::format::object::packed_length;
use crate::{
    Container, ContainerId, Error, ErrorKind, Hasher, NodeId, Object, ObjectId, Result, StoreId,
};

/// About what an object adds to its container's journal and tail.
const RECORDS_OF_AN_OBJECT: u64 = 1024;

/// What objects leave free for tails, records and the index.
fn headroom(capacity: Capacity) -> u64 {
    (capacity.total / 8).min(128 << 20)
}

#[derive(Clone)]
pub(crate) struct Staging {
    pub(crate) backend: Arc<dyn ContainerStore>,
}

/// Whose staging it is. It is the name of an empty file, which appears whole or not at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Owner {
    /// The writer epoch that the node last held, or 0. It lets a rebuild tell that it runs in place.
    pub(crate) epoch: u64,
    pub(crate) store: StoreId,
    pub(crate) node: NodeId,
}

impl Owner {
    fn parse(key: &Key) -> Option<Self> {
        let mut fields = key.file_name().split('.');
        let (store, node) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
        Some(Self { store, node, epoch: fields.next()?.parse().ok()? })
    }
}

impl Staging {
    /// Waits up to `patience` for another process to let go.
    pub(crate) async fn lock(&self, patience: Duration) -> Result<()> {
        const PAUSE: Duration = Duration::from_millis(20);
        const NOTICE_AFTER: u128 = 100;
        for pause in 0..patience.as_millis() / PAUSE.as_millis() {
            match self.backend.lock().await {
                Err(error) if error.is(ErrorKind::Conflict) => tokio::time::sleep(PAUSE).await,
                outcome => return outcome,
            }
            if pause == NOTICE_AFTER {
                tracing::warn!("another process is using the store; waiting for it");
            }
        }
        self.backend.lock().await
    }

    pub(crate) async fn owner(&self) -> Result<Option<Owner>> {
        Ok(self.list(NODE).await?.iter().filter_map(|entry| Owner::parse(&entry.key)).max())
    }

    pub(crate) async fn set_owner(&self, owner: Owner) -> Result<()> {
        let key = NODE.file(format_args!("{}.{}.{}", owner.store, owner.node, owner.epoch));
        let mut others: Vec<_> =
            self.list(NODE).await?.into_iter().map(|entry| entry.key).collect();
        if !others.contains(&key) {
            self.backend.create(&key).await?;
        }
        others.retain(|other| *other != key && Owner::parse(other).is_some());
        self.backend.remove(&others).await
    }

    /// The marks of the containers that left last, each with its id.
    pub(crate) async fn freed(&self) -> Result<Vec<(Key, ContainerId)>> {
        let mark = |entry: Entry| keys::id_of(&entry.key, FREED).map(|id| (entry.key, id));
        Ok(self.list(NODE).await?.into_iter().filter_map(mark).collect())
    }

    /// Leaves a mark that a container has left, by which an index from before that is known.
    pub(crate) async fn mark_freed(&self, id: ContainerId) -> Result<()> {
        let marks = self.freed().await?;
        if marks.iter().all(|(_, marked)| *marked != id) {
            self.backend.create(&freed(id)).await?;
        }
        let earlier = marks.into_iter().filter(|(_, marked)| *marked != id);
        self.backend.remove(&earlier.map(|(mark, _)| mark).collect::<Vec<_>>()).await
    }

    /// For the folders that hold a few files.
    pub(crate) async fn list(&self, folder: Folder) -> Result<Vec<Entry>> {
        self.backend.list(&folder.key()).try_collect().await
    }

    /// Each container's length.
    pub(crate) async fn containers(&self) -> Result<BTreeMap<ContainerId, u64>> {
        let entries = self.list(CONTAINERS).await?.into_iter();
        let known = |entry: Entry| {
            let id = keys::id_of(&entry.key, ".tar")?;
            (entry.key == container(id)).then_some((id, entry.size))
        };
        Ok(entries.filter_map(known).collect())
    }

    /// One container's length. It lists the others only if that is not what its row says.
    pub(crate) async fn length_of(&self, row: &Container) -> Result<Option<u64>> {
        let around_the_end = row.size.saturating_sub(1)..row.size + 1;
        let last = if_found(unless_corrupt(self.container(row.id).bytes(around_the_end).await))?;
        match last.flatten() {
            Some(last) if last.len() == 1 && row.size > 0 => Ok(Some(row.size)),
            _ => Ok(self.containers().await?.get(&row.id).copied()),
        }
    }

    /// Each draft's marker, with the containers that it names.
    pub(crate) async fn drafts(&self) -> Result<Vec<(Key, Vec<ContainerId>)>> {
        let outputs =
            |key: &Key| key.file_name().split('.').filter_map(|id| id.parse().ok()).collect();
        Ok(self
            .list(DRAFTS)
            .await?
            .into_iter()
            .map(|entry| (entry.key.clone(), outputs(&entry.key)))
            .collect())
    }

    pub(crate) fn file(&self, key: Key) -> File {
        File::staged(&self.backend, key)
    }

    pub(crate) fn container(&self, id: ContainerId) -> File {
        self.file(container(id))
    }

    /// A container as a power cut would leave it. A killed process leaves writes that are not yet
    /// durable, and a failed sync leaves some that only the page cache has.
    pub(crate) async fn synced(&self, id: ContainerId) -> Result<File> {
        self.backend.reopen(&container(id)).await?.sync().await?;
        Ok(self.container(id).uncached())
    }

    /// Whether a container's file is there, and as long as its row says.
    pub(crate) async fn has_all_of(&self, row: &Container) -> Result<bool> {
        let last = self.container(row.id).bytes(row.size.saturating_sub(1)..row.size).await;
        Ok(if_found(unless_corrupt(last))?
            .is_some_and(|last| last.is_none_or(|last| !last.is_empty())))
    }

    /// The file that holds the object's bytes.
    pub(crate) fn holder(&self, object: &Object) -> File {
        self.file(if object.is_loose() { loose(object.id) } else { container(object.container) })
    }

    /// Those of a container's `objects`, in order of offset, whose bytes here are wrong or absent.
    pub(crate) async fn broken(
        &self,
        id: ContainerId,
        objects: &[Object],
    ) -> Result<Vec<ObjectId>> {
        let mut broken = damaged_objects(&self.container(id), objects).await?;
        for object in objects.iter().filter(|object| object.is_loose()) {
            if !is_intact_in(&self.holder(object), object).await? {
                broken.push(object.id);
            }
        }
        Ok(broken)
    }

    /// Makes `key` anew from `bytes`, durably.
    pub(crate) async fn write_file(
        &self,
        key: &Key,
        bytes: impl Stream<Item = Result<bytes::Bytes>>,
    ) -> Result<()> {
        const WRITE_BYTES: u64 = 1 << 20;
        self.backend.remove(std::slice::from_ref(key)).await?;
        let mut writer = self.backend.create(key).await?;
        let (mut offset, mut end, mut chunks) = (0, 0, Vec::new());
        let mut bytes = std::pin::pin!(bytes);
        while let Some(chunk) = bytes.try_next().await? {
            end += chunk.len() as u64;
            chunks.push(chunk);
            if end - offset >= WRITE_BYTES {
                writer
                    .write(std::mem::replace(&mut offset, end), std::mem::take(&mut chunks))
                    .await?;
            }
        }
        writer.write(offset, chunks).await?;
        writer.sync().await
    }

    /// Keeps a copy of what can be read of part of a file that is about to go. Gives the copy's key.
    ///
    /// The key has a digest of the bytes, since two histories can each have others at that place.
    pub(crate) async fn set_aside(&self, key: Key, range: Range<u64>) -> Result<Key> {
        self.keep_aside(key.file_name().trim_end_matches(".tar"), self.file(key.clone()), range)
            .await
    }

    /// The same for any file, under the id of its `owner`.
    pub(crate) async fn keep_aside(
        &self,
        owner: &str,
        file: File,
        range: Range<u64>,
    ) -> Result<Key> {
        let mut hasher = Hasher::default();
        let mut pages = std::pin::pin!(readable_pages(file.clone(), range.clone()));
        while let Some(page) = pages.try_next().await? {
            hasher.update(&page);
        }
        let copy = ASIDE.stretch(owner, range.start, hasher.finish());
        self.write_file(&copy, readable_pages(file, range)).await.map(|()| copy)
    }

    /// Refuses to copy `objects` to a new container here, if that would fill the disk.
    pub(crate) async fn require_room_to_pack(&self, objects: &[Object]) -> Result<()> {
        let length = |object: &Object| packed_length(object.size) + RECORDS_OF_AN_OBJECT;
        self.require_room_to_copy(objects.iter().map(length).sum()).await
    }

    /// The same for a container in which loose objects stay loose.
    pub(crate) async fn require_room_to_wait(&self, objects: &[Object]) -> Result<()> {
        let packed = objects.iter().filter(|object| !object.is_loose());
        self.require_room_to_pack(&packed.cloned().collect::<Vec<_>>()).await
    }

    /// The store's own copies may take half of the headroom.
    pub(crate) async fn require_room_to_copy(&self, bytes: u64) -> Result<()> {
        let Some(capacity) = self.backend.capacity().await? else { return Ok(()) };
        if bytes <= capacity.free.saturating_sub(headroom(capacity) / 2) {
            return Ok(());
        }
        let message = format!("staging is full: it has no space to copy {}", ByteSize(bytes));
        Err(Error::new(ErrorKind::Full, message))
    }

    /// Refuses `bytes` of objects that would leave the store no room for its own work.
    pub(crate) async fn require_room(&self, bytes: u64) -> Result<()> {
        let Some(capacity) = self.backend.capacity().await? else { return Ok(()) };
        let room = capacity.free.saturating_sub(headroom(capacity));
        if bytes <= room {
            return Ok(());
        }
        let (bytes, room) = (ByteSize(bytes), ByteSize(room));
        let message = format!(
            "staging is full: no space for {bytes} more, with {room} left. Run `dal preserve` or free some"
        );
        Err(Error::new(ErrorKind::Full, message))
    }
}

/// A stretch of a file, with zeros for each page that cannot be read.
fn readable_pages(file: File, range: Range<u64>) -> impl Stream<Item = Result<bytes::Bytes>> {
    const PAGE: u64 = 4096;
    let mut source = Seeker::new(file);
    async_stream::try_stream! {
        for offset in range.clone().step_by(PAGE as usize) {
            yield source.read_or_blank(offset, PAGE.min(range.end - offset)).await?;
        }
    }
}

/// Shortens a file, durably.
pub(crate) async fn cut(writer: &mut dyn ContainerWriter, length: u64) -> Result<()> {
    writer.truncate(length).await?;
    // Without this sync, a power cut could bring the old bytes back in the midst of new ones.
    writer.sync().await
}
