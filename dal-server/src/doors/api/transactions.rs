//! Transactions. Each step is passed on to the node whose staging holds the objects.

use axum::Json;
use axum::http::StatusCode;
use dal_core::Concern;
use dal_core::{BeginOptions, Transaction, TxId};
use serde::Deserialize;

use super::made;
use crate::Role;
use crate::access::Access::Own;
use crate::http::Relay;
use crate::http::{Acting, Base, Id, Query, Route};
use crate::wire::Answer;

pub(super) fn routes() -> Vec<Route> {
    let write = Own(Role::Write);
    let steps = [
        Route::new("GET /v1/transactions/{id}", write, get, "A transaction, in any state"),
        Route::new(
            "POST /v1/transactions/{id}/prepare",
            write,
            prepare,
            "End the adding of objects. It then never expires",
        ),
        Route::new(
            "POST /v1/transactions/{id}/commit",
            write,
            commit,
            "Make its objects permanent. Safe to repeat",
        ),
        Route::new(
            "POST /v1/transactions/{id}/rollback",
            write,
            rollback,
            "Discard its objects. Safe to repeat",
        ),
    ];
    let others = [
        Route::new("POST /v1/transactions", write, begin, "Begin a transaction")
            .query::<BeginQuery>()
            .gives::<Transaction>(201),
        Route::new(
            "GET /v1/transactions",
            write,
            list,
            "The transactions that are open or prepared",
        )
        .gives_list::<Transaction>(200),
    ];
    others.into_iter().chain(steps.map(|route| route.gives::<Transaction>(200))).collect()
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

async fn list(acting: Acting) -> Answer<Json<Vec<Transaction>>> {
    Ok(Json(acting.repository.transactions().await?))
}

async fn get(acting: Acting, Id(id): Id<TxId>) -> Answer<Json<Transaction>> {
    acting.repository.require(Concern::Transaction(id)).await?;
    Ok(Json(acting.store().transaction(id).await?))
}

async fn prepare(acting: Acting, relay: Relay, Id(id): Id<TxId>) -> Answer {
    let store = acting.store().clone();
    step(acting, relay, id, async move { store.prepare(id).await }).await
}

async fn commit(acting: Acting, relay: Relay, Id(id): Id<TxId>) -> Answer {
    let store = acting.store().clone();
    step(acting, relay, id, async move { store.commit(id).await }).await
}

async fn rollback(acting: Acting, relay: Relay, Id(id): Id<TxId>) -> Answer {
    let store = acting.store().clone();
    step(acting, relay, id, async move { store.rollback(id).await }).await
}

async fn step(
    acting: Acting,
    relay: Relay,
    id: TxId,
    change: impl Future<Output = dal_core::Result<Transaction>> + Send + 'static,
) -> Answer {
    acting.repository.require(Concern::Transaction(id)).await?;
    // A task of its own, so that a caller who hangs up leaves no decision half made.
    let changed = tokio::spawn(change).await.map_err(dal_core::Error::from)?;
    relay.unless_elsewhere(&acting, changed.map(Json)).await
}
