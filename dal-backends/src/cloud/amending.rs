//! Adding a header that `object_store` has no setting for.

use std::fmt::Debug;

use dal_core::backend::async_trait;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};

#[async_trait]
pub(super) trait Amendment: Clone + Debug + Send + Sync + 'static {
    /// The request has been signed already.
    async fn amend(&self, request: &mut HttpRequest) -> object_store::Result<()>;
}

#[derive(Debug)]
pub(super) struct Amending<A>(pub(super) A);

impl<A: Amendment> HttpConnector for Amending<A> {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let client = ReqwestConnector::default().connect(options)?;
        Ok(HttpClient::new(Amended { amendment: self.0.clone(), client }))
    }
}

#[derive(Debug)]
struct Amended<A> {
    amendment: A,
    client: HttpClient,
}

#[async_trait]
impl<A: Amendment> HttpService for Amended<A> {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let amended = self.amendment.amend(&mut request).await;
        amended.map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))?;
        self.client.execute(request).await
    }
}
