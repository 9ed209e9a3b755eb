//! A tier that goes away, goes cold, and writes wrong bits behind a page cache.

use std::{collections::BTreeMap, sync::Arc};

use dal_core::backend::{
    Availability, ByteStream, Entry, EntryStream, Key, LocationTier, ReadOptions, Receipt,
    TierDescription, UploadOptions, async_trait, collect, stream_of,
};
use dal_core::{Clock, ContainerId, Error, ErrorKind, Result};
use futures::{FutureExt, StreamExt, stream};
use jiff::Timestamp;
use parking_lot::{Mutex, MutexGuard};

use super::World;
use super::disk::File;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Presence {
    #[default]
    There,
    /// An empty folder stands in its place.
    Unmounted,
    /// Every call fails.
    Down,
    /// Every put and delete fails.
    ReadOnly,
}

#[derive(Clone)]
pub(crate) struct SimTier {
    world: World,
    process: u64,
    state: Arc<Mutex<State>>,
}

#[derive(Clone, Default)]
struct State {
    files: BTreeMap<Key, Stored>,
    presence: Presence,
    cold: bool,
    /// The next container that is put reaches the disk with a wrong bit.
    miswrites: bool,
    bytes_read: u64,
    restores: u64,
}

#[derive(Clone)]
struct Stored {
    file: File,
    modified: Timestamp,
    availability: Availability,
}

impl State {
    fn stored(&mut self, key: &Key) -> Result<&mut Stored> {
        let mounted = self.presence != Presence::Unmounted;
        self.files
            .get_mut(key)
            .filter(|_| mounted)
            .ok_or_else(|| Error::new(ErrorKind::NotFound, format!("there is no {key}")))
    }

    fn require_writable(&self) -> Result<()> {
        assert_ne!(
            self.presence,
            Presence::Unmounted,
            "the store changed a tier that has no marker"
        );
        match self.presence {
            Presence::There => Ok(()),
            _ => Err(Error::new(ErrorKind::Other, "the tier takes no changes")),
        }
    }
}

impl SimTier {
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

    pub(crate) fn restore(&self, backup: &Self) {
        let files = backup.state.lock().files.clone();
        self.state.lock().files = files;
    }

    pub(crate) fn set(&self, presence: Presence) {
        self.state.lock().presence = presence;
    }

    pub(crate) fn make_cold(&self) {
        self.state.lock().cold = true;
    }

    pub(crate) fn miswrite_next(&self, miswrites: bool) {
        self.state.lock().miswrites = miswrites;
    }

    /// Lets the restores that were asked for finish.
    pub(crate) fn thaw(&self) {
        for stored in self
            .state
            .lock()
            .files
            .values_mut()
            .filter(|stored| stored.availability == Availability::Pending)
        {
            stored.availability = Availability::Online;
        }
    }

    pub(crate) fn restores(&self) -> u64 {
        self.state.lock().restores
    }

    pub(crate) fn take_bytes_read(&self) -> u64 {
        std::mem::take(&mut self.state.lock().bytes_read)
    }

    /// What is on the disk.
    pub(crate) fn files(&self) -> BTreeMap<String, Vec<u8>> {
        self.state
            .lock()
            .files
            .iter()
            .map(|(key, stored)| (key.to_string(), stored.file.disk.clone()))
            .collect()
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.state.lock().files.contains_key(&key.parse::<Key>().unwrap())
    }

    pub(crate) fn key_of(&self, container: ContainerId) -> String {
        format!("containers/{}/{container}.tar", container.created().strftime("%Y/%m"))
    }

    pub(crate) fn copy(&self, container: ContainerId) -> Option<Vec<u8>> {
        self.state
            .lock()
            .files
            .get(&self.key_of(container).parse().unwrap())
            .map(|stored| stored.file.disk.clone())
    }

    pub(crate) fn tamper(&self, container: ContainerId, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = self.copy(container).unwrap();
        change(&mut bytes);
        self.plant(&self.key_of(container), bytes);
    }

    pub(crate) fn flip(&self, container: ContainerId, offset: u64) {
        self.tamper(container, |bytes| bytes[offset as usize] ^= 1 << (offset % 8));
    }

    pub(crate) fn plant(&self, key: &str, bytes: Vec<u8>) {
        let (mut state, key) = (self.state.lock(), key.parse().unwrap());
        let availability =
            state.files.get(&key).map_or(Availability::Online, |old| old.availability);
        state.files.insert(
            key,
            Stored { file: File::synced(bytes), modified: self.world.now(), availability },
        );
    }

    pub(crate) fn lose(&self, key: &str) {
        self.state.lock().files.remove(&key.parse::<Key>().unwrap());
    }

    async fn reach(&self) -> Result<MutexGuard<'_, State>> {
        self.world.call(self.process).await.answer?;
        let state = self.state.lock();
        match state.presence {
            Presence::Down => Err(Error::new(ErrorKind::Unreachable, "connection refused")),
            _ => Ok(state),
        }
    }
}

#[async_trait]
impl LocationTier for SimTier {
    fn describe(&self) -> TierDescription {
        let mut description = TierDescription::new("a simulated medium");
        description.cold = self.state.lock().cold;
        description
    }

    async fn put(&self, key: &Key, body: ByteStream, options: UploadOptions) -> Result<Receipt> {
        let bytes = collect(body).await?;
        let fate = self.world.call(self.process).await;
        let mut state = self.state.lock();
        state.require_writable()?;
        if bytes.len() as u64 != options.size {
            return Err(Error::new(ErrorKind::Invalid, "the body is not as long as stated"));
        }
        if fate.takes_effect {
            let mut file = File::synced(bytes.into());
            if options.cold && std::mem::take(&mut state.miswrites) {
                file.disk[self.world.fork().usize(..options.size as usize)] ^= 4;
            }
            state.files.insert(
                key.clone(),
                Stored { file, modified: self.world.now(), availability: Availability::Online },
            );
        }
        fate.answer.map(|()| Receipt::Stored)
    }

    async fn read(&self, key: &Key, options: ReadOptions) -> Result<ByteStream> {
        let mut state = self.reach().await?;
        let stored = state.stored(key)?;
        if stored.availability != Availability::Online {
            return Err(Error::new(ErrorKind::Offline, "it is archived"));
        }
        let bytes = if options.uncached { &stored.file.disk } else { &stored.file.cache };
        let range = options.within(bytes.len() as u64);
        let bytes = bytes[range.start as usize..range.end as usize].to_vec();
        state.bytes_read += bytes.len() as u64;
        Ok(stream_of(bytes))
    }

    async fn stat(&self, key: &Key) -> Result<Entry> {
        Ok(Entry::new(key.clone(), self.reach().await?.stored(key)?.file.disk.len() as u64))
    }

    fn list(&self, folder: &Key) -> EntryStream<'_> {
        let folder = folder.clone();
        let entries = async move {
            let state = match self.reach().await {
                Ok(state) => state,
                Err(error) => return vec![Err(error)],
            };
            let inside = state
                .files
                .range(folder.clone()..)
                .rev()
                .filter(|(key, _)| key.is_in(&folder) && state.presence != Presence::Unmounted);
            inside
                .map(|(key, stored)| {
                    Ok(Entry::new(key.clone(), stored.file.disk.len() as u64)
                        .modified(Some(stored.modified)))
                })
                .collect()
        };
        entries.map(stream::iter).flatten_stream().boxed()
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        let fate = self.world.call(self.process).await;
        let mut state = self.state.lock();
        state.require_writable()?;
        if fate.takes_effect {
            state.files.remove(key);
        }
        fate.answer
    }

    async fn availability(&self, key: &Key) -> Result<Availability> {
        Ok(self.reach().await?.stored(key)?.availability)
    }

    async fn stage(&self, key: &Key) -> Result<Availability> {
        let mut state = self.reach().await?;
        let stored = state.stored(key)?;
        if stored.availability != Availability::Offline {
            return Ok(stored.availability);
        }
        stored.availability = Availability::Pending;
        state.restores += 1;
        Ok(Availability::Pending)
    }

    async fn release(&self, key: &Key) -> Result<()> {
        let mut state = self.reach().await?;
        if state.cold {
            state.stored(key)?.availability = Availability::Offline;
        }
        Ok(())
    }
}
