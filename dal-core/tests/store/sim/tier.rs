//! A tier that goes away, goes cold, writes wrong bits behind a page cache, and guards its files.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use dal_core::backend::{
    Availability, ByteStream, Entry, EntryStream, Key, LocationTier, Protection, ReadOptions,
    Receipt, TierDescription, UploadOptions, Version, async_trait, collect, stream_of,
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

/// How a tier guards its files for [`LOCK`] after each is written or locked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Guard {
    #[default]
    None,
    /// It never lets a file be overwritten, and may not say so beforehand.
    WriteOnce { says_so: bool },
    /// It keeps what is overwritten below `versions/`, and takes the store's locks.
    Versions,
}

pub(crate) const LOCK: Duration = Duration::from_hours(100 * 24);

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
    files_listed: usize,
    restores: u64,
    uploads: u64,
    guard: Guard,
    versions_made: u64,
    /// Each container that is put stays, and the put is refused.
    never_confirms: bool,
}

#[derive(Clone)]
struct Stored {
    file: File,
    modified: Timestamp,
    availability: Availability,
    locked_until: Option<Timestamp>,
}

/// The file that a key below `versions/` is a version of.
fn file_of(version: &Key) -> Option<Key> {
    version.as_str().strip_prefix("versions/")?.split_once('/')?.1.parse().ok()
}

impl State {
    fn hide(&mut self, key: &Key) {
        if let Some(old) = self.files.remove(key).filter(|_| self.guard == Guard::Versions) {
            self.versions_made += 1;
            self.files
                .insert(format!("versions/{:06}/{key}", self.versions_made).parse().unwrap(), old);
        }
    }

    /// Gives the end of the longest lock that keeps any of it.
    fn delete(&mut self, key: &Key, now: Timestamp) -> Option<Timestamp> {
        let is_own = |other: &Key| other == key || file_of(other).as_ref() == Some(key);
        self.files.retain(|other, stored| !is_own(other) || stored.locked_until > Some(now));
        self.files
            .iter()
            .filter(|(other, _)| is_own(other))
            .filter_map(|(_, stored)| stored.locked_until)
            .max()
    }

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

    pub(crate) fn guard(&self, guard: Guard) {
        self.state.lock().guard = guard;
    }

    pub(crate) fn never_confirm(&self, never_confirms: bool) {
        self.state.lock().never_confirms = never_confirms;
    }

    /// Does what a stolen key can: destroys what is not locked, and hides the rest behind `bytes` or nothing.
    pub(crate) fn vandalise(&self, key: &str, bytes: Option<Vec<u8>>) {
        let mut state = self.state.lock();
        state.delete(&key.parse().unwrap(), self.world.now());
        state.hide(&key.parse().unwrap());
        drop(state);
        bytes.into_iter().for_each(|bytes| self.plant(key, bytes));
    }

    pub(crate) fn destroy_unlocked(&self, key: &str) {
        self.state.lock().delete(&key.parse().unwrap(), self.world.now());
    }

    /// Lets the restored copies expire.
    pub(crate) fn freeze(&self) {
        for (key, stored) in &mut self.state.lock().files {
            if key.as_str().ends_with(".tar") {
                stored.availability = Availability::Offline;
            }
        }
    }

    /// Of containers.
    pub(crate) fn uploads(&self) -> u64 {
        self.state.lock().uploads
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
    pub(crate) fn take_files_listed(&self) -> usize {
        std::mem::take(&mut self.state.lock().files_listed)
    }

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
        let old = state.files.get(&key);
        let availability = old.map_or(Availability::Online, |old| old.availability);
        let locked_until = old.and_then(|old| old.locked_until);
        state.files.insert(
            key,
            Stored {
                file: File::synced(bytes),
                modified: self.world.now(),
                availability,
                locked_until,
            },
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
        description.lock = (self.state.lock().guard == Guard::Versions).then_some(LOCK);
        description
    }

    async fn protection(&self) -> Result<Protection> {
        let mut protection = Protection::default();
        protection.write_once = self.state.lock().guard == Guard::WriteOnce { says_so: true };
        Ok(protection)
    }

    async fn put(&self, key: &Key, body: ByteStream, options: UploadOptions) -> Result<Receipt> {
        let bytes = collect(body).await?;
        let fate = self.world.call(self.process).await;
        let mut state = self.state.lock();
        state.require_writable()?;
        if bytes.len() as u64 != options.size {
            return Err(Error::new(ErrorKind::Invalid, "the body is not as long as stated"));
        }
        let (now, is_write_once) =
            (self.world.now(), matches!(state.guard, Guard::WriteOnce { .. }));
        state.uploads += u64::from(options.cold);
        if is_write_once && state.files.contains_key(key) {
            return Err(Error::new(ErrorKind::Refused, "the file is there already"));
        }
        let is_unconfirmed = options.cold && state.never_confirms;
        if fate.takes_effect {
            let mut file = File::synced(bytes.into());
            if options.cold && std::mem::take(&mut state.miswrites) {
                file.disk[self.world.fork().usize(..options.size as usize)] ^= 4;
            }
            let availability =
                if is_unconfirmed { Availability::Offline } else { Availability::Online };
            let locked_until = is_write_once.then(|| now + LOCK);
            state.hide(key);
            state
                .files
                .insert(key.clone(), Stored { file, modified: now, availability, locked_until });
        }
        match is_unconfirmed {
            true => Err(Error::new(ErrorKind::Refused, "it was not confirmed")),
            false => fate.answer.map(|()| Receipt::Stored),
        }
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
            let mut state = match self.reach().await {
                Ok(state) => state,
                Err(error) => return vec![Err(error)],
            };
            let inside = state
                .files
                .range(folder.clone()..)
                .rev()
                .filter(|(key, _)| key.is_in(&folder) && state.presence != Presence::Unmounted);
            let entries: Vec<_> = inside
                .map(|(key, stored)| {
                    Ok(Entry::new(key.clone(), stored.file.disk.len() as u64)
                        .modified(Some(stored.modified)))
                })
                .collect();
            state.files_listed += entries.len();
            entries
        };
        entries.map(stream::iter).flatten_stream().boxed()
    }

    async fn stamp(&self, folder: &Key) -> Result<Option<String>> {
        let state = self.reach().await?;
        let names = state.files.keys().filter(|key| key.is_in(folder)).map(Key::as_str);
        Ok(Some(dal_core::Digest::of(names.collect::<String>()).to_string()))
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        let fate = self.world.call(self.process).await;
        let mut state = self.state.lock();
        state.require_writable()?;
        if fate.takes_effect
            && let Some(until) = state.delete(key, self.world.now())
        {
            return Err(Error::locked("it is locked", Some(until)));
        }
        fate.answer
    }

    async fn lock(&self, key: &Key) -> Result<()> {
        if self.state.lock().guard == Guard::Versions {
            let mut state = self.reach().await?;
            let stored = state.stored(key)?;
            stored.locked_until = stored.locked_until.max(Some(self.world.now() + LOCK));
        }
        Ok(())
    }

    async fn earlier_versions(&self, prefix: &Key) -> Result<Vec<Version>> {
        if self.state.lock().guard != Guard::Versions {
            return Ok(Vec::new());
        }
        let version = |(key, stored): (&Key, &Stored)| {
            let of = file_of(key).filter(|of| of.as_str().starts_with(prefix.as_str()))?;
            let entry = Entry::new(key.clone(), stored.file.disk.len() as u64);
            Some(Version::new(of, entry.modified(Some(stored.modified))))
        };
        Ok(self.reach().await?.files.iter().filter_map(version).collect())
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
