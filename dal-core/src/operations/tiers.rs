//! Changing the tiers.

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::{Observer, Repository, Result, RetireOptions, TierName};

arguments! {
    /// Reads the configuration again, and takes a tier into use.
    AddTier {
        /// The tier.
        tier: TierName,
    }
}

#[async_trait]
impl Operation for AddTier {
    type Report = ();
    type Outcome = ();

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<()> {
        repository.reload_tiers().await?;
        repository.store().add_tier(&self.tier).await
    }
}

arguments! {
    /// Reads the configuration again, and accepts another medium in a tier's place.
    ReplaceTier {
        /// The tier.
        tier: TierName,
    }
}

#[async_trait]
impl Operation for ReplaceTier {
    type Report = ();
    type Outcome = ();

    async fn carry_out(self, repository: &Repository, _: &Observer<()>) -> Result<()> {
        repository.reload_tiers().await?;
        repository.store().replace_tier(&self.tier).await
    }
}

arguments! {
    /// Takes a tier out of use.
    RetireTier {
        /// The tier.
        tier: TierName,
    }
    optional {
        /// Read none of the copies that the store will rely on.
        // Left out unless it is set, since a server of release 1 refuses it.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        no_verify: bool,
    }
}

#[async_trait]
impl Operation for RetireTier {
    type Report = ();
    type Outcome = ();

    async fn carry_out(self, repository: &Repository, observer: &Observer<()>) -> Result<()> {
        let options = RetireOptions { no_verify: self.no_verify };
        repository.store().retire_tier_with(&self.tier, options, observer).await
    }
}
