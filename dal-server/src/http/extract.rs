//! The parts of a request that handlers ask for. Each fails as a problem document.

use std::{convert::Infallible, str::FromStr, sync::Arc};

use axum::extract::{FromRequest, FromRequestParts, OriginalUri, Path, Request};
use axum::http::{request::Parts, uri::Authority};
use dal_core::Name;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};

use super::{Bodies, Has};
use crate::wire::{Answer, Problem};

/// The most bytes of JSON in a request: enough to purge 100,000 objects at once.
const MAX_JSON: usize = 4 << 20;

/// The most bytes of one of the console's forms: enough for the longest description, with every byte escaped.
pub(crate) const MAX_FORM: usize = 512 << 10;

/// The prefix that the router is mounted under: empty, or like `/dal`.
#[derive(Clone)]
pub(crate) struct Base(pub(crate) String);

impl Base {
    pub(crate) fn of(parts: &Parts) -> Self {
        let whole = parts.extensions.get::<OriginalUri>().map_or("", |uri| uri.path());
        let prefix = whole.strip_suffix(parts.uri.path()).unwrap_or(whole);
        Self(prefix.trim_end_matches('/').into())
    }
}

impl<S: Sync> FromRequestParts<S> for Base {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self::of(parts))
    }
}

/// Whether this server itself speaks TLS.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheme {
    Http,
    Https,
}

/// The router's URL as the client sees it, such as `https://example.org/dal`.
pub(crate) struct Root(pub(crate) String);

impl<D: Has<Scheme>> FromRequestParts<Arc<D>> for Root {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, door: &Arc<D>) -> Answer<Self> {
        let stated =
            |name| parts.headers.get(name)?.to_str().ok()?.split(',').next().map(str::trim);
        let host = stated("x-forwarded-host").or(stated("host")).and_then(|host| host.parse().ok());
        let host: Option<Authority> = host.or(parts.uri.authority().cloned());
        let host = host.ok_or_else(|| Problem::bad_request("the request needs a Host header"))?;
        let is_secure =
            *door.part() == Scheme::Https || stated("x-forwarded-proto") == Some("https");
        Ok(Self(format!(
            "{}://{host}{}",
            if is_secure { "https" } else { "http" },
            Base::of(parts).0
        )))
    }
}

/// The one parameter in a route's path.
pub(crate) struct Id<T>(pub(crate) T);

impl<S: Send + Sync, T: FromStr<Err: std::fmt::Display>> FromRequestParts<S> for Id<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Answer<Self> {
        let Path(text) =
            Path::<String>::from_request_parts(parts, state).await.map_err(Problem::bad_request)?;
        text.parse().map(Self).map_err(Problem::bad_request)
    }
}

/// The query. Its types refuse unknown keys, so that a misspelt `tx` does not commit at once.
pub(crate) struct Query<T>(pub(crate) T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        form(parts.uri.query().unwrap_or_default().as_bytes()).map(Self)
    }
}

/// Reads `key=value&…`. Bytes that are not UTF-8 get a name's escape, where the usual decoding would lose them.
pub(crate) fn form<T: DeserializeOwned>(text: &[u8]) -> Answer<T> {
    let decode = |part: &[u8]| {
        let spaced: Vec<u8> =
            part.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
        String::from_utf8(percent_encoding::percent_decode(&spaced).collect())
            .or_else(|bytes| Name::from_bytes(bytes.as_bytes()).map(String::from))
    };
    let mut plain = form_urlencoded::Serializer::new(String::new());
    for pair in text.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()) {
        let mut halves = pair.splitn(2, |&byte| byte == b'=');
        let (key, value) = (halves.next().unwrap_or_default(), halves.next().unwrap_or_default());
        plain.append_pair(&decode(key)?, &decode(value)?);
    }
    serde_urlencoded::from_str(&plain.finish())
        .map_err(|error| Problem::bad_request(format!("the parameters are wrong: {error}")))
}

/// For a parameter that may be given empty, as in `?after=&limit=`.
pub(crate) fn blank_as_none<'de, D: Deserializer<'de>, T: FromStr<Err: std::fmt::Display>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    let text = String::deserialize(from)?;
    (!text.is_empty()).then(|| text.parse().map_err(D::Error::custom)).transpose()
}

/// A body of JSON, whatever its stated type, since `curl -d` states another.
pub(crate) struct JsonBody<T>(pub(crate) T);

impl<D: Has<Bodies>, T: DeserializeOwned> FromRequest<Arc<D>> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, door: &Arc<D>) -> Answer<Self> {
        let json = door.part().small(request.into_body(), MAX_JSON).await?;
        serde_json::from_slice(&json)
            .map(Self)
            .map_err(|error| Problem::bad_request(format!("the JSON is wrong: {error}")))
    }
}

/// A body of `key=value&…`.
pub(crate) struct Form<T>(pub(crate) T);

impl<D: Has<Bodies>, T: DeserializeOwned> FromRequest<Arc<D>> for Form<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, door: &Arc<D>) -> Answer<Self> {
        form(&door.part().small(request.into_body(), MAX_FORM).await?).map(Self)
    }
}
