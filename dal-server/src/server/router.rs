//! One router for all doors, with the guard before every route.

use std::sync::Arc;

use axum::http::{StatusCode, request::Parts};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use dal_core::ErrorKind;

use super::wiring::Wiring;
use crate::access::Access;
use crate::doors::API_MANNERS;
use crate::http::{Base, Door, Manners, Route, openapi};
use crate::wire::Problem;

pub(super) fn router(wiring: &Arc<Wiring>) -> Router {
    let guard = Arc::new(wiring.guard());
    let mut router = Router::new();
    let mut all_manners = Vec::new();
    for Door { manners, routes } in doors(wiring) {
        all_manners.push(manners);
        for (route, handler) in routes {
            router = router.route(route.path, guard.before(manners, &route, handler));
        }
    }

    let refusing = |problem: fn(&Parts) -> Problem| {
        let all_manners = all_manners.clone();
        async move |request: Parts| refuse(&all_manners, &request, problem(&request))
    };
    router.fallback(refusing(no_such_route)).method_not_allowed_fallback(refusing(no_such_method))
}

/// The doors, and the route that describes them.
fn doors(wiring: &Arc<Wiring>) -> Vec<Door> {
    let described = wiring.clone();
    let describe = async move |Base(base): Base| Json(openapi::document(&doors(&described), &base));
    let route = Route::new("GET /openapi.json", Access::Anyone, describe, "This document");
    let mut doors = wiring.doors();
    doors.push(Door::new(&API_MANNERS, (), [route.gives_nothing(200)]));
    doors
}

fn no_such_route(_: &Parts) -> Problem {
    Problem::not_found("there is no such route: /openapi.json lists them")
}

fn no_such_method(request: &Parts) -> Problem {
    let detail = format!("this route does not take {}", request.method);
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, ErrorKind::Invalid, detail)
}

/// In the form of the door that the path belongs to.
fn refuse(all_manners: &[&Manners], request: &Parts, problem: Problem) -> Response {
    let root = request.uri.path().split('/').nth(1);
    let owns = |manners: &&&Manners| root.is_some_and(|root| manners.roots.contains(&root));
    let manners = all_manners.iter().find(owns).copied().unwrap_or(&API_MANNERS);
    (manners.refusal)(request).dress(problem.into_response())
}
