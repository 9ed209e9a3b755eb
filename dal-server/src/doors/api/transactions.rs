//! Beginning a transaction. Its other steps are [operations](super::operations).

use axum::http::StatusCode;
use dal_core::{BeginOptions, Transaction};
use serde::Deserialize;

use super::{Route, made};
use crate::Role;
use crate::access::Access::Own;
use crate::http::{Acting, Base, Query};
use crate::wire::Answer;

pub(super) fn routes() -> Vec<Route> {
    let begin = Route::new("POST /v1/transactions", Own(Role::Write), begin, "Begin a transaction");
    vec![begin.query::<BeginQuery>().gives::<Transaction>(201)]
}

#[derive(Default, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
struct BeginQuery {
    /// Roll it back when the server next starts, if it is still open.
    transient: bool,
}

async fn begin(acting: Acting, base: Base, Query(query): Query<BeginQuery>) -> Answer {
    let options = if query.transient { BeginOptions::transient() } else { BeginOptions::default() };
    let transaction = acting.store().begin_with(options).await?;
    Ok(made(StatusCode::CREATED, base, format!("/v1/transactions/{}", transaction.id), transaction))
}
