//! The HTTP API. Each module lists its own routes.

mod call;
mod content;
mod deposits;
mod entities;
mod folders;
mod formats;
mod health;
mod items;
mod jobs;
mod nodes;
mod objects;
mod operations;
mod originals;
mod tokens;
mod transactions;
mod tus;

use std::sync::Arc;

use axum::Json;
use axum::http::{StatusCode, header::LOCATION};
use axum::response::{IntoResponse, Response};
use dal_core::Repository;

use crate::Tokens;
use crate::background::jobs::Jobs;
use crate::client::Peers;
use crate::http::{Base, Bodies, Credentials, Door, Manners, Refusal, parts};
use crate::metrics::Metrics;
use crate::wire::Problem;

/// Any path that is no other door's is the API's.
pub(crate) const MANNERS: Manners = Manners {
    roots: &[],
    credentials: Credentials::CookieFromScript,
    error_type: Problem::MEDIA_TYPE,
    refusal: |_| Refusal::AS_IT_IS,
};

parts! {
    Api {
        repository: Repository,
        bodies: Bodies,
        jobs: Arc<Jobs>,
        peers: Peers,
        tokens: Tokens,
        metrics: Arc<Metrics>,
    }
}

type Route = crate::http::Route<Api>;

impl Api {
    pub(crate) fn door(self) -> Door {
        let groups = [
            operations::routes(),
            objects::routes(),
            content::routes(),
            folders::routes(),
            formats::routes(),
            transactions::routes(),
            jobs::routes(),
            tokens::routes(),
            nodes::routes(),
            health::routes(),
            originals::routes(),
            deposits::routes(),
            tus::routes(),
            items::routes(),
            entities::routes(),
        ];
        Door::new(&MANNERS, self, groups.into_iter().flatten())
    }
}

/// An answer that tells where the new thing is. `path` starts at the router's root.
fn made(
    status: StatusCode,
    Base(base): Base,
    path: String,
    body: impl serde::Serialize,
) -> Response {
    (status, [(LOCATION, base + &path)], Json(body)).into_response()
}
