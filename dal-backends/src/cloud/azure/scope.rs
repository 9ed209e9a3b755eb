//! Naming an encryption scope in each upload, which `object_store` has no setting for.

use dal_core::backend::async_trait;
use http::header::AUTHORIZATION;
use http::{HeaderValue, Method};
use object_store::ClientOptions;
use object_store::azure::{AzureAuthorizer, AzureCredential, AzureCredentialProvider};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};

#[derive(Clone, Debug)]
pub(super) struct Scope {
    pub(super) name: String,
    pub(super) account: String,
    pub(super) credentials: AzureCredentialProvider,
}

impl Scope {
    /// A shared key's signature covers the new header, so it is made again.
    async fn name_in(&self, request: &mut HttpRequest) -> object_store::Result<()> {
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

impl HttpConnector for Scope {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let client = ReqwestConnector::default().connect(options)?;
        Ok(HttpClient::new(Scoped { scope: self.clone(), client }))
    }
}

#[derive(Debug)]
struct Scoped {
    scope: Scope,
    client: HttpClient,
}

#[async_trait]
impl HttpService for Scoped {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if request.method() == Method::PUT {
            let named = self.scope.name_in(&mut request).await;
            named.map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))?;
        }
        self.client.execute(request).await
    }
}
