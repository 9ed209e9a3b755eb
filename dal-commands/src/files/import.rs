//! Storing many files at once, so that small ones share their syncs.

use std::sync::Arc;

use dal_core::operations::{Amend, Preserve, Stat};
use dal_core::{
    Amendment, Digest, ErrorKind, Health, ListOptions, Mode, Name, Object, ObjectId, Progress,
    PutOptions, Result,
};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::runtime::Handle;
use tokio::sync::{RwLock, Semaphore, mpsc};

use super::source::{CHUNK, Source};
use super::walk::Walk;
use crate::sending::Sending;
use crate::target::Target;

/// Files on their way at once.
const MAX_FILES: usize = 2048;

/// The bytes of small files that may be in memory.
const MAX_BYTES: usize = 24 << 20;

/// Large files on their way at once. Each fills a container of its own.
const MAX_LARGE: usize = 2;

/// What became of one file.
pub(crate) enum Imported {
    /// `earlier` is the SHA-256 that its name had before, if that was looked up.
    Stored { object: Object, earlier: Option<Digest> },
    /// The store has its bytes. What is said of them there may need an amendment.
    PassedOver { name: Name, amendment: Option<Amend> },
}

impl Imported {
    pub(super) fn name(&self) -> &Name {
        let (Self::Stored { object: Object { name, .. }, .. } | Self::PassedOver { name, .. }) =
            self;
        name
    }
}

/// What an import does about the names that the store has already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Existing {
    Ignore,
    Compare,
    Skip,
}

pub(crate) struct Import {
    store: Target,
    /// What every object has in common.
    options: PutOptions,
    existing: Existing,
    preserve_when_full: bool,
    progress: Progress,
    /// How often room was made. Puts share it, so that none writes while that is done.
    reliefs: RwLock<u64>,
}

impl Import {
    pub(crate) fn new(
        store: Target,
        options: PutOptions,
        existing: Existing,
        preserve_when_full: bool,
        progress: Progress,
    ) -> Self {
        Self { store, options, existing, preserve_when_full, progress, reliefs: RwLock::default() }
    }

    /// What became of each file, in order. Dropping the stream ends the import.
    pub(crate) fn run(self, walk: Walk) -> BoxStream<'static, Result<Imported>> {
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

    /// The steps that a first import never takes are boxed, since there is a task for each file.
    async fn one(&self, source: Source) -> Result<Imported> {
        let newest = match self.existing {
            Existing::Ignore => None,
            _ => Box::pin(self.newest(&source.name)).await?,
        };
        if let Some(newest) = newest.as_ref().filter(|_| self.existing == Existing::Skip)
            && Box::pin(self.is_stored(&source, newest)).await?
        {
            self.progress.advance(source.size().unwrap_or(0));
            return Ok(Imported::PassedOver {
                amendment: self.amendment(&source, newest),
                name: source.name,
            });
        }
        let earlier = newest.map(|newest| newest.sha256);
        let can_wait = self.preserve_when_full && source.size().is_some();
        loop {
            let reliefs = self.reliefs.read().await;
            let (outcome, seen) = (self.put(&source).await, *reliefs);
            drop(reliefs);
            match outcome {
                Err(error)
                    if error.is(ErrorKind::Full)
                        && can_wait
                        && Box::pin(self.make_room(seen)).await? => {}
                outcome => return outcome.map(|object| Imported::Stored { object, earlier }),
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
        let open = || source.body();
        let sending = Sending::new(source.size().map(|_| &*source.path), &self.progress, &open);
        let path = source.path.display().to_string();
        let name_the_file = |error: dal_core::Error| {
            if error.to_string().contains(&path) { error } else { error.context(&path) }
        };
        self.store.put(sending, options).await.map_err(name_the_file)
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
    async fn newest(&self, name: &Name) -> Result<Option<Object>> {
        let mut options = ListOptions::prefix(name.as_str());
        (options.limit, options.after) = (8, Some((name.clone(), ObjectId::default())));
        let mut newest = None;
        while options.after.as_ref().is_some_and(|(last, _)| last == name) {
            let page = self.store.list_page(options.clone()).await?;
            newest = page.objects.into_iter().rfind(|object| object.name == *name).or(newest);
            options.after = page.next;
        }
        Ok(newest)
    }

    /// Keys that the import does not state are left as they are.
    fn amendment(&self, source: &Source, stored: &Object) -> Option<Amend> {
        let mut stated = Amendment::default();
        stated.set = self.options.meta.clone();
        stated.mode = source.mode().filter(|&mode| mode != stored.mode.unwrap_or(Mode::FILE));
        // A copy has the day of its making, which must not take the place of a file's true date.
        stated.modified = source
            .modified()
            .filter(|&own| stored.modified.is_none_or(|known| own.as_second() < known.as_second()));
        let news = stated.news_for(stored);
        let amend = Amend::new(stored.id).modified(news.modified).mode(news.mode);
        (!news.is_empty()).then(|| amend.set(news.set))
    }

    async fn is_stored(&self, source: &Source, newest: &Object) -> Result<bool> {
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
struct Task(tokio::task::JoinHandle<Result<Imported>>);

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}
