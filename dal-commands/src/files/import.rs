//! Storing many files at once, so that small ones share their syncs.

use std::sync::Arc;

use dal_core::operations::{Preserve, Stat};
use dal_core::{ErrorKind, Health, ListOptions, Object, ObjectId, Progress, PutOptions, Result};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::runtime::Handle;
use tokio::sync::{RwLock, Semaphore, mpsc};

use super::source::{CHUNK, Source};
use super::walk::Walk;
use crate::target::Target;

/// Files on their way at once.
const MAX_FILES: usize = 2048;

/// The bytes of small files that may be in memory.
const MAX_BYTES: usize = 24 << 20;

/// Large files on their way at once. Each fills a container of its own.
const MAX_LARGE: usize = 2;

pub(crate) struct Import {
    store: Target,
    /// What every object has in common.
    options: PutOptions,
    skip_existing: bool,
    preserve_when_full: bool,
    progress: Progress,
    /// How often room was made. Puts share it, so that none writes while that is done.
    reliefs: RwLock<u64>,
}

impl Import {
    pub(crate) fn new(
        store: Target,
        options: PutOptions,
        skip_existing: bool,
        preserve_when_full: bool,
        progress: Progress,
    ) -> Self {
        Self {
            store,
            options,
            skip_existing,
            preserve_when_full,
            progress,
            reliefs: RwLock::default(),
        }
    }

    /// Each file's object, in order, or `None` if it was passed over. Dropping the stream ends the import.
    pub(crate) fn run(self, walk: Walk) -> BoxStream<'static, Result<Option<Object>>> {
        let (import, runtime) = (Arc::new(self), Handle::current());
        let (sender, mut tasks) = mpsc::channel(MAX_FILES);
        tokio::task::spawn_blocking(move || {
            let (memory, lanes) =
                (Arc::new(Semaphore::new(MAX_BYTES)), Arc::new(Semaphore::new(MAX_LARGE)));
            for source in walk.sources() {
                let room = match source
                    .as_ref()
                    .map_or(Some(0), Source::size)
                    .filter(|&size| size <= CHUNK)
                {
                    Some(size) => memory.clone().acquire_many_owned(size as u32),
                    None => lanes.clone().acquire_many_owned(1),
                };
                let (room, import, failed) =
                    (runtime.block_on(room), import.clone(), source.is_err());
                let task = runtime.spawn(async move {
                    let _room = room;
                    import.one(source?).await
                });
                if sender.blocking_send(Task(task)).is_err() || failed {
                    break;
                }
            }
        });
        stream::poll_fn(move |context| tasks.poll_recv(context))
            .then(async |mut task| (&mut task.0).await?)
            .boxed()
    }

    async fn one(&self, source: Source) -> Result<Option<Object>> {
        if self.skip_existing && self.is_stored(&source).await? {
            self.progress.advance(source.size().unwrap_or(0));
            return Ok(None);
        }
        let can_wait = self.preserve_when_full && source.size().is_some();
        loop {
            let reliefs = self.reliefs.read().await;
            let (outcome, seen) = (self.put(&source).await, *reliefs);
            drop(reliefs);
            match outcome {
                Err(error)
                    if error.is(ErrorKind::Full) && can_wait && self.make_room(seen).await? => {}
                outcome => return outcome.map(Some),
            }
        }
    }

    async fn put(&self, source: &Source) -> Result<Object> {
        let mut options = self.options.clone();
        (options.name, options.size, options.modified) =
            (source.name.clone(), source.size(), source.modified());
        options.mode = source.mode();
        if let Some(change) = options.modified.and_then(dal_core::time_was_changed) {
            crate::terminal::warning(format_args!("{} {change}", source.path.display()));
        }
        let progress = self.progress.clone();
        let body = source.body()?.inspect_ok(move |chunk| progress.advance(chunk.len() as u64));
        let path = source.path.display().to_string();
        let name_the_file = |error: dal_core::Error| {
            if error.to_string().contains(&path) { error } else { error.context(&path) }
        };
        self.store.put(body.boxed(), options).await.map_err(name_the_file)
    }

    /// Gives whether anything has left staging since `seen`.
    async fn make_room(&self, seen: u64) -> Result<bool> {
        let mut reliefs = self.reliefs.write().await;
        if *reliefs == seen && self.store.run(Preserve::new()).await?.containers > 0 {
            *reliefs += 1;
        }
        Ok(*reliefs > seen)
    }

    /// Only the newest counts, since that is the one that `export` gives back.
    async fn is_stored(&self, source: &Source) -> Result<bool> {
        let mut options = ListOptions::prefix(source.name.as_str());
        (options.limit, options.after) = (8, Some((source.name.clone(), ObjectId::default())));
        let mut newest = None;
        while options.after.as_ref().is_some_and(|(name, _)| *name == source.name) {
            let page = self.store.list_page(options.clone()).await?;
            newest = page.objects.into_iter().rfind(|object| object.name == source.name).or(newest);
            options.after = page.next;
        }
        let Some(newest) = newest else { return Ok(false) };
        let is_same = match source.size() {
            Some(size) => {
                size == newest.size
                    && self.options.sha256.is_none_or(|stated| stated == newest.sha256)
                    && source.digest().await? == newest.sha256
            }
            None => self.options.sha256 == Some(newest.sha256),
        };
        Ok(is_same && self.is_intact(newest.id).await?)
    }

    /// A row can outlive its bytes, so an object with no good copy on a tier must prove itself.
    async fn is_intact(&self, id: ObjectId) -> Result<bool> {
        let info = self.store.run(Stat::new(id)).await?;
        let read = async { self.store.get(id).await?.try_for_each(async |_| Ok(())).await };
        Ok(info.health != Health::Lost && (!info.intact_on.is_empty() || read.await.is_ok()))
    }
}

/// A put that is given up when nobody waits for it any more.
struct Task(tokio::task::JoinHandle<Result<Option<Object>>>);

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}
