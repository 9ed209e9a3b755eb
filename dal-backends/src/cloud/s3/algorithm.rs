//! Naming the algorithm of an upload's checksum. PutObject's reference demands that header, or
//! `Content-MD5`, in a bucket with a default retention.

use std::sync::{Arc, OnceLock};

use dal_core::backend::async_trait;
use http::header::AUTHORIZATION;
use http::{HeaderValue, Method};
use object_store::aws::{AwsAuthorizer, AwsCredentialProvider};
use object_store::client::HttpRequest;

use crate::cloud::amending::Amendment;

#[derive(Clone, Debug)]
pub(super) struct NamedAlgorithm {
    pub(super) region: String,
    /// They are made with the client that this is part of.
    pub(super) credentials: Arc<OnceLock<AwsCredentialProvider>>,
}

#[async_trait]
impl Amendment for NamedAlgorithm {
    async fn amend(&self, request: &mut HttpRequest) -> object_store::Result<()> {
        let headers = request.headers();
        let is_upload =
            request.method() == Method::PUT && headers.contains_key("x-amz-checksum-sha256");
        let digest =
            headers.get("x-amz-content-sha256").and_then(|hex| const_hex::decode(hex).ok());
        let (true, Some(digest), Some(credentials)) = (is_upload, digest, self.credentials.get())
        else {
            return Ok(());
        };
        request
            .headers_mut()
            .insert("x-amz-sdk-checksum-algorithm", HeaderValue::from_static("SHA256"));
        request.headers_mut().remove(AUTHORIZATION);
        let credential = credentials.get_credential().await?;
        AwsAuthorizer::new(&credential, "s3", &self.region).try_authorize(request, Some(&digest))
    }
}
