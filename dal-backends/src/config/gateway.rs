//! The keys of the S3 gateway.

use std::time::Duration;

use dal_core::{Error, Result};
use serde::Deserialize;

use super::Period;

/// The settings of a server's S3 gateway. `docs/gateway.md` explains each.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GatewaySettings {
    /// The address to listen on. With none, the gateway is off.
    pub listen: Option<String>,
    /// The domain below which a host's name is a bucket's, such as `s3.example.org`.
    pub domain: Option<String>,
    /// The origins whose pages may use it, such as `https://data.example.org`, or `*` for all.
    pub cors_origins: Vec<String>,
    /// How long a multipart upload is kept after its last part.
    pub keep_uploads: Duration,
}

impl Default for GatewaySettings {
    fn default() -> Self {
        Self {
            listen: None,
            domain: None,
            cors_origins: Vec::new(),
            keep_uploads: Duration::from_hours(7 * 24),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Gateway {
    listen: Option<String>,
    domain: Option<String>,
    cors_origins: Vec<String>,
    keep_uploads: Option<Period>,
}

impl Gateway {
    pub(super) fn settings(self) -> Result<GatewaySettings> {
        let Self { listen, domain, cors_origins, keep_uploads } = self;
        if domain.as_ref().is_some_and(|own| own.is_empty() || own.contains([':', '/', '*'])) {
            return Err(Error::invalid(
                "gateway.domain is a bare name, such as \"s3.example.org\"",
            ));
        }
        let as_sent = |origin: String| {
            let origin = origin.trim_end_matches('/').to_lowercase();
            let host = origin.strip_prefix("https://").or(origin.strip_prefix("http://"));
            match origin == "*" || host.is_some_and(|host| !host.contains(['/', '*'])) {
                true => Ok(origin),
                false => Err(Error::invalid(format!(
                    "{origin:?} in gateway.cors_origins is no origin, such as \"https://data.example.org\""
                ))),
            }
        };
        let keep_uploads =
            keep_uploads.map_or(GatewaySettings::default().keep_uploads, |period| period.0);
        if keep_uploads.is_zero() {
            return Err(Error::invalid("gateway.keep_uploads must be more than 0"));
        }
        Ok(GatewaySettings {
            listen,
            domain: domain.map(|own| own.to_lowercase()),
            cors_origins: cors_origins.into_iter().map(as_sent).collect::<Result<_>>()?,
            keep_uploads,
        })
    }
}
