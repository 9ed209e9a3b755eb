//! Formats.

use axum::http::Method;
use bytes::Bytes;
use dal_core::ingest::{
    FormatHolding, Identified, IdentifiedObject, IdentifyOptions, SignatureFile,
};
use dal_core::operations::ListFormats;
use dal_core::{Observer, Result};

use super::Client;

impl Client {
    /// Has the store keep one of DROID's signature files.
    pub async fn load_signatures(&self, file: Bytes) -> Result<SignatureFile> {
        self.call(self.request(Method::POST, "/v1/formats/signatures").body(file)).await
    }

    /// Identifies the objects that the signatures in use have not seen.
    pub async fn identify_formats(
        &self,
        options: IdentifyOptions,
        observer: &Observer<IdentifiedObject>,
    ) -> Result<Identified> {
        self.run_with(options, observer).await
    }

    /// The holdings by format, with the most objects first.
    pub async fn formats(&self) -> Result<Vec<FormatHolding>> {
        self.run(ListFormats::new()).await
    }
}
