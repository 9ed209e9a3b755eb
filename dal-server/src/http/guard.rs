//! The check that stands before every route.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header::EXPECT, request::Parts};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::MethodRouter;
use futures::StreamExt;
use tokio::sync::Notify;

use super::credentials::Verifier;
use super::door::{Credentials, Manners};
use super::route::Description;
use crate::access::Access;
use crate::metrics::Metrics;
use crate::wire::Answer;

/// How long the body of a request with no password is read.
const DRAIN: Duration = Duration::from_secs(120);

pub(crate) struct Guard {
    pub(crate) verifier: Verifier,
    pub(crate) metrics: Arc<Metrics>,
    /// Told when an upload is refused for want of room.
    pub(crate) staging_full: Arc<Notify>,
}

/// The guard at one route.
struct Post {
    guard: Arc<Guard>,
    manners: &'static Manners,
    access: Access,
    path: &'static str,
}

impl Guard {
    pub(crate) fn before(
        self: &Arc<Self>,
        manners: &'static Manners,
        route: &Description,
        handler: MethodRouter,
    ) -> MethodRouter {
        let post = Post { guard: self.clone(), manners, access: route.access, path: route.path };
        handler.route_layer(from_fn_with_state(Arc::new(post), watch))
    }
}

async fn watch(State(post): State<Arc<Post>>, request: Request, next: Next) -> Response {
    let (mut parts, mut body) = request.into_parts();
    let admitted = post.admit(&mut parts, &mut body).await;
    let method = parts.method.clone();
    let refusal = (post.manners.refusal)(&parts);
    let response = match admitted {
        Ok(()) => next.run(Request::from_parts(parts, body)).await,
        Err(problem) => {
            Box::pin(post.hear_out(&parts.headers, body)).await;
            problem.into_response()
        }
    };
    if response.status() == StatusCode::INSUFFICIENT_STORAGE {
        post.guard.staging_full.notify_one();
    }
    post.guard.metrics.count_request(&method, post.path, response.status());
    refusal.dress(response)
}

impl Post {
    /// Leaves the [`Caller`](crate::Caller) among the request's extensions.
    async fn admit(&self, parts: &mut Parts, body: &mut Body) -> Answer<()> {
        let verifier = &self.guard.verifier;
        if self.access != Access::Anyone {
            let caller = verifier.authenticate(self.manners.credentials, parts).await?;
            let admitted = self.access.admit(&caller);
            parts.extensions.insert(caller);
            admitted?;
        }
        verifier.require_intent(self.manners.credentials, parts, body).await
    }

    /// Clients with a password send a whole upload before they look for the challenge, and fail if
    /// it is cut off.
    async fn hear_out(&self, headers: &HeaderMap, body: Body) {
        if self.manners.credentials == Credentials::Password && !headers.contains_key(EXPECT) {
            let mut chunks = body.into_data_stream();
            let to_the_end = async { while let Some(Ok(_)) = chunks.next().await {} };
            let _ = tokio::time::timeout(DRAIN, to_the_end).await;
        }
    }
}
