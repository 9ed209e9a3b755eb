//! Tiers in object storage: S3 and services like it, and Azure Blob Storage.

mod amending;
#[cfg(feature = "azure")]
mod azure;
mod bucket;
mod connection;
mod failure;
mod lock;
#[cfg(feature = "s3")]
mod s3;

#[cfg(feature = "azure")]
pub use azure::{AzureSettings, AzureTier};
pub use lock::{Lock, LockMode};
#[cfg(feature = "s3")]
pub use s3::{S3Settings, S3Tier};

/// Where a cloud tier's credentials come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Credentials {
    /// The keys in the tier's settings, and nothing else.
    #[default]
    Static,
    /// The provider's own environment variables, or else the machine's identity.
    Ambient,
}
