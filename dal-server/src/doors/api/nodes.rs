//! What nodes ask of each other. To any token these routes have nothing.

use axum::Extension;
use axum::body::Body;
use axum::http::header::CACHE_CONTROL;
use axum::response::IntoResponse;
use dal_core::{Digest, Piece};

use super::Route;
use crate::access::Access::Whole;
use crate::http::{Acting, Delegated, Id, JsonBody, Part};
use crate::wire::{Answer, Problem};
use crate::{Role, Tokens};

pub(super) fn routes() -> Vec<Route> {
    let admin = Whole(Role::Admin);
    vec![
        Route::new(
            "POST /v1/nodes/piece",
            admin,
            piece,
            "For other nodes: a part of an unfinished upload",
        )
        .takes::<Piece>()
        .gives_bytes(200, "application/octet-stream"),
        Route::new(
            "GET /v1/nodes/keys/{id}",
            admin,
            key,
            "For other nodes: a key of the S3 gateway",
        )
        .gives_bytes(200, "text/plain"),
    ]
}

fn only_for_nodes() -> Problem {
    Problem::not_found("there is no such thing here, or the request is not another node's")
}

async fn piece(
    acting: Acting,
    node: Option<Extension<Delegated>>,
    JsonBody(piece): JsonBody<Piece>,
) -> Answer {
    let Extension(Delegated) = node.ok_or_else(only_for_nodes)?;
    Ok(Body::from_stream(acting.store().read_piece(piece).await?).into_response())
}

async fn key(
    node: Option<Extension<Delegated>>,
    Part(tokens): Part<Tokens>,
    Id(digest): Id<Digest>,
) -> Answer {
    let key = node.and_then(|_| tokens.gateway_key(digest)).ok_or_else(only_for_nodes)?;
    Ok(([(CACHE_CONTROL, "no-store")], key).into_response())
}
