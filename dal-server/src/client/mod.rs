//! The client. Its methods have the names, arguments and errors of those of a local store.

mod admin;
mod folders;
mod formats;
mod ingest;
mod jobs;
mod losses;
mod objects;
mod ocfl;
mod operations;
mod peers;
mod resuming;

use std::{path::Path, sync::Arc, time::Duration};

use axum::http::{HeaderMap, HeaderValue, Method, header::AUTHORIZATION};
use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::backend::ByteStream;
use dal_core::{Error, ErrorKind, Result};
use futures::TryStreamExt;
use parking_lot::Mutex;
pub(crate) use peers::Peers;
use reqwest::{RequestBuilder, Response, Url};
pub use resuming::Rereadable;
use serde::de::DeserializeOwned;
use tokio::sync::Semaphore;

use crate::local::Signpost;
use crate::wire::Problem;
use crate::wire::headers::{ACTING_AS, value};
use crate::{Caller, Role, error, invalid, with_cause};

/// The most requests at once. Further ones wait here, and not in the server.
const AT_ONCE: usize = 64;

/// A client of a DAL server. Clones are cheap, and share their connections.
///
/// Each method does what the one of [`Store`](dal_core::Store) or [`Tokens`](crate::Tokens) with its
/// name does. A server that cannot be reached is [`ErrorKind::Unreachable`], and a token that does
/// not suffice is [`ErrorKind::Refused`].
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    /// Without a slash at the end.
    url: Arc<str>,
    headers: HeaderMap,
    slots: Arc<Semaphore>,
    /// The server is this machine's own, so no line can drop.
    is_local: bool,
}

impl std::fmt::Debug for Client {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Client").field("url", &self.url).finish_non_exhaustive()
    }
}

/// It follows no redirect, which could carry a token elsewhere.
pub(crate) fn connector(url: &str, direct: bool) -> reqwest::Result<reqwest::Client> {
    let mut builder = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(Duration::from_secs(10))
        .pool_idle_timeout(Duration::from_millis(900));
    let host = Url::parse(url)
        .ok()
        .and_then(|url| url.host_str().map(|host| host.trim_matches(['[', ']']).to_owned()));
    let is_loopback = |host: String| {
        host == "localhost" || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
    };
    if direct || host.is_some_and(is_loopback) {
        builder = builder.no_proxy();
    }
    // Loading the system's certificates takes longer than most requests.
    if url.starts_with("http://") { builder.tls_certs_only([]) } else { builder }.build()
}

impl Client {
    /// A client of the server at `url`, which may have a prefix. It makes no request yet.
    pub fn new(url: &str, token: &str) -> Result<Self> {
        Self::connect(url, token, false)
    }

    /// One that uses no proxy.
    pub(crate) fn direct(url: &str, token: &str) -> Result<Self> {
        Self::connect(url, token, true)
    }

    fn connect(url: &str, token: &str, direct: bool) -> Result<Self> {
        let is_plain = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && url.username().is_empty()
                && url.password().is_none()
                && url.query().is_none()
        };
        let url = Url::parse(url).ok().filter(is_plain);
        let url = url.ok_or_else(|| {
            invalid("write the server's address like https://dal.example.org:7272")
        })?;
        let mut bearer = HeaderValue::try_from(format!("Bearer {}", token.trim()))
            .map_err(|_| invalid("the token has a character that no token has"))?;
        bearer.set_sensitive(true);
        Ok(Self {
            http: connector(url.as_str(), direct)
                .map_err(|cause| error(ErrorKind::Other, with_cause(&cause)))?,
            url: url.as_str().trim_end_matches('/').into(),
            headers: HeaderMap::from_iter([(AUTHORIZATION, bearer)]),
            slots: Arc::new(Semaphore::new(AT_ONCE)),
            is_local: false,
        })
    }

    /// A client of the server that has the store in `folder` open, if one has. Whoever can read the
    /// server's file there may do all that an admin may, and is recorded as `who`.
    pub fn local(folder: impl AsRef<Path>, who: &str) -> Result<Option<Self>> {
        let Some(directions) = Signpost::read(folder.as_ref())? else { return Ok(None) };
        let client = Self::direct(&directions.url, &directions.secret)?;
        Ok(Some(Self { is_local: true, ..client.acting_as(&Caller::new(who, Role::Admin)) }))
    }

    /// The server's address.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub(crate) fn acting_as(mut self, caller: &Caller) -> Self {
        self.headers.insert(
            ACTING_AS,
            value(BASE64_STANDARD.encode(serde_json::json!(caller).to_string())),
        );
        self
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.url)).headers(self.headers.clone())
    }

    fn unreachable(&self, cause: reqwest::Error) -> Error {
        error(
            ErrorKind::Unreachable,
            format!(
                "the server at {} did not answer: {}",
                self.url,
                with_cause(&cause.without_url())
            ),
        )
    }

    /// Gives the response, whatever its status.
    pub(crate) async fn send(&self, request: RequestBuilder) -> Result<Response> {
        request.send().await.map_err(|cause| self.unreachable(cause))
    }

    /// If `body` fails, that is the error.
    pub(crate) async fn send_body(
        &self,
        request: RequestBuilder,
        body: ByteStream,
    ) -> Result<Response> {
        let fault = Arc::new(Mutex::new(None));
        let noted = fault.clone();
        let body = body.inspect_err(move |error| *noted.lock() = Some(error.clone()));
        let sent = self.send(request.body(reqwest::Body::wrap_stream(body))).await;
        fault.lock().take().map_or(sent, Err)
    }

    /// Turns a problem document back into an error.
    async fn accept(&self, response: Response) -> Result<Response> {
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let kind = if matches!(status.as_u16(), 502..=504) {
            ErrorKind::Unreachable
        } else {
            ErrorKind::Other
        };
        let other = |_| {
            error(
                kind,
                format!("the server at {} answered {status}, and not as DAL does", self.url),
            )
        };
        Err(response.json::<Problem>().await.map_or_else(other, Error::from))
    }

    async fn decode<T: DeserializeOwned>(&self, response: Response) -> Result<T> {
        let json =
            self.accept(response).await?.bytes().await.map_err(|cause| self.unreachable(cause))?;
        serde_json::from_slice(&json).map_err(|cause| {
            error(
                ErrorKind::Other,
                format!("the answer of {} is not understood: {cause}", self.url),
            )
        })
    }

    async fn call<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let _slot = self.slots.acquire().await;
        self.decode(self.send(request).await?).await
    }

    async fn fetch<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.call(self.request(Method::GET, path)).await
    }

    async fn post<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.call(self.request(Method::POST, path)).await
    }
}

/// `path?key=value&…`, without the keys that have no value.
fn with_query<const N: usize>(path: &str, pairs: [(&str, Option<String>); N]) -> String {
    let given = pairs.into_iter().filter_map(|(key, value)| Some((key, value?)));
    format!(
        "{path}?{}",
        form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish()
    )
}
