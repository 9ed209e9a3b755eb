//! Making and revoking tokens.

use axum::Json;
use axum::http::{StatusCode, header::CACHE_CONTROL};
use axum::response::IntoResponse;
use uuid::Uuid;

use super::Route;
use crate::access::Access::Whole;
use crate::http::{Acting, Id, JsonBody, Part};
use crate::wire::Answer;
use crate::{NewToken, Role, Token, TokenOptions, Tokens};

pub(super) fn routes() -> Vec<Route> {
    let admin = Whole(Role::Admin);
    vec![
        Route::new("POST /v1/tokens", admin, create, "Make a token")
            .takes::<TokenOptions>()
            .gives::<NewToken>(201),
        Route::new("GET /v1/tokens", admin, list, "Every token, without its secret")
            .gives_list::<Token>(200),
        Route::new("DELETE /v1/tokens/{id}", admin, revoke, "Revoke a token").gives::<Token>(200),
    ]
}

async fn create(
    acting: Acting,
    Part(tokens): Part<Tokens>,
    JsonBody(options): JsonBody<TokenOptions>,
) -> Answer {
    let token = tokens.acting_as(&acting.caller.who).create_token(options).await?;
    Ok((StatusCode::CREATED, [(CACHE_CONTROL, "no-store")], Json(token)).into_response())
}

async fn list(Part(tokens): Part<Tokens>) -> Answer<Json<Vec<Token>>> {
    Ok(Json(tokens.tokens().await?))
}

async fn revoke(acting: Acting, Id(id): Id<Uuid>) -> Answer<Json<Token>> {
    Ok(Json(Tokens::new(acting.store()).revoke_token(id).await?))
}
