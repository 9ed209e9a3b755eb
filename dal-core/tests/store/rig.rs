//! A store on a simulated machine, and short forms for what tests do with it.

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use dal_backends::memory::MemoryIndex;
use dal_core::{
    AuditOptions, Builder, Container, Digest, Finding, Object, Observer, PutOptions,
    RebuildOptions, Rebuilt, Result, Role, Settings, Store, Tier, TxId,
};
use futures::TryStreamExt;
use parking_lot::Mutex;

use crate::sim::{SimIndex, SimStaging, SimTier, World};

pub(crate) const BLOCK: usize = 1 << 20;

/// A machine's backends and configuration.
#[derive(Clone)]
pub(crate) struct Rig {
    pub(crate) world: World,
    pub(crate) staging: SimStaging,
    pub(crate) index: SimIndex,
    pub(crate) vault: SimTier,
    pub(crate) display: SimTier,
    /// The tiers that are configured: at first `vault` and `display`.
    pub(crate) tiers: Vec<(&'static str, Role, SimTier)>,
    pub(crate) settings: Settings,
    pub(crate) audit_budget: Option<u64>,
}

impl Rig {
    pub(crate) fn new(seed: u64) -> Self {
        let world = World::new(seed);
        let (vault, display) = (SimTier::new(&world), SimTier::new(&world));
        let tiers = vec![
            ("vault", Role::Preservation, vault.clone()),
            ("display", Role::Display, display.clone()),
        ];
        let (staging, index) = (SimStaging::new(&world), SimIndex::new(&world));
        Self {
            world,
            staging,
            index,
            vault,
            display,
            tiers,
            settings: Settings::default(),
            audit_budget: None,
        }
    }

    pub(crate) async fn started() -> (Self, Store) {
        let rig = Self::new(1);
        let store = rig.init().await;
        (rig, store)
    }

    pub(crate) fn builder(&self) -> Builder {
        let builder = Store::builder(self.staging.for_process(), self.index.for_process());
        let tiers = self.tiers.iter().map(|(name, role, backend)| {
            let mut tier = Tier::new(name.parse().unwrap(), *role, backend.for_process());
            tier.audit_budget = self.audit_budget;
            tier
        });
        tiers
            .fold(builder, Builder::tier)
            .settings(self.settings.clone())
            .clock(Arc::new(self.world.clone()))
    }

    pub(crate) async fn init(&self) -> Store {
        self.builder().init().await.unwrap()
    }

    pub(crate) async fn open(&self) -> Store {
        self.builder().open().await.unwrap()
    }

    /// Kills the process, which costs the index all that was not durable, and opens the store again.
    pub(crate) async fn restart(&self) -> Store {
        self.kill();
        self.open().await
    }

    pub(crate) fn kill(&self) {
        self.world.end_process();
        self.index.lose_unsynced(true);
    }

    /// Another machine, with only the vault.
    pub(crate) fn elsewhere(&self) -> Self {
        let (staging, index) = (SimStaging::new(&self.world), SimIndex::new(&self.world));
        Self { staging, index, tiers: self.tiers[..1].to_vec(), ..self.clone() }
    }

    /// A copy of the store's folder, with the same tiers.
    pub(crate) fn snapshot(&self) -> Self {
        Self { staging: self.staging.snapshot(), index: self.index.snapshot(), ..self.clone() }
    }

    pub(crate) fn add_tier(&mut self, name: &'static str, role: Role) -> SimTier {
        let tier = SimTier::new(&self.world);
        self.tiers.push((name, role, tier.clone()));
        tier
    }

    pub(crate) async fn rebuild(&self, options: RebuildOptions) -> (Rebuilt, Vec<String>) {
        let (observer, seen) = watch();
        (self.builder().rebuild(options, &observer).await.unwrap(), seen.warnings())
    }

    /// The files, in staging and on the tiers, that hold `bytes`.
    pub(crate) fn traces(&self, bytes: impl AsRef<[u8]>) -> Vec<String> {
        let finder = memchr::memmem::Finder::new(bytes.as_ref());
        let on_tiers = self.tiers.iter().map(|(name, _, tier)| (*name, tier.files()));
        let places = on_tiers.chain([("staging", self.staging.files(""))]);
        let files = places.flat_map(|(place, files)| {
            files.into_iter().map(move |(key, content)| (format!("{place}: {key}"), content))
        });
        files.filter(|(_, content)| finder.find(content).is_some()).map(|(file, _)| file).collect()
    }

    pub(crate) fn staging_is_empty(&self) -> bool {
        self.staging.files("").keys().all(|key| key.starts_with("node/"))
    }
}

/// `size` bytes that follow from `name`, and look like no others.
pub(crate) fn content(name: &str, size: usize) -> Bytes {
    let mut random = fastrand::Rng::with_seed(u64::from_le_bytes(
        Digest::of(name).as_bytes()[..8].try_into().unwrap(),
    ));
    let mut period = vec![0; size.min(8191)];
    random.fill(&mut period);
    Bytes::from(period.repeat(size / 8191 + 1)).slice(..size)
}

pub(crate) fn content_of(object: &Object) -> Bytes {
    content(object.name.as_str(), object.size as usize)
}

pub(crate) fn named(name: &str) -> PutOptions {
    PutOptions::new(name.parse().unwrap())
}

pub(crate) async fn put(store: &Store, name: &str, size: usize) -> Object {
    store.put_bytes(content(name, size), named(name)).await.unwrap()
}

pub(crate) async fn put_in(store: &Store, tx: TxId, name: &str, size: usize) -> Object {
    store.put_bytes(content(name, size), named(name).in_tx(tx)).await.unwrap()
}

pub(crate) async fn read(store: &Store, object: &Object) -> Result<Bytes> {
    store.get(object.id).await?.bytes().await
}

pub(crate) async fn assert_reads(store: &Store, objects: impl IntoIterator<Item = &Object>) {
    for object in objects {
        let bytes =
            read(store, object).await.unwrap_or_else(|error| panic!("{}: {error}", object.name));
        assert!(bytes == content_of(object), "{} has the wrong bytes", object.name);
    }
}

pub(crate) async fn listing(store: &Store) -> BTreeMap<String, Object> {
    store
        .list("")
        .map_ok(|object| (object.name.as_str().to_owned(), object))
        .try_collect()
        .await
        .unwrap()
}

pub(crate) async fn names(store: &Store) -> Vec<String> {
    listing(store).await.into_keys().collect()
}

pub(crate) async fn containers(store: &Store) -> Vec<Container> {
    store.containers().try_collect().await.unwrap()
}

/// The object as it is now.
pub(crate) async fn located(store: &Store, object: &Object) -> Object {
    store.stat(object.id).await.unwrap().object
}

pub(crate) async fn audit(store: &Store, options: AuditOptions) -> Vec<Finding> {
    let (observer, seen) = watch();
    store.audit(options, &observer).await.map(|_| seen.results()).unwrap()
}

pub(crate) async fn repair(store: &Store) -> Vec<Finding> {
    let (observer, seen) = watch();
    store.repair(&observer).await.map(|_| seen.results()).unwrap()
}

pub(crate) async fn purge(store: &Store, object: &Object) -> Result<u64> {
    store.purge(&[object.id], "a court order", &Observer::default()).await
}

/// Each finding as `tier result`, sorted.
pub(crate) fn results(findings: &[Finding]) -> Vec<String> {
    let mut results: Vec<_> = findings
        .iter()
        .map(|found| {
            format!("{} {}", found.tier, found.result.map_or("due", |result| result.as_str()))
        })
        .collect();
    results.sort();
    results
}

/// The differences between the live index and a rebuilt one.
pub(crate) async fn drill(store: &Store) -> Vec<String> {
    let (observer, seen) = watch();
    store
        .check_rebuild(Arc::new(MemoryIndex::default()), &observer)
        .await
        .map(|_| seen.warnings())
        .unwrap()
}

pub(crate) struct Seen<T>(Arc<Mutex<(Vec<T>, Vec<String>)>>);

impl<T> Seen<T> {
    pub(crate) fn results(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().0)
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().1)
    }
}

pub(crate) fn watch<T: Send + 'static>() -> (Observer<T>, Seen<T>) {
    let seen = Arc::new(Mutex::new((Vec::new(), Vec::new())));
    let (results, warnings) = (seen.clone(), seen.clone());
    let observer = Observer::new(move |result| results.lock().0.push(result));
    (observer.on_warning(move |warning| warnings.lock().1.push(warning)), Seen(seen))
}

/// Asserts that the outcome is an error of this kind, with these words in it.
#[track_caller]
pub(crate) fn assert_fails<T: std::fmt::Debug>(
    outcome: Result<T>,
    kind: dal_core::ErrorKind,
    words: &str,
) {
    let error = outcome.unwrap_err();
    assert!(error.is(kind) && error.to_string().contains(words), "{:?}: {error}", error.kind());
}

/// Runs `test` alone on one thread, where time passes only when everything waits.
pub(crate) fn simulate<T>(test: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(Box::pin(test))
}
