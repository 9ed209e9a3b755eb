//! Staging that loses whatever was not synced.

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use dal_core::backend::{
    ByteStream, Capacity, ContainerStore, ContainerWriter, Entry, EntryStream, Key, ReadOptions,
    async_trait, stream_of,
};
use dal_core::{Error, ErrorKind, Result};
use futures::{FutureExt, StreamExt, stream};
use parking_lot::Mutex;

use super::World;
use super::disk::File;

#[derive(Clone)]
pub(crate) struct SimStaging {
    world: World,
    process: u64,
    state: Arc<Mutex<State>>,
}

#[derive(Clone, Default)]
struct State {
    files: BTreeMap<Key, File>,
    /// What a power cut may put back: the folder entries that calls changed, and then failed to sync.
    unsynced_entries: BTreeMap<Key, Option<File>>,
    /// The sector of a file that the disk cannot read.
    bad_sector: Option<(Key, u64)>,
    capacity: Option<u64>,
    syncs: u64,
}

impl State {
    fn used(&self) -> u64 {
        self.files.values().map(|file| file.cache.len() as u64).sum()
    }

    fn file(&mut self, key: &Key) -> Result<&mut File> {
        self.files
            .get_mut(key)
            .ok_or_else(|| Error::new(ErrorKind::NotFound, format!("there is no {key}")))
    }
}

impl SimStaging {
    pub(crate) fn new(world: &World) -> Self {
        Self { world: world.clone(), process: 0, state: Arc::default() }
    }

    pub(crate) fn for_process(&self) -> Arc<Self> {
        Arc::new(Self { process: self.world.process(), ..self.clone() })
    }

    /// A backup, which shares nothing with the original.
    pub(crate) fn snapshot(&self) -> Self {
        Self { state: Arc::new(Mutex::new(self.state.lock().clone())), ..self.clone() }
    }

    pub(crate) fn lose_power(&self) {
        let (mut state, mut random) = (self.state.lock(), self.world.fork());
        for (key, before) in
            std::mem::take(&mut state.unsynced_entries).into_iter().filter(|_| random.bool())
        {
            match before {
                Some(file) => state.files.insert(key, file),
                None => state.files.remove(&key),
            };
        }
        state.files.values_mut().for_each(|file| file.lose_power(&mut random));
    }

    pub(crate) fn limit_to(&self, capacity: Option<u64>) {
        self.state.lock().capacity = capacity;
    }

    pub(crate) fn syncs(&self) -> u64 {
        self.state.lock().syncs
    }

    /// The files whose keys start with `prefix`.
    pub(crate) fn files(&self, prefix: &str) -> BTreeMap<String, Vec<u8>> {
        let state = self.state.lock();
        let files = state.files.iter().filter(|(key, _)| key.as_str().starts_with(prefix));
        files.map(|(key, file)| (key.to_string(), file.cache.clone())).collect()
    }

    /// How much of a file, if there is one, a power cut would leave as it is.
    pub(crate) fn synced_length(&self, key: &str) -> Option<u64> {
        let mut state = self.state.lock();
        let File { cache, disk, .. } = state.file(&key.parse().unwrap()).ok()?;
        let same = cache.chunks(512).zip(disk.chunks(512)).take_while(|(ours, its)| ours == its);
        Some(same.map(|(sector, _)| sector.len() as u64).sum())
    }

    pub(crate) fn tamper(&self, key: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut state = self.state.lock();
        let file = state.file(&key.parse().unwrap()).unwrap();
        change(&mut file.cache);
        *file = File::synced(file.cache.clone());
    }

    pub(crate) fn spoil_sector(&self, key: &str, offset: u64) {
        self.state.lock().bad_sector = Some((key.parse().unwrap(), offset / 512 * 512));
    }

    pub(crate) fn plant(&self, key: &str, bytes: Vec<u8>) {
        self.state.lock().files.insert(key.parse().unwrap(), File::synced(bytes));
    }

    pub(crate) fn lose(&self, key: &str) {
        self.state.lock().files.remove(&key.parse::<Key>().unwrap()).unwrap();
    }
}

#[async_trait]
impl ContainerStore for SimStaging {
    async fn create(&self, key: &Key) -> Result<Box<dyn ContainerWriter>> {
        let fate = self.world.call(self.process).await;
        let mut state = self.state.lock();
        if fate.takes_effect {
            if state.files.contains_key(key) {
                return Err(Error::new(ErrorKind::Conflict, format!("{key} exists")));
            }
            state.files.insert(key.clone(), File::default());
            match fate.answer {
                Ok(()) => state.unsynced_entries.remove(key),
                Err(_) => state.unsynced_entries.insert(key.clone(), None),
            };
        }
        fate.answer.map(|()| {
            Box::new(Writer { staging: self.clone(), key: key.clone(), failed: false }) as _
        })
    }

    async fn reopen(&self, key: &Key) -> Result<Box<dyn ContainerWriter>> {
        self.world.call(self.process).await.answer?;
        self.state.lock().file(key)?;
        Ok(Box::new(Writer { staging: self.clone(), key: key.clone(), failed: false }))
    }

    async fn read(&self, key: &Key, options: ReadOptions) -> Result<ByteStream> {
        self.world.call(self.process).await.answer?;
        let mut state = self.state.lock();
        let bad = state.bad_sector.clone().filter(|(spoilt, _)| spoilt == key).map(|(_, at)| at);
        let file = state.file(key)?;
        if options.uncached {
            file.drop_cache();
        }
        let range = options.within(file.cache.len() as u64);
        let bad = bad
            .filter(|&at| at < range.end && at + 512 > range.start)
            .map(|at| at.max(range.start));
        let readable =
            stream_of(file.cache[range.start as usize..bad.unwrap_or(range.end) as usize].to_vec());
        Ok(readable
            .chain(futures::stream::iter(
                bad.map(|_| Err(Error::new(ErrorKind::Corrupt, "a bad sector"))),
            ))
            .boxed())
    }

    fn list(&self, folder: &Key) -> EntryStream<'_> {
        let folder = folder.clone();
        let entries = async move {
            if let Err(error) = self.world.call(self.process).await.answer {
                return vec![Err(error)];
            }
            let state = self.state.lock();
            let inside = state.files.iter().rev().filter(|(key, _)| key.is_in(&folder));
            inside.map(|(key, file)| Ok(Entry::new(key.clone(), file.cache.len() as u64))).collect()
        };
        entries.map(stream::iter).flatten_stream().boxed()
    }

    async fn remove(&self, keys: &[Key]) -> Result<()> {
        let (fate, mut random) = (self.world.call(self.process).await, self.world.fork());
        let mut state = self.state.lock();
        for key in keys.iter().filter(|_| fate.answer.is_ok() || fate.takes_effect && random.bool())
        {
            let before = state.files.remove(key);
            match fate.answer {
                Ok(()) => drop(state.unsynced_entries.remove(key)),
                Err(_) => drop(state.unsynced_entries.entry(key.clone()).or_insert(before)),
            }
        }
        if fate.answer.is_ok() {
            // Syncing a folder settles all of its entries.
            let folder = |key: &Key| key.as_str().split('/').next().map(str::to_owned);
            state
                .unsynced_entries
                .retain(|other, _| keys.iter().all(|key| folder(key) != folder(other)));
        }
        fate.answer
    }

    async fn capacity(&self) -> Result<Option<Capacity>> {
        let state = self.state.lock();
        Ok(state.capacity.map(|total| Capacity::new(total.saturating_sub(state.used()), total)))
    }
}

struct Writer {
    staging: SimStaging,
    key: Key,
    failed: bool,
}

impl Writer {
    /// Runs `work`, telling it whether the call is to succeed.
    async fn call(&mut self, work: impl FnOnce(&mut File, bool)) -> Result<()> {
        let fate = self.staging.world.call(self.staging.process).await;
        if fate.takes_effect
            && let Ok(file) = self.staging.state.lock().file(&self.key)
        {
            work(file, fate.answer.is_ok());
        }
        self.failed |= fate.answer.is_err();
        fate.answer
    }
}

#[async_trait]
impl ContainerWriter for Writer {
    async fn write(&mut self, offset: u64, chunks: Vec<Bytes>) -> Result<()> {
        assert!(!self.failed, "the store wrote again with a writer that had failed");
        let (bytes, mut random) = (chunks.concat(), self.staging.world.fork());
        if self.staging.capacity().await?.is_some_and(|room| room.free < bytes.len() as u64) {
            self.failed = true;
            return Err(Error::new(ErrorKind::Full, "no space left on device"));
        }
        self.call(|file, whole| {
            file.write(
                offset as usize,
                &bytes[..if whole { bytes.len() } else { random.usize(..=bytes.len()) }],
            )
        })
        .await
    }

    async fn truncate(&mut self, length: u64) -> Result<()> {
        self.call(|file, _| file.cache.truncate(length as usize)).await
    }

    async fn sync(&mut self) -> Result<()> {
        self.staging.state.lock().syncs += 1;
        let mut random = self.staging.world.fork();
        self.call(|file, whole| file.write_back(file.cache.len(), || whole || random.bool())).await
    }
}
