//! Telling who a request is from, and that they meant it.

use std::sync::Arc;

use axum::body::Body;
use axum::http::{header::AUTHORIZATION, request::Parts};
use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::Digest;
use headers::{Authorization, HeaderMapExt, authorization::Basic};

use super::door::Credentials;
use super::{Bodies, MAX_FORM};
use crate::access::{Holder, Session, Sessions};
use crate::wire::headers::ACTING_AS;
use crate::wire::{Answer, Problem};
use crate::{Caller, Tokens};

pub(crate) struct Verifier {
    pub(crate) tokens: Tokens,
    pub(crate) sessions: Arc<Sessions>,
    /// The digest of this server's own secret.
    pub(crate) delegate: Digest,
    pub(crate) bodies: Bodies,
}

/// Among the extensions of a request that came with a server's own secret, and with no token.
#[derive(Clone, Copy)]
pub(crate) struct Delegated;

fn bearer(parts: &Parts) -> Option<&str> {
    let (scheme, secret) = parts.headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(secret.trim())
}

impl Verifier {
    /// Leaves the [`Session`] among the extensions, if it is a cookie that tells.
    pub(super) async fn authenticate(
        &self,
        taken: Credentials,
        parts: &mut Parts,
    ) -> Answer<Caller> {
        if let Some(hosts_own) = parts.extensions.remove::<Caller>() {
            return Ok(hosts_own);
        }
        if let Some(digest) = bearer(parts).map(Digest::of) {
            let Some(acting) = parts.headers.get(ACTING_AS) else {
                return self.tokens.holder(digest).await;
            };
            if digest != self.delegate && !self.tokens.is_delegate(digest).await? {
                return self.tokens.holder(digest).await;
            }
            parts.extensions.insert(Delegated);
            let json = BASE64_STANDARD.decode(acting).unwrap_or_default();
            return serde_json::from_slice(&json)
                .map_err(|_| Problem::unauthorized("the caller's description is not understood"));
        }
        if taken == Credentials::Password {
            return match parts.headers.typed_get::<Authorization<Basic>>() {
                Some(basic) => self.tokens.holder(Digest::of(basic.password().trim())).await,
                None => {
                    Err(Problem::unauthorized("give any user name, and a token as the password"))
                }
            };
        }
        let Some((session, holder)) = self.sessions.find(&parts.headers).await? else {
            return Err(Problem::unauthorized(match taken {
                Credentials::CookieFromPage => "",
                _ => "this needs the header `Authorization: Bearer TOKEN`",
            }));
        };
        let caller = match holder {
            Holder::Token(token) => self.tokens.holder(token).await?,
            Holder::Person(person) => self.sessions.groups.caller(&person)?,
        };
        parts.extensions.insert(session);
        Ok(caller)
    }

    /// Refuses a change that another site's page may have made a browser ask for.
    ///
    /// A browser sends cookies and passwords by itself, and a bearer token never.
    pub(super) async fn require_intent(
        &self,
        taken: Credentials,
        parts: &Parts,
        body: &mut Body,
    ) -> Answer<()> {
        if parts.method.is_safe() || bearer(parts).is_some() {
            return Ok(());
        }
        let site = parts.headers.get("sec-fetch-site");
        if site.is_some_and(|site| site == "cross-site" || site == "same-site") {
            return Err(Problem::forbidden("the request came from another site's page"));
        }
        let Some(session) = parts.extensions.get::<Session>() else { return Ok(()) };
        let is_proven = match parts.headers.get("x-csrf-token") {
            Some(stated) => session.is_proven_by(stated.as_bytes()),
            None if taken == Credentials::CookieFromPage => {
                let form = self.bodies.small(std::mem::take(body), MAX_FORM).await?;
                let stated = form_urlencoded::parse(&form).find(|(key, _)| key == "csrf");
                let is_proven =
                    stated.is_some_and(|(_, csrf)| session.is_proven_by(csrf.as_bytes()));
                *body = form.into();
                is_proven
            }
            None => false,
        };
        let stale = || Problem::forbidden("the page is from another session: load it again");
        is_proven.then_some(()).ok_or_else(stale)
    }
}
