//! The kinds of the archive's and the pipeline's parts.

use std::{collections::BTreeMap, sync::Arc};

use dal_core::archive::{Archive, DipLogic, EntityStore, MetadataStore};
use dal_core::ingest::services::{self, Command};
use dal_core::ingest::{
    Audience, Bootstrap, DepositManager, EventManager, FileContentStager, FsSips, FsUploads,
    Ingest, IngestService, Inline, Pool, SipEvents, SipStager,
};
use dal_core::{Result, Store};
use serde::Deserialize;

use super::{AtPath, Kinds, Nothing, Registry, make};
use crate::config::{Config, Options, Period};
use crate::fs::{FsEntities, FsMetadata};
use crate::memory::{MemoryEntities, MemoryMetadata};

/// The kind of both stores that needs no factory, since it is the store itself.
const PACKED: &str = "packed";

#[derive(Clone, Default)]
pub(super) struct IngestKinds {
    entities: Kinds<dyn EntityStore>,
    metadata: Kinds<dyn MetadataStore>,
    uploads: Kinds<dyn FileContentStager>,
    sips: Kinds<dyn SipStager>,
    events: Kinds<dyn EventManager>,
    bootstraps: Kinds<dyn Bootstrap>,
    services: Kinds<dyn IngestService>,
    managers: BTreeMap<String, Arc<dyn DepositManager>>,
    logics: BTreeMap<String, Arc<dyn DipLogic>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Workers {
    workers: Option<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CommandKeys {
    run: Vec<String>,
    #[serde(default)]
    formats: Vec<String>,
    extension: Option<String>,
    audience: Option<Audience>,
    timeout: Option<Period>,
    #[serde(default)]
    optional: bool,
}

fn command(options: &Options) -> Result<Command> {
    let CommandKeys { run, formats, extension, audience, timeout, optional } = options.parse()?;
    let mut command = Command::new(run);
    if let Some(program) = command.run.first_mut().filter(|program| program.contains('/')) {
        *program = options.path(&program).display().to_string();
    }
    (command.formats, command.extension, command.audience, command.optional) =
        (formats, extension, audience, optional);
    command.timeout = timeout.map_or(command.timeout, |period| period.0);
    command.check().map(|()| command).map_err(|error| options.invalid(error))
}

macro_rules! kinds {
    ($($(#[$doc:meta])* $method:ident: $field:ident, $part:ident;)+) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $method<P: $part>(mut self, kind: &str, factory: impl Fn(&Options) -> Result<P> + Send + Sync + 'static) -> Self {
            self.ingest.$field.insert(kind.into(), Arc::new(move |options| Ok(Arc::new(factory(options)?))));
            self
        }
    )+};
}

impl Registry {
    pub(super) fn with_ingest_kinds(mut self) -> Self {
        for (name, service) in services::built_in() {
            self.ingest.services.insert(
                name,
                Arc::new(move |options| options.parse().map(|Nothing {}| service.clone())),
            );
        }
        let path = |options: &Options| options.parse().map(|AtPath { path }| options.path(path));
        self.service("command", command)
            .entities("fs", move |options| path(options).map(FsEntities::new))
            .entities("memory", |options| {
                options.parse().map(|Nothing {}| MemoryEntities::default())
            })
            .metadata("fs", move |options| path(options).map(FsMetadata::new))
            .metadata("memory", |options| {
                options.parse().map(|Nothing {}| MemoryMetadata::default())
            })
            .uploads("fs", move |options| path(options).map(FsUploads::new))
            .sips("fs", move |options| path(options).map(FsSips::new))
            .events("sip", |options| options.parse().map(|Nothing {}| SipEvents::default()))
            .bootstrap("inline", |options| options.parse().map(|Nothing {}| Inline::default()))
            .bootstrap("pool", |options| {
                options.parse().map(|Workers { workers }| Pool::new(workers.unwrap_or(2)))
            })
    }

    kinds! {
        /// Adds or replaces a kind for `archive.entities`.
        entities: entities, EntityStore;
        /// Adds or replaces a kind for `archive.metadata`.
        metadata: metadata, MetadataStore;
        /// Adds or replaces a kind for `ingest.uploads`.
        uploads: uploads, FileContentStager;
        /// Adds or replaces a kind for `ingest.sips`.
        sips: sips, SipStager;
        /// Adds or replaces a kind for `ingest.events`.
        events: events, EventManager;
        /// Adds or replaces a kind for `ingest.bootstrap`.
        bootstrap: bootstraps, Bootstrap;
        /// Adds or replaces a kind of service. `ingest.services` can name it directly if it needs no keys.
        service: services, IngestService;
    }

    /// Adds or replaces the manager of a packaging.
    #[must_use]
    pub fn manager(mut self, packaging: &str, manager: impl DepositManager) -> Self {
        self.ingest.managers.insert(packaging.into(), Arc::new(manager));
        self
    }

    /// Adds or replaces a DIP logic.
    #[must_use]
    pub fn dip_logic(mut self, name: &str, logic: impl DipLogic) -> Self {
        self.ingest.logics.insert(name.into(), Arc::new(logic));
        self
    }

    /// Makes the archive and the pipeline that `config` names, on a store that is open. It touches no file.
    pub fn compose_ingest(&self, config: &Config, store: &Store) -> Result<Ingest> {
        let (kinds, stated, mut archive) = (&self.ingest, &config.ingest, Archive::new(store));
        if let Some(entities) = unless_packed(&kinds.entities, &stated.entities)? {
            archive = archive.with_entities(entities);
        }
        if let Some(metadata) = unless_packed(&kinds.metadata, &stated.metadata)? {
            archive = archive.with_metadata(metadata);
        }
        let archive = kinds
            .logics
            .iter()
            .fold(archive, |archive, (name, logic)| archive.with_logic(name, logic.clone()));
        let services = stated
            .services
            .iter()
            .map(|(name, options)| Ok((name.clone(), make(&kinds.services, options)?)));
        let in_work_area =
            |options: &Options, folder| options.or_path("fs", &stated.areas.work.join(folder));
        let builder = Ingest::builder(archive, config.areas())
            .limits(stated.limits.clone())
            .join_by_identifier(stated.join_by_identifier.clone())
            .uploads(make(&kinds.uploads, &in_work_area(&stated.uploads, "uploads"))?)
            .sips(make(&kinds.sips, &in_work_area(&stated.sips, "sips"))?)
            .events(make(&kinds.events, &stated.events)?)
            .bootstrap(make(&kinds.bootstraps, &stated.bootstrap)?)
            .services(services.collect::<Result<_>>()?);
        Ok(kinds
            .managers
            .iter()
            .fold(builder, |builder, (name, manager)| builder.manager(name, manager.clone()))
            .build())
    }
}

fn unless_packed<P: ?Sized>(kinds: &Kinds<P>, options: &Options) -> Result<Option<Arc<P>>> {
    match options.kind() {
        PACKED => options.parse().map(|Nothing {}| None),
        kind if !kinds.contains_key(kind) => {
            Err(super::unknown_kind(options, kinds.keys().map(String::as_str).chain([PACKED])))
        }
        _ => make(kinds, options).map(Some),
    }
}
