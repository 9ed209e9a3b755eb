//! The map from a configuration's `kind` to the code that makes such a backend.

#[cfg(feature = "ingest")]
mod ingest;

use std::{collections::BTreeMap, sync::Arc};

use dal_core::backend::{ContainerStore, IndexStore, LocationTier};
use dal_core::{Builder, Result, Store, Tier};
use serde::Deserialize;

use crate::config::{Config, Options};
use crate::fs::{FsStaging, FsTier};
use crate::memory::{MemoryIndex, MemoryStaging, MemoryTier};
use crate::redb::RedbIndex;
use crate::search::FolderSearch;

/// The kinds of backend that a configuration may name. The default has the built-in ones.
///
/// A factory reads its table's keys from [`Options`]. It should not touch the backend yet: a tier
/// that is down must not keep the store from opening.
///
/// ```
/// use dal_backends::{Registry, fs::FsTier};
///
/// #[derive(serde::Deserialize)]
/// #[serde(deny_unknown_fields)]
/// struct Nas {
///     share: String,
/// }
///
/// let registry = Registry::default().tier("nas", |options| {
///     let Nas { share } = options.parse()?;
///     Ok(FsTier::new(format!("/mnt/{share}")))
/// });
/// ```
#[derive(Clone)]
pub struct Registry {
    staging: Kinds<dyn ContainerStore>,
    index: Kinds<dyn IndexStore>,
    tiers: Kinds<dyn LocationTier>,
    #[cfg(feature = "ingest")]
    ingest: ingest::IngestKinds,
}

type Kinds<B> = BTreeMap<String, Arc<dyn Fn(&Options) -> Result<Arc<B>> + Send + Sync>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AtPath {
    path: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FsTierKeys {
    path: String,
    #[serde(default)]
    write_once: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Nothing {}

impl Default for Registry {
    fn default() -> Self {
        let path = |options: &Options| options.parse().map(|AtPath { path }| options.path(path));
        let registry = Self::empty();
        #[cfg(feature = "ingest")]
        let registry = registry.with_ingest_kinds();
        #[cfg(feature = "s3")]
        let registry = registry.tier("s3", |options| {
            crate::cloud::S3Tier::new(options.parse()?).map_err(|error| options.invalid(error))
        });
        #[cfg(feature = "azure")]
        let registry = registry.tier("azure", |options| {
            crate::cloud::AzureTier::new(options.parse()?).map_err(|error| options.invalid(error))
        });
        #[cfg(feature = "postgres")]
        let registry = registry.index("postgres", |options| {
            let mut settings: crate::postgres::PostgresSettings = options.parse()?;
            settings.ca_file = settings.ca_file.map(|path| options.path(path));
            crate::postgres::PostgresIndex::new(settings).map_err(|error| options.invalid(error))
        });
        registry
            .staging("fs", move |options| path(options).map(FsStaging::new))
            .staging("memory", |options| options.parse().map(|Nothing {}| MemoryStaging::default()))
            .index("redb", move |options| path(options).map(RedbIndex::new))
            .index("memory", |options| options.parse().map(|Nothing {}| MemoryIndex::default()))
            .tier("fs", |options| {
                let FsTierKeys { path, write_once } = options.parse()?;
                Ok(FsTier::new(options.path(path)).write_once(write_once))
            })
            .tier("memory", |options| options.parse().map(|Nothing {}| MemoryTier::default()))
    }
}

impl Registry {
    /// A registry with no kinds at all.
    pub fn empty() -> Self {
        Self {
            staging: Kinds::new(),
            index: Kinds::new(),
            tiers: Kinds::new(),
            #[cfg(feature = "ingest")]
            ingest: Default::default(),
        }
    }

    /// Adds or replaces a kind of staging.
    #[must_use]
    pub fn staging<B: ContainerStore>(
        mut self,
        kind: &str,
        factory: impl Fn(&Options) -> Result<B> + Send + Sync + 'static,
    ) -> Self {
        self.staging.insert(kind.into(), Arc::new(move |options| Ok(Arc::new(factory(options)?))));
        self
    }

    /// Adds or replaces a kind of index.
    #[must_use]
    pub fn index<B: IndexStore>(
        mut self,
        kind: &str,
        factory: impl Fn(&Options) -> Result<B> + Send + Sync + 'static,
    ) -> Self {
        self.index.insert(kind.into(), Arc::new(move |options| Ok(Arc::new(factory(options)?))));
        self
    }

    /// Adds or replaces a kind of tier.
    #[must_use]
    pub fn tier<B: LocationTier>(
        mut self,
        kind: &str,
        factory: impl Fn(&Options) -> Result<B> + Send + Sync + 'static,
    ) -> Self {
        self.tiers.insert(kind.into(), Arc::new(move |options| Ok(Arc::new(factory(options)?))));
        self
    }

    /// Makes the backends that `config` names. The result is ready to init, open or rebuild.
    pub fn compose(&self, config: &Config) -> Result<Builder> {
        let (staging, index) =
            (make(&self.staging, &config.staging)?, make(&self.index, &config.index)?);
        let mut builder = Store::builder(staging, index).settings(config.settings.clone());
        builder = builder.search(Arc::new(FolderSearch::new(&config.search)));
        #[cfg(feature = "ingest")]
        {
            let (registry, config) = (self.clone(), config.clone());
            builder =
                builder.pipeline_for_purges(move |store| registry.compose_ingest(&config, store));
        }
        for table in &config.tiers {
            let mut tier =
                Tier::new(table.name.clone(), table.role, make(&self.tiers, &table.options)?);
            (tier.audit_every, tier.audit_budget) = (table.audit_every, table.audit_budget);
            (tier.site, tier.media) = (table.site.clone(), table.media.clone());
            builder = builder.tier(tier);
        }
        Ok(builder)
    }
}

fn make<B: ?Sized>(kinds: &Kinds<B>, options: &Options) -> Result<Arc<B>> {
    kinds
        .get(options.kind())
        .ok_or_else(|| unknown_kind(options, kinds.keys().map(String::as_str)))?(options)
}

fn unknown_kind<'a>(options: &Options, known: impl Iterator<Item = &'a str>) -> dal_core::Error {
    let (kind, known) = (options.kind(), known.collect::<Vec<_>>().join(", "));
    options.invalid(format_args!("unknown kind {kind:?}; the known kinds are {known}"))
}
