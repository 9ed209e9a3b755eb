//! Formats.

use super::Operation;
use super::arguments::arguments;
use crate::backend::async_trait;
use crate::ingest::{FormatHolding, Identified, IdentifiedObject, IdentifyOptions};
use crate::{Concern, Observer, Repository, Result};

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
