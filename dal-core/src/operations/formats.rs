//! Formats.

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::ingest::{FormatHolding, Identified, IdentifiedObject, IdentifyOptions};
use crate::{Concern, Observer, Repository, Result, SignatureVersions};

#[async_trait]
impl Operation for IdentifyOptions {
    type Report = IdentifiedObject;
    type Outcome = Identified;

    async fn carry_out(
        self,
        repository: &Repository,
        observer: &Observer<IdentifiedObject>,
    ) -> Result<Identified> {
        repository.ingest()?.identify_formats(self, observer).await
    }
}

arguments! {
    /// Takes every signature file out of use, so that any can be loaded in their place.
    ResetSignatures {}
}

#[async_trait]
impl Operation for ResetSignatures {
    type Report = ();
    type Outcome = SignatureVersions;

    async fn carry_out(
        self,
        repository: &Repository,
        _: &Observer<()>,
    ) -> Result<SignatureVersions> {
        let ingest = repository.ingest()?;
        ingest.reset_signatures().await?;
        ingest.signature_versions().await
    }
}

arguments! {
    /// The holdings by format, with the most objects first.
    ListFormats {}
}

#[async_trait]
impl Operation for ListFormats {
    type Report = ();
    type Outcome = Vec<FormatHolding>;

    fn concern(&self) -> Concern {
        Concern::WithinReach
    }

    async fn carry_out(
        self,
        repository: &Repository,
        _: &Observer<()>,
    ) -> Result<Vec<FormatHolding>> {
        repository.formats().await
    }
}
