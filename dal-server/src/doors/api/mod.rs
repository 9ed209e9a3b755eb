//! The routes. Each module lists its own.

mod call;
pub(crate) mod content;
pub(crate) mod deposits;
pub(crate) mod entities;
pub(crate) mod folders;
pub(crate) mod health;
pub(crate) mod items;
mod jobs;
pub(crate) mod objects;
mod operations;
mod originals;
mod tokens;
mod transactions;

use axum::http::{StatusCode, header::LOCATION, request::Parts};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use dal_core::ErrorKind;

use crate::access::{Access, Door, guard};
use crate::doors::{console, sword};
use crate::http::{Base, Route, openapi};
use crate::server::App;
use crate::wire::Problem;

fn all() -> Vec<Route> {
    let this = Route::new("GET /openapi.json", Access::Anyone, describe, "This document")
        .gives_nothing(200);
    let groups = [
        operations::routes(),
        objects::routes(),
        content::routes(),
        folders::routes(),
        transactions::routes(),
        jobs::routes(),
        tokens::routes(),
        health::routes(),
        originals::routes(),
        deposits::routes(),
        items::routes(),
        entities::routes(),
        sword::routes(),
        console::routes(),
    ];
    groups.into_iter().flatten().chain([this]).collect()
}

pub(crate) fn router(app: &App) -> Router {
    let add = |router: Router<App>, route: Route| {
        let guard = from_fn_with_state((app.clone(), route.access, route.path), guard);
        router.route(route.path, route.handler.route_layer(guard))
    };
    let router = all().into_iter().fold(Router::new(), add);
    router
        .fallback(no_such_route)
        .method_not_allowed_fallback(no_such_method)
        .with_state(app.clone())
}

async fn describe(Base(base): Base) -> Json<serde_json::Value> {
    Json(openapi::document(&all(), &base))
}

async fn no_such_route(request: Parts) -> Response {
    refuse(&request, Problem::not_found("there is no such route: /openapi.json lists them"))
}

async fn no_such_method(request: Parts) -> Response {
    let detail = format!("this route does not take {}", request.method);
    refuse(&request, Problem::new(StatusCode::METHOD_NOT_ALLOWED, ErrorKind::Invalid, detail))
}

fn refuse(request: &Parts, problem: Problem) -> Response {
    Door::of(request.uri.path()).dress(Some(&console::Frame::of(request)), problem.into_response())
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
