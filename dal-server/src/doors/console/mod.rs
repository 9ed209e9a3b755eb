//! The web console. Pages are rendered here, and each module lists its own.

mod charts;
mod containers;
mod deposits;
mod frame;
mod items;
mod jobs;
mod objects;
mod overview;
mod sign_in;
mod widgets;

use axum::handler::Handler;
use axum::http::header;
use axum::response::IntoResponse;
pub(crate) use frame::Frame;

use crate::access::Access;
use crate::http::{Id, Route};
use crate::server::App;
use crate::wire::{Answer, Problem};

/// The most rows on a page.
const ROWS: usize = 100;

pub(crate) fn routes() -> Vec<Route> {
    let assets = Route::new(
        "GET /console/assets/{file}",
        Access::Anyone,
        asset,
        "The console's style and script",
    );
    let groups = [
        overview::routes(),
        sign_in::routes(),
        containers::routes(),
        objects::routes(),
        items::routes(),
        deposits::routes(),
        jobs::routes(),
    ];
    groups.into_iter().flatten().chain([assets.gives_bytes(200, "*/*")]).collect()
}

/// A route that gives a page, or for a form, leads to one.
fn route<T: 'static>(
    line: &'static str,
    access: Access,
    handler: impl Handler<T, App>,
    summary: &'static str,
) -> Route {
    let route = Route::new(line, access, handler, summary);
    if line.starts_with("GET") {
        route.gives_bytes(200, "text/html")
    } else {
        route.gives_nothing(303)
    }
}

async fn asset(Id(file): Id<String>) -> Answer {
    let (media_type, text) = match file.as_str() {
        "text.css" => ("text/css; charset=utf-8", include_str!("assets/text.css")),
        "console.css" => ("text/css; charset=utf-8", include_str!("assets/console.css")),
        "console.js" => ("text/javascript; charset=utf-8", include_str!("assets/console.js")),
        "icon.svg" => ("image/svg+xml", include_str!("assets/icon.svg")),
        _ => return Err(Problem::not_found("there is no such file")),
    };
    Ok(([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "max-age=300")], text)
        .into_response())
}
