//! Naming an encryption scope in each upload.

use dal_core::backend::async_trait;
use http::header::AUTHORIZATION;
use http::{HeaderValue, Method};
use object_store::azure::{AzureAuthorizer, AzureCredential, AzureCredentialProvider};
use object_store::client::HttpRequest;

use crate::cloud::amending::Amendment;

#[derive(Clone, Debug)]
pub(super) struct Scope {
    pub(super) name: String,
    pub(super) account: String,
    pub(super) credentials: AzureCredentialProvider,
}

#[async_trait]
impl Amendment for Scope {
    /// A shared key's signature covers the new header, so it is made again.
    async fn amend(&self, request: &mut HttpRequest) -> object_store::Result<()> {
        if request.method() != Method::PUT {
            return Ok(());
        }
        if let Ok(name) = HeaderValue::from_str(&self.name) {
            request.headers_mut().insert("x-ms-encryption-scope", name);
        }
        let credential = self.credentials.get_credential().await?;
        if matches!(*credential, AzureCredential::AccessKey(_)) {
            request.headers_mut().remove(AUTHORIZATION);
            AzureAuthorizer::new(&credential, &self.account).try_authorize(request)?;
        }
        Ok(())
    }
}
