//! The web console. Pages are rendered here, and each module lists its own.

mod charts;
mod containers;
mod corrections;
mod deposits;
mod formats;
mod frame;
#[cfg_attr(not(feature = "oidc"), path = "no_institution.rs")]
mod institution;
mod items;
mod job_words;
mod jobs;
mod object;
mod objects;
mod overview;
mod published;
mod search;
mod sign_in;
mod survey;
mod tokens;
mod widgets;

use std::sync::Arc;

use axum::handler::Handler;
use axum::http::{header, request::Parts};
use axum::response::IntoResponse;
use dal_core::Repository;
use frame::Frame;
pub(crate) use institution::Institution;

use crate::Tokens;
use crate::access::{Access, Sessions};
use crate::background::jobs::Jobs;
use crate::client::Peers;
use crate::http::{Bodies, Credentials, Door, Id, Manners, Refusal, Scheme, parts};
use crate::wire::{Answer, Problem};

/// The most rows on a page.
const ROWS: usize = 100;

const MANNERS: Manners = Manners {
    roots: &["", "console"],
    credentials: Credentials::CookieFromPage,
    error_type: "text/html",
    refusal: |request| refusal(request, false),
};

const WITH_INSTITUTION: Manners = Manners { refusal: |request| refusal(request, true), ..MANNERS };

parts! {
    Console {
        repository: Repository,
        bodies: Bodies,
        jobs: Arc<Jobs>,
        peers: Peers,
        tokens: Tokens,
        sessions: Arc<Sessions>,
        institution: Institution,
        census: formats::Census,
        embargoes: published::Embargoes,
        scheme: Scheme,
    }
}

type Route = crate::http::Route<Console>;

impl Console {
    pub(crate) fn door(self) -> Door {
        let manners = if self.institution.is_there() { &WITH_INSTITUTION } else { &MANNERS };
        Door::new(manners, self, routes())
    }
}

/// A problem as a page. To a stranger that is the sign-in page.
fn refusal(request: &Parts, has_institution: bool) -> Refusal {
    let frame = Frame::of(request);
    Refusal::new(move |problem| match problem.status {
        401 => sign_in::page(&frame, has_institution, frame.here(), &problem.detail),
        _ => frame.refusal(problem),
    })
}

fn routes() -> Vec<Route> {
    let assets = Route::new(
        "GET /console/assets/{file}",
        Access::Anyone,
        asset,
        "The console's style and script",
    );
    let groups = [
        overview::routes(),
        sign_in::routes(),
        institution::routes(),
        containers::routes(),
        objects::routes(),
        object::routes(),
        formats::routes(),
        items::routes(),
        corrections::routes(),
        published::routes(),
        tokens::routes(),
        deposits::routes(),
        jobs::routes(),
    ];
    groups.into_iter().flatten().chain([assets.gives_bytes(200, "*/*")]).collect()
}

/// A route that gives a page, or for a form, leads to one.
fn route<T: 'static>(
    line: &'static str,
    access: Access,
    handler: impl Handler<T, Arc<Console>>,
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
    const SCRIPT: &str = "text/javascript; charset=utf-8";
    let (media_type, text) = match file.as_str() {
        "text.css" => ("text/css; charset=utf-8", include_str!("assets/text.css")),
        "console.css" => ("text/css; charset=utf-8", include_str!("assets/console.css")),
        "console.js" => (SCRIPT, include_str!("assets/console.js")),
        "choosing.js" => (SCRIPT, include_str!("assets/choosing.js")),
        "tar.js" => (SCRIPT, include_str!("assets/tar.js")),
        "tus.js" => (SCRIPT, include_str!("assets/tus.js")),
        "upload.js" => (SCRIPT, include_str!("assets/upload.js")),
        "icon.svg" => ("image/svg+xml", include_str!("assets/icon.svg")),
        _ => return Err(Problem::not_found("there is no such file")),
    };
    Ok(([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "max-age=300")], text)
        .into_response())
}
