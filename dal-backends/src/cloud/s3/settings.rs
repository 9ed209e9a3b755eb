//! The settings of an S3 tier.

use dal_core::{Error, Result};
use serde::Deserialize;

use crate::cloud::connection::require_plain;
use crate::cloud::{Credentials, Lock};
use crate::config::{Period, Secret};

/// The regions outside the main partition, by how their names start, each with its domain.
const PARTITIONS: [(&str, &str); 6] = [
    ("cn-", "amazonaws.com.cn"),
    ("eusc-", "amazonaws.eu"),
    ("us-iso-", "c2s.ic.gov"),
    ("us-isob-", "sc2s.sgov.gov"),
    ("us-isof-", "csp.hci.ic.gov"),
    ("eu-isoe-", "cloud.adc-e.uk"),
];

const RESTORE_SPEEDS: [&str; 3] = ["Bulk", "Standard", "Expedited"];

/// The keys of a tier of kind `s3`. `docs/backends.md` explains each.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct S3Settings {
    /// The bucket, which must exist.
    pub bucket: String,
    /// Its region; `us-east-1` by default.
    pub region: Option<String>,
    /// The service's URL, if it is not AWS.
    pub endpoint: Option<String>,
    /// Allows an `http://` endpoint.
    #[serde(default)]
    pub allow_http: bool,
    /// A folder within the bucket.
    pub prefix: Option<String>,
    /// Where the credentials come from.
    #[serde(default)]
    pub credentials: Credentials,
    /// The static key's id.
    pub access_key_id: Option<Secret>,
    /// The static key's secret.
    pub secret_access_key: Option<Secret>,
    /// The containers' storage class. `GLACIER` and `DEEP_ARCHIVE` make the tier cold.
    pub storage_class: Option<String>,
    /// The days that a restored copy stays online; 7 by default.
    pub restore_days: Option<u16>,
    /// `false` for a service that refuses checksum headers. It then cannot be cold.
    pub checksums: Option<bool>,
    /// How long a request may stand still; 60 seconds by default.
    pub timeout: Option<Period>,
    /// The Object Lock that DAL sets on each file, and renews.
    pub lock: Option<Lock>,
    /// A policy that DAL cannot see forbids overwrites and deletions.
    #[serde(default)]
    pub write_once: bool,
    /// The id, alias or ARN of a KMS key; or `aws:kms` or `AES256` for the service's own.
    pub encryption: Option<String>,
    /// `bulk`, `standard` or `expedited`, for reads and repairs; `standard` by default. Audits take `bulk`.
    pub restore_speed: Option<String>,
}

impl S3Settings {
    /// Refuses what cannot work, and spells the rest as the service does.
    pub(super) fn check(&mut self) -> Result<()> {
        match (self.credentials, &self.access_key_id, &self.secret_access_key) {
            (Credentials::Static, Some(id), Some(_)) => {
                require_plain("access_key_id", id.expose(), "-_.:@+=/")?
            }
            (Credentials::Ambient, None, None) => {}
            _ => {
                return Err(Error::invalid(
                    "give either access_key_id and secret_access_key, or credentials = \"ambient\"",
                ));
            }
        }
        require_plain("bucket", &self.bucket, "-_.")?;
        require_plain("region", self.region(), "-_")?;
        if let Some(class) = &mut self.storage_class {
            class.make_ascii_uppercase();
            require_plain("storage_class", class, "_")?;
        }
        if let Some(key) = &self.encryption {
            require_plain("encryption", key, "-_:/")?;
        }
        self.lock.map_or(Ok(()), Lock::check)?;
        self.check_restores()
    }

    fn check_restores(&mut self) -> Result<()> {
        if let Some(speed) = &mut self.restore_speed {
            let known = RESTORE_SPEEDS.into_iter().find(|known| known.eq_ignore_ascii_case(speed));
            let unknown = || Error::invalid("`restore_speed` must be bulk, standard or expedited");
            *speed = known.ok_or_else(unknown)?.into();
        }
        let is_expedited = self.restore_speed.as_deref() == Some("Expedited");
        let fault = if self.restore_days == Some(0) {
            "`restore_days` must be at least 1"
        } else if is_expedited && self.storage_class.as_deref() == Some("DEEP_ARCHIVE") {
            "DEEP_ARCHIVE has no expedited restores: `restore_speed` must be bulk or standard"
        } else if self.is_cold() && self.checksums == Some(false) {
            "a cold class needs `checksums`, which stand in for the read-back"
        } else {
            return Ok(());
        };
        Err(Error::invalid(fault))
    }

    pub(super) fn region(&self) -> &str {
        self.region.as_deref().unwrap_or("us-east-1")
    }

    /// The one that is set, or else that of AWS.
    pub(super) fn endpoint(&self) -> String {
        let region = self.region();
        let partition = PARTITIONS.into_iter().find(|(start, _)| region.starts_with(start));
        let domain = partition.map_or("amazonaws.com", |(_, domain)| domain);
        self.endpoint.clone().unwrap_or(format!("https://s3.{region}.{domain}"))
    }

    pub(super) fn is_cold(&self) -> bool {
        matches!(self.storage_class.as_deref(), Some("GLACIER" | "DEEP_ARCHIVE"))
    }
}
