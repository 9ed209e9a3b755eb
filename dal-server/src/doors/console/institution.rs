//! Signing in through the institution. A build without the feature `oidc` has `no_institution.rs` in its place.

use std::sync::Arc;

use axum::http::{HeaderMap, header};
use axum::response::{AppendHeaders, IntoResponse, Redirect};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use dal_core::Result;
use headers::{Cookie, HeaderMapExt};
use jiff::SignedDuration;
use maud::html;
use serde::Deserialize;

use super::sign_in::{START, own_page};
use super::{Frame, Route, route};
use crate::OidcSettings;
use crate::access::Access::Anyone;
use crate::access::oidc::{Attempt, Provider};
use crate::access::{Holder, Sessions, cookie};
use crate::client::connector;
use crate::http::{Part, Query, Root};
use crate::wire::{Answer, Problem};

const CALLBACK: &str = "/console/oidc/callback";

/// Holds the attempt's secret, and where to go afterwards.
const COOKIE: &str = "dal-sign-in";
const LIFE: SignedDuration = SignedDuration::from_mins(30);

#[derive(Clone)]
pub(crate) struct Institution(Option<Arc<Provider>>);

impl Institution {
    pub(crate) fn new(settings: Option<OidcSettings>) -> Result<Self> {
        let provider =
            |settings| Provider::new(settings, |url| connector(url, false)).map(Arc::new);
        settings.map(provider).transpose().map(Self)
    }

    pub(super) fn is_there(&self) -> bool {
        self.0.is_some()
    }

    fn provider(self) -> Answer<Arc<Provider>> {
        self.0.ok_or_else(|| {
            Problem::not_found("this server has no [server.oidc] in its configuration")
        })
    }
}

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::new("GET /console/oidc/start", Anyone, start, "Go to the institution's sign-in")
            .gives_nothing(303),
        route(
            "GET /console/oidc/callback",
            Anyone,
            come_back,
            "Where the institution sends a person back to",
        ),
    ]
}

#[derive(Deserialize)]
struct Start {
    next: Option<String>,
}

async fn start(
    Part(institution): Part<Institution>,
    Root(root): Root,
    Query(start): Query<Start>,
) -> Answer {
    let next = start.next.as_deref().filter(|next| !next.is_empty()).map_or(Some(START), own_page);
    let next = next
        .ok_or_else(|| Problem::bad_request("the return address is not a page of this console"))?;
    let attempt = Attempt::new()?;
    let entrance = institution.provider()?.entrance(&attempt, &format!("{root}{CALLBACK}")).await?;
    let content = format!("{}.{}", attempt.secret, BASE64_URL_SAFE_NO_PAD.encode(next));
    // It must come along from the provider's site, which a strict one would not.
    let remembered = [(header::SET_COOKIE, cookie(COOKIE, &content, LIFE, "Lax", &root))];
    Ok((remembered, [(header::CACHE_CONTROL, "no-store")], Redirect::to(entrance.as_str()))
        .into_response())
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Return {
    state: String,
    code: String,
    iss: Option<String>,
    error: Option<String>,
}

fn attempt_in(headers: &HeaderMap) -> Option<(Attempt, String)> {
    let cookies = headers.typed_get::<Cookie>()?;
    let (secret, next) = cookies.get(COOKIE)?.split_once('.')?;
    let next = String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(next).ok()?).ok()?;
    Some((Attempt { secret: secret.into() }, own_page(&next)?.into()))
}

async fn come_back(
    Part(institution): Part<Institution>,
    Part(sessions): Part<Arc<Sessions>>,
    frame: Frame,
    Root(root): Root,
    headers: HeaderMap,
    Query(said): Query<Return>,
) -> Answer {
    let provider = institution.provider()?;
    let stale = || {
        Problem::bad_request(
            "the state in this answer does not belong to the latest sign-in from this browser: start again",
        )
    };
    let (attempt, next) =
        attempt_in(&headers).filter(|(own, _)| own.has_state(&said.state)).ok_or_else(stale)?;
    if let Some(error) = said.error {
        return Err(Problem::forbidden(format!("the institution did not sign you in: {error}")));
    }
    let redeemed = provider
        .redeem(&attempt, &said.code, said.iss.as_deref(), &format!("{root}{CALLBACK}"))
        .await;
    let (who, groups) =
        redeemed.inspect_err(|problem| tracing::warn!("a sign-in failed: {}", problem.detail))?;
    let session =
        sessions.begin(Holder::Person(sessions.groups.admit(who, &groups)?), &root).await?;
    let cookies = [session, cookie(COOKIE, "", SignedDuration::ZERO, "Lax", &root)]
        .map(|own| (header::SET_COOKIE, own));

    // After a redirect the browser would still count as coming from the provider, and keep the session's cookie back.
    let next = frame.href(next);
    let page =
        frame.page("Signed in", html! { h1 { "Signed in" } p { a href=(next) { "Go on" } } });
    Ok((AppendHeaders(cookies), [(header::REFRESH, format!("0; url={next}"))], page)
        .into_response())
}
