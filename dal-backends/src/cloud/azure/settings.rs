//! The settings of an Azure tier.

use dal_core::{Error, Result};
use object_store::azure::AzureAccessKey;
use serde::Deserialize;

use super::ARCHIVE;
use crate::cloud::connection::require_plain;
use crate::cloud::{Credentials, Lock};
use crate::config::{Period, Secret};

/// The keys of a tier of kind `azure`. `docs/backends.md` explains each.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct AzureSettings {
    /// The storage account.
    pub account: String,
    /// The container, which must exist.
    pub container: String,
    /// The account's URL, if it is not in the public cloud.
    pub endpoint: Option<String>,
    /// Allows an `http://` endpoint.
    #[serde(default)]
    pub allow_http: bool,
    /// A folder within the container.
    pub prefix: Option<String>,
    /// Where the credentials come from.
    #[serde(default)]
    pub credentials: Credentials,
    /// The account's static key.
    pub access_key: Option<Secret>,
    /// The access tier of DAL's containers: `Hot`, `Cool`, `Cold`, or `Archive`, which makes the tier cold.
    pub storage_class: Option<String>,
    /// How long a request may stand still; 60 seconds by default.
    pub timeout: Option<Period>,
    /// A shared access signature for the container, in the place of `access_key`.
    pub sas_token: Option<Secret>,
    /// The immutability policy that DAL sets on each blob's version, and renews.
    pub lock: Option<Lock>,
    /// A policy that DAL cannot see forbids overwrites and deletions.
    #[serde(default)]
    pub write_once: bool,
    /// The encryption scope that blobs are written with.
    pub encryption: Option<String>,
    /// `standard` or `high`, for reads and repairs; `standard` by default. Audits take `standard`.
    pub restore_speed: Option<String>,
}

/// Spells `value` as the one of `known` that it is.
fn spell(value: &mut Option<String>, known: &[&str], fault: &str) -> Result<()> {
    if let Some(value) = value {
        let right = known.iter().find(|known| known.eq_ignore_ascii_case(value));
        *value = right.ok_or_else(|| Error::invalid(fault))?.to_string();
    }
    Ok(())
}

impl AzureSettings {
    /// Refuses what cannot work, and spells the rest as the service does.
    pub(super) fn check(&mut self) -> Result<()> {
        self.check_credentials()?;
        require_plain("account", &self.account, "-")?;
        require_plain("container", &self.container, "-")?;
        if let Some(scope) = &self.encryption {
            require_plain("encryption", scope, "-")?;
        }
        self.lock.map_or(Ok(()), Lock::check)?;
        let classes = ["Hot", "Cool", "Cold", ARCHIVE];
        spell(
            &mut self.storage_class,
            &classes,
            "`storage_class` must be Hot, Cool, Cold or Archive",
        )?;
        spell(
            &mut self.restore_speed,
            &["Standard", "High"],
            "`restore_speed` must be standard or high",
        )
    }

    fn check_credentials(&self) -> Result<()> {
        let fault = match (self.credentials, &self.access_key, self.sas()) {
            (Credentials::Static, Some(key), None) => match AzureAccessKey::try_new(key.expose()) {
                Ok(_) => return Ok(()),
                Err(_) => "`access_key` is not base64",
            },
            (Credentials::Static, None, Some(pairs)) => {
                match pairs.iter().any(|(name, _)| name == "sig") {
                    true => return Ok(()),
                    false => "`sas_token` has no signature: it looks like sv=…&sp=…&sig=…",
                }
            }
            (Credentials::Ambient, None, None) => return Ok(()),
            _ => "give either access_key, or sas_token, or credentials = \"ambient\"",
        };
        Err(Error::invalid(fault))
    }

    /// The token's fields. People paste it with a question mark, as a whole URL, or decoded.
    pub(super) fn sas(&self) -> Option<Vec<(String, String)>> {
        let query =
            self.sas_token.as_ref()?.expose().trim().rsplit('?').next()?.replace('+', "%2B");
        Some(url::form_urlencoded::parse(query.as_bytes()).into_owned().collect())
    }

    pub(super) fn is_cold(&self) -> bool {
        self.storage_class.as_deref() == Some(ARCHIVE)
    }
}
