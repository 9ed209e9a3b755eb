//! The keys of the archive, the areas and the ingest pipeline.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dal_core::ingest::{Areas, Limits};
use dal_core::{Contractor, Error, Result};
use figment::value::Dict;
use serde::Deserialize;

use super::{Options, Period};

/// The part of a configuration that [`Registry::compose_ingest`](crate::Registry::compose_ingest) reads.
#[derive(Clone, Debug)]
pub(crate) struct IngestConfig {
    pub(crate) areas: Areas,
    pub(crate) limits: Limits,
    pub(crate) join_by_identifier: Vec<Contractor>,
    pub(crate) entities: Options,
    pub(crate) metadata: Options,
    pub(crate) uploads: Options,
    pub(crate) sips: Options,
    pub(crate) events: Options,
    pub(crate) bootstrap: Options,
    /// By name, in order.
    pub(crate) services: Vec<(String, Options)>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Archive {
    entities: Option<Dict>,
    metadata: Option<Dict>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AreaKeys {
    user: Option<PathBuf>,
    ingest: Option<PathBuf>,
    work: Option<PathBuf>,
    dip: Option<PathBuf>,
    #[serde(default)]
    strict: bool,
    settle: Option<Period>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Ingest {
    services: Option<Vec<String>>,
    #[serde(default)]
    service: BTreeMap<String, Dict>,
    #[serde(default)]
    join_by_identifier: Vec<Contractor>,
    max_files: Option<usize>,
    max_expansion: Option<u64>,
    keep_uploads: Option<Period>,
    uploads: Option<Dict>,
    sips: Option<Dict>,
    events: Option<Dict>,
    bootstrap: Option<Dict>,
}

impl IngestConfig {
    pub(super) fn of(
        folder: &Path,
        archive: Archive,
        areas: AreaKeys,
        mut ingest: Ingest,
    ) -> Result<Self> {
        let options = |section: &str, table: Option<Dict>, kind: &str| {
            let mut table = table.unwrap_or_default();
            table.entry("kind".into()).or_insert(kind.into());
            Options::new(folder, section, table, &[])
        };
        let built_in =
            || dal_core::ingest::services::built_in().into_iter().map(|(name, _)| name).collect();
        let mut services: Vec<(String, Options)> = Vec::new();
        for name in ingest.services.unwrap_or_else(built_in) {
            if services.iter().any(|(earlier, _)| *earlier == name) {
                return Err(Error::invalid(format!("ingest.services has {name:?} twice")));
            }
            services.push((
                name.clone(),
                options(&format!("ingest.service.{name}"), ingest.service.remove(&name), &name)?,
            ));
        }
        // A virus scanner that never runs must not look as if it did.
        if let Some(unused) = ingest.service.keys().next() {
            return Err(Error::invalid(format!(
                "[ingest.service.{unused}] would never run: add {unused:?} to ingest.services"
            )));
        }
        let mut limits = Limits::default();
        limits.max_files = ingest.max_files.unwrap_or(limits.max_files);
        limits.max_expansion = ingest.max_expansion.unwrap_or(limits.max_expansion);
        limits.keep_uploads = ingest.keep_uploads.map_or(limits.keep_uploads, |period| period.0);
        Ok(Self {
            areas: areas.within(folder),
            limits,
            join_by_identifier: ingest.join_by_identifier,
            entities: options("archive.entities", archive.entities, "packed")?,
            metadata: options("archive.metadata", archive.metadata, "packed")?,
            uploads: options("ingest.uploads", ingest.uploads, "fs")?,
            sips: options("ingest.sips", ingest.sips, "fs")?,
            events: options("ingest.events", ingest.events, "sip")?,
            bootstrap: options("ingest.bootstrap", ingest.bootstrap, "pool")?,
            services,
        })
    }
}

impl AreaKeys {
    fn within(self, folder: &Path) -> Areas {
        let mut areas = Areas::within(folder.join("areas"));
        for (area, stated) in [
            (&mut areas.user, self.user),
            (&mut areas.ingest, self.ingest),
            (&mut areas.work, self.work),
            (&mut areas.dip, self.dip),
        ] {
            stated.into_iter().for_each(|path| *area = folder.join(path));
        }
        (areas.strict, areas.settle) =
            (self.strict, self.settle.map_or(areas.settle, |period| period.0));
        areas
    }
}
