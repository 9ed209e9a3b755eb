//! The keys that only a server reads.

use std::path::{Path, PathBuf};
use std::time::Duration;

use dal_core::Error;
use dal_core::Result;
use serde::Deserialize;

use super::{GatewaySettings, OidcSettings, Period, Secret};

/// The settings of a server and its scheduler. `docs/configuration.md` explains each.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerSettings {
    /// The address to listen on.
    pub listen: String,
    /// The PEM files of the certificate chain and of its key, to serve HTTPS.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// The most uploads at once.
    pub max_uploads: usize,
    /// How long a client may send or take nothing.
    pub idle_timeout: Duration,
    /// How other nodes reach this one. By default, the address that it listens on.
    pub node_url: Option<String>,
    /// Whether the scheduler heals what it finds.
    pub repair: bool,
    /// Whether the scheduler identifies the formats of objects that were put.
    pub identify: bool,
    /// A URL that is sent the damage that is found.
    pub webhook: Option<Secret>,
    /// A program, with its arguments, that is given the same on standard input.
    pub command: Vec<String>,
    /// The S3 gateway.
    pub gateway: GatewaySettings,
    /// Signing in to the console through the institution.
    pub oidc: Option<OidcSettings>,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            listen: "127.0.0.1:7272".into(),
            tls: None,
            max_uploads: 256,
            idle_timeout: Duration::from_secs(60),
            node_url: None,
            repair: true,
            identify: true,
            webhook: None,
            command: Vec::new(),
            gateway: GatewaySettings::default(),
            oidc: None,
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Server {
    listen: Option<String>,
    tls_cert: Option<PathBuf>,
    tls_key: Option<PathBuf>,
    max_uploads: Option<usize>,
    idle_timeout: Option<Period>,
    identify: Option<bool>,
    oidc: Option<OidcSettings>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Node {
    url: Option<String>,
    pub(super) lease: Option<Period>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Audit {
    pub(super) every: Option<Period>,
    repair: Option<bool>,
    webhook: Option<Secret>,
    #[serde(default)]
    command: Vec<String>,
}

impl ServerSettings {
    pub(super) fn of(folder: &Path, server: Server, node: Node, audit: Audit) -> Result<Self> {
        let default = Self::default();
        let tls = match (server.tls_cert, server.tls_key) {
            (Some(cert), Some(key)) => Some((folder.join(cert), folder.join(key))),
            (None, None) => None,
            _ => return Err(Error::invalid("server.tls_cert and server.tls_key go together")),
        };
        let urls = [
            ("node.url", node.url.as_deref()),
            ("audit.webhook", audit.webhook.as_ref().map(Secret::expose)),
        ];
        for (key, url) in urls {
            if url.is_some_and(|url| !url.starts_with("http://") && !url.starts_with("https://")) {
                return Err(Error::invalid(format!("{key} must start with http:// or https://")));
            }
        }
        let settings = Self {
            listen: server.listen.unwrap_or(default.listen),
            tls,
            max_uploads: server.max_uploads.unwrap_or(default.max_uploads),
            idle_timeout: server.idle_timeout.map_or(default.idle_timeout, |period| period.0),
            node_url: node.url,
            repair: audit.repair.unwrap_or(default.repair),
            identify: server.identify.unwrap_or(default.identify),
            webhook: audit.webhook,
            command: audit.command,
            gateway: default.gateway,
            oidc: server.oidc.map(OidcSettings::checked).transpose()?,
        };
        if !(1..=default.max_uploads).contains(&settings.max_uploads) {
            return Err(Error::invalid(format!(
                "server.max_uploads must be from 1 to {}",
                default.max_uploads
            )));
        }
        if settings.idle_timeout.is_zero() {
            return Err(Error::invalid("server.idle_timeout must be more than 0"));
        }
        Ok(settings)
    }
}
