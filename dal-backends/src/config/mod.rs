//! A store's configuration: the defaults, then `dal.toml`, then `DAL_SECTION__KEY` variables.

mod gateway;
#[cfg(feature = "ingest")]
mod ingest;
mod layers;
mod oidc;
mod options;
mod server;
mod values;

use std::collections::BTreeMap;
use std::io::Write as _;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dal_core::backend::disk;
use dal_core::{Error, ErrorKind, Packing, Result, Role, Schedule, Settings, TierName};
use figment::value::Dict;
pub use gateway::GatewaySettings;
pub use oidc::{GroupSettings, OidcSettings};
pub use options::Options;
use serde::Deserialize;
pub use server::ServerSettings;
pub use values::{Period, Secret, Size};

/// The name of a store's configuration file.
pub const FILE_NAME: &str = "dal.toml";

const DEFAULT: &str = include_str!("default.toml");

/// A store's configuration, checked as far as it can be without knowing the kinds of backend.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The store's folder.
    pub folder: PathBuf,
    /// The store's settings.
    pub settings: Settings,
    /// The settings of its server.
    pub server: ServerSettings,
    pub(crate) staging: Options,
    pub(crate) index: Options,
    pub(crate) tiers: Vec<TierTable>,
    /// The folder of the search index.
    pub(crate) search: PathBuf,
    #[cfg(feature = "ingest")]
    pub(crate) ingest: ingest::IngestConfig,
}

#[derive(Clone, Debug)]
pub(crate) struct TierTable {
    pub(crate) name: TierName,
    pub(crate) role: Role,
    pub(crate) audit_every: Option<Duration>,
    pub(crate) audit_budget: Option<u64>,
    pub(crate) site: Option<String>,
    pub(crate) media: Option<String>,
    pub(crate) options: Options,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Tables {
    containers: Containers,
    staging: Dict,
    index: Dict,
    tiers: BTreeMap<String, Dict>,
    #[serde(default)]
    search: Search,
    #[serde(default)]
    transactions: Transactions,
    #[serde(default)]
    audit: server::Audit,
    #[serde(default)]
    server: server::Server,
    #[serde(default)]
    node: server::Node,
    #[serde(default)]
    gateway: gateway::Gateway,
    #[cfg(feature = "ingest")]
    #[serde(default)]
    archive: ingest::Archive,
    #[cfg(feature = "ingest")]
    #[serde(default)]
    areas: ingest::AreaKeys,
    #[cfg(feature = "ingest")]
    #[serde(default)]
    ingest: ingest::Ingest,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Containers {
    max_size: Size,
    packing: Packing,
    close_at: String,
    time_zone: Option<String>,
    min_copies: Option<usize>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Transactions {
    expire_after: Option<Period>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Search {
    path: Option<PathBuf>,
}

/// The keys that every tier has, whatever its kind.
#[derive(Deserialize)]
struct TierKeys {
    role: Role,
    audit_every: Option<Period>,
    audit_budget: Option<Size>,
    site: Option<String>,
    media: Option<String>,
}

impl TierKeys {
    const NAMES: &[&str] = &["role", "audit_every", "audit_budget", "site", "media"];
}

impl Config {
    /// Reads `folder/dal.toml`, and the process's environment.
    pub fn load(folder: impl AsRef<Path>) -> Result<Self> {
        let (folder, path) = (folder.as_ref(), folder.as_ref().join(FILE_NAME));
        let bytes = std::fs::read(&path).map_err(|error| match error.kind() {
            std::io::ErrorKind::NotFound => {
                let message = format!(
                    "there is no store at {}, since it has no {FILE_NAME}: run `dal init` for a new one, or put the file back",
                    folder.display()
                );
                Error::new(ErrorKind::NotFound, message)
            }
            _ => Error::from(error).context(path.display()),
        })?;
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        layers::decode(&bytes)
            .and_then(|text| Self::parse(folder, &text, variables))
            .map_err(|error| error.context(path.display()))
    }

    /// Reads the text of a `dal.toml`, with `variables` for the environment.
    pub fn parse(
        folder: impl AsRef<Path>,
        text: &str,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self> {
        let folder = std::path::absolute(folder)?;
        let tables: Tables = options::extract("", layers::merge(DEFAULT, text, variables)?)?;
        let settings = settings(&tables)?;
        let tiers = tables.tiers.into_iter().map(|(name, table)| tier(&folder, &name, table));
        Ok(Self {
            settings,
            server: ServerSettings {
                gateway: tables.gateway.settings()?,
                ..ServerSettings::of(&folder, tables.server, tables.node, tables.audit)?
            },
            staging: Options::new(&folder, "staging", tables.staging, &[])?,
            index: Options::new(&folder, "index", tables.index, &[])?,
            tiers: tiers.collect::<Result<_>>()?,
            search: folder.join(tables.search.path.unwrap_or("search".into())),
            #[cfg(feature = "ingest")]
            ingest: ingest::IngestConfig::of(&folder, tables.archive, tables.areas, tables.ingest)?,
            folder,
        })
    }

    /// Makes `folder`, and a commented `dal.toml` in it unless there is one. Gives whether it wrote one.
    pub fn write_default(folder: impl AsRef<Path>) -> Result<bool> {
        let (folder, path) = (folder.as_ref(), folder.as_ref().join(FILE_NAME));
        let write = || {
            disk::make_folder(folder)?;
            let draft = path.with_extension(format!("{}.new", std::process::id()));
            let mut file = std::fs::File::create(&draft)?;
            file.write_all(DEFAULT.as_bytes())?;
            file.sync_all()?;
            std::fs::rename(draft, &path)?;
            disk::sync_folder(folder)
        };
        if path.exists() { Ok(false) } else { write().map(|()| true).map_err(disk::at(&path)) }
    }

    /// The store's folder, and every path that a backend is configured with. A program that stores
    /// folders must leave these out, or the store would store itself.
    pub fn local_paths(&self) -> Vec<PathBuf> {
        let backends = [&self.staging, &self.index]
            .into_iter()
            .chain(self.tiers.iter().map(|tier| &tier.options));
        let paths = backends.filter_map(Options::own_path).chain([self.folder.clone()]);
        #[cfg(feature = "ingest")]
        let paths = paths.chain([self.ingest.areas.work.clone()]);
        paths.collect()
    }

    /// The areas, and the folders of staging and the tiers that they must keep clear of.
    #[cfg(feature = "ingest")]
    pub fn areas(&self) -> dal_core::ingest::Areas {
        let tiers = self.tiers.iter().map(|tier| (format!("tier {}", tier.name), &tier.options));
        let (places, mut areas) = (
            [("staging".into(), &self.staging)].into_iter().chain(tiers),
            self.ingest.areas.clone(),
        );
        areas.others =
            places.filter_map(|(name, options)| Some((name, options.own_path()?))).collect();
        areas
    }
}

fn settings(tables: &Tables) -> Result<Settings> {
    let Tables { containers, transactions, audit, node, .. } = tables;
    let mut settings = Settings::default();
    settings.max_size = containers.max_size.0;
    settings.packing = containers.packing;
    settings.min_copies = containers.min_copies;
    if !matches!(containers.close_at.trim(), "" | "never") {
        let schedule = Schedule::new(&containers.close_at, containers.time_zone.as_deref());
        settings.close_at =
            Some(schedule.map_err(|error| error.context("containers.close_at and time_zone"))?);
    }
    settings.expire_after =
        transactions.expire_after.map_or(settings.expire_after, |period| period.0);
    settings.audit_every = audit.every.map_or(settings.audit_every, |period| period.0);
    settings.lease = node.lease.map_or(settings.lease, |period| period.0);
    Ok(settings)
}

fn tier(folder: &Path, name: &str, table: Dict) -> Result<TierTable> {
    let section = format!("tiers.{name}");
    let TierKeys { role, audit_every, audit_budget, site, media } =
        options::extract(&section, table.clone())?;
    let (audit_every, audit_budget) =
        (audit_every.map(|period| period.0), audit_budget.map(|size| size.0));
    let options = Options::new(folder, &section, table, TierKeys::NAMES)?;
    Ok(TierTable { name: name.parse()?, role, audit_every, audit_budget, site, media, options })
}
