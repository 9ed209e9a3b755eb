//! The store's state, and tokens.

use axum::http::Method;
use dal_core::operations::{GetContainer, GetStatus};
use dal_core::{Container, ContainerId, Result, Status};
use futures::stream::BoxStream;
use uuid::Uuid;

use super::Client;
use crate::ReportOptions;
use crate::wire::pages::ContainerPage;
use crate::{NewToken, Token, TokenOptions};
use dal_core::{Observer, backend::ByteStream};

impl Client {
    /// The store's health at a glance.
    pub async fn status(&self) -> Result<Status> {
        self.run(GetStatus::new()).await
    }

    /// One container, with its copies.
    pub async fn container(&self, id: ContainerId) -> Result<Container> {
        self.run(GetContainer::new(id)).await
    }

    /// Every container, oldest first.
    pub fn containers(&self) -> BoxStream<'_, Result<Container>> {
        Box::pin(async_stream::try_stream! {
            let mut after = Some(String::new());
            while let Some(last) = after {
                let page: ContainerPage = self.fetch(&format!("/v1/containers?after={last}")).await?;
                after = page.next.map(|id| id.to_string());
                for container in page.containers {
                    yield container;
                }
            }
        })
    }

    /// Makes a token.
    pub async fn create_token(&self, options: TokenOptions) -> Result<NewToken> {
        self.call(self.request(Method::POST, "/v1/tokens").json(&options)).await
    }

    /// Every token, oldest first.
    pub async fn tokens(&self) -> Result<Vec<Token>> {
        self.fetch("/v1/tokens").await
    }

    /// Revokes a token.
    pub async fn revoke_token(&self, id: Uuid) -> Result<Token> {
        self.call(self.request(Method::DELETE, &format!("/v1/tokens/{id}"))).await
    }

    /// Evidence of preservation, as [`report`](crate::report) gives it.
    pub async fn report(&self, options: ReportOptions) -> Result<ByteStream> {
        let query = serde_urlencoded::to_string(options).map_err(crate::invalid)?;
        self.download(&format!("/v1/report?{query}"), &Observer::default()).await
    }
}
