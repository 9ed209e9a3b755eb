//! OpenID Connect's code flow, with PKCE.
//!
//! The server remembers nothing of a sign-in under way. Its state, nonce and verifier are derived from
//! one secret in the browser's cookie, so any node can end it and no stranger can fill the index.

mod claims;

use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use claims::Claims;
use dal_core::{Digest, ErrorKind, Result};
use futures::{StreamExt, TryStreamExt};
use reqwest::{RequestBuilder, Url, header};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::tokens::new_secret;
use crate::wire::headers::encoded;
use crate::wire::{Answer, Problem};
use crate::{OidcSettings, error, invalid, with_cause};

const PATIENCE: Duration = Duration::from_secs(15);

/// The most bytes of one of the provider's answers.
const MAX_ANSWER: usize = 1 << 20;

/// One try at signing in.
pub(crate) struct Attempt {
    pub(crate) secret: String,
}

impl Attempt {
    pub(crate) fn new() -> Result<Self> {
        new_secret().map(|secret| Self { secret })
    }

    fn derived(&self, purpose: &str) -> String {
        Digest::of(format!("{purpose} {}", self.secret)).to_string()
    }

    pub(crate) fn has_state(&self, stated: &str) -> bool {
        Digest::of(stated) == Digest::of(self.derived("state"))
    }
}

#[derive(Deserialize)]
struct Discovery {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    jwks_uri: String,
    userinfo_endpoint: Option<String>,
    #[serde(default)]
    scopes_supported: Vec<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct Issued {
    id_token: String,
    access_token: Option<String>,
}

pub(crate) struct Provider {
    settings: OidcSettings,
    http: reqwest::Client,
}

/// Secrets and keys travel in the clear only within this machine.
fn guarded(address: &str) -> Result<Url> {
    let is_loopback =
        |url: &Url| matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
    let url = Url::parse(address)
        .ok()
        .filter(|url| url.scheme() == "https" || url.scheme() == "http" && is_loopback(url));
    url.ok_or_else(|| invalid(format!("{address:?} is no https:// address")))
}

fn failed(detail: impl std::fmt::Display) -> dal_core::Error {
    error(ErrorKind::Unreachable, format!("the institution's sign-in is not working: {detail}"))
}

async fn ask<T: DeserializeOwned>(request: RequestBuilder) -> Result<T> {
    let silent = |cause: reqwest::Error| failed(with_cause(&cause));
    let response = request
        .timeout(PATIENCE)
        .header(header::ACCEPT, "application/json")
        .send()
        .await
        .map_err(silent)?;
    let (status, url) = (response.status(), response.url().clone());
    let (mut chunks, mut body) = (response.bytes_stream().boxed(), Vec::new());
    while let Some(chunk) =
        chunks.try_next().await.map_err(silent)?.filter(|_| body.len() < MAX_ANSWER)
    {
        body.extend(chunk);
    }
    if !status.is_success() {
        let said: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
        return Err(match said["error"].as_str() {
            Some("invalid_grant") => {
                invalid("this sign-in was used already, or is too old: start again")
            }
            Some("invalid_client") => {
                failed("it does not accept server.oidc.client_id and client_secret")
            }
            other => failed(format_args!("{url} answered {status} {}", other.unwrap_or_default())),
        });
    }
    serde_json::from_slice(&body)
        .map_err(|cause| failed(format_args!("the answer of {url} is not understood: {cause}")))
}

impl Provider {
    /// It asks nothing yet, so a provider that is down does not stop the server.
    pub(crate) fn new(
        settings: OidcSettings,
        connect: fn(&str) -> reqwest::Result<reqwest::Client>,
    ) -> Result<Self> {
        guarded(&settings.issuer).map_err(|error| error.context("server.oidc.issuer"))?;
        Ok(Self { http: connect(&settings.issuer).map_err(failed)?, settings })
    }

    /// Asked for at each sign-in, as are the keys, so that a change of either needs no restart.
    async fn discover(&self) -> Result<Discovery> {
        let issuer = self.settings.issuer.trim_end_matches('/');
        let found: Discovery =
            ask(self.http.get(format!("{issuer}/.well-known/openid-configuration"))).await?;
        if found.issuer.trim_end_matches('/') != issuer {
            return Err(failed(format_args!(
                "it calls itself {:?}, which is not server.oidc.issuer",
                found.issuer
            )));
        }
        Ok(found)
    }

    /// Where to send the browser. `callback` is where it comes back to.
    pub(crate) async fn entrance(&self, attempt: &Attempt, callback: &str) -> Result<Url> {
        let found = self.discover().await?;
        let usual = || {
            let groups = found.scopes_supported.iter().any(|scope| scope == "groups");
            if groups { "profile email groups" } else { "profile email" }.to_owned()
        };
        let scopes = self.settings.scopes.as_ref().map_or_else(usual, |own| own.join(" "));
        let challenge =
            BASE64_URL_SAFE_NO_PAD.encode(Digest::of(attempt.derived("verifier")).as_bytes());
        let mut url = guarded(&found.authorization_endpoint).map_err(failed)?;
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", &self.settings.client_id),
            ("redirect_uri", callback),
            ("scope", format!("openid {scopes}").trim_end()),
            ("state", &attempt.derived("state")),
            ("nonce", &attempt.derived("nonce")),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ]);
        Ok(url)
    }

    /// Who has signed in, and their groups. `issuer` is whom the browser says that `code` is from.
    pub(crate) async fn redeem(
        &self,
        attempt: &Attempt,
        code: &str,
        issuer: Option<&str>,
        callback: &str,
    ) -> Answer<(String, Vec<String>)> {
        let found = self.discover().await?;
        if issuer.is_some_and(|stated| stated != found.issuer) {
            return Err(Problem::forbidden("the sign-in is from another issuer"));
        }
        let issued: Issued = ask(self.token_request(&found, attempt, code, callback)?).await?;
        let keys = ask(self.http.get(guarded(&found.jwks_uri).map_err(failed)?)).await?;
        let (client, nonce) = (&self.settings.client_id, attempt.derived("nonce"));
        let mut claims = Claims::verified(&issued.id_token, &keys, &found.issuer, client, &nonce)
            .map_err(|why| {
            Problem::forbidden(format!("the institution's ID token is refused: {why}"))
        })?;

        // Many providers keep the ID token small, and tell the rest only when asked.
        let is_enough = claims.has_name() && claims.groups(&self.settings.groups_claim).is_some();
        if let Some((url, token)) =
            found.userinfo_endpoint.zip(issued.access_token).filter(|_| !is_enough)
        {
            let more =
                ask(self.http.get(guarded(&url).map_err(failed)?).bearer_auth(token)).await?;
            claims.add(more).map_err(Problem::forbidden)?;
        }
        Ok((claims.who(), claims.groups(&self.settings.groups_claim).unwrap_or_default()))
    }

    fn token_request(
        &self,
        found: &Discovery,
        attempt: &Attempt,
        code: &str,
        callback: &str,
    ) -> Result<RequestBuilder> {
        let OidcSettings { client_id, client_secret, .. } = &self.settings;
        let mut request = self.http.post(guarded(&found.token_endpoint).map_err(failed)?);
        let mut form = form_urlencoded::Serializer::new(String::new());
        form.extend_pairs([
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", callback),
            ("code_verifier", &attempt.derived("verifier")),
            ("client_id", client_id),
        ]);
        let methods = found.token_endpoint_auth_methods_supported.as_ref();
        let takes_basic =
            methods.is_none_or(|all| all.iter().any(|method| method == "client_secret_basic"));
        match client_secret {
            Some(secret) if takes_basic => {
                request = request.basic_auth(encoded(client_id), Some(encoded(secret.expose())))
            }
            Some(secret) => _ = form.append_pair("client_secret", secret.expose()),
            None => {}
        }
        Ok(request
            .header(header::CONTENT_TYPE, "application/x-www-form-urlencoded")
            .body(form.finish()))
    }
}
