//! Tokens. The index has only their SHA-256, which is enough since each is 256 random bits.

use std::path::PathBuf;
use std::sync::Arc;

use dal_core::{Contractor, Digest, ErrorKind, NodeId, Result, Store, Values};
use futures::TryStreamExt;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use super::keyring::Keyring;
use super::s3_keys::access_key_id;
use super::{Caller, Role};
use crate::wire::{Answer, Problem};
use crate::{error, invalid};

const MAX_NAME_BYTES: usize = 100;

/// Comes before the key of a token with limits that release 1 would ignore, so that it finds none such.
const LIMITED: &str = "limited/";

/// What a new token is for.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TokenOptions {
    /// What it may do.
    pub role: Role,
    /// The only contractor whose holdings it reaches. An admin token cannot have one.
    #[serde(default)]
    pub contractor: Option<Contractor>,
    /// Whose it is, for the records.
    #[serde(default)]
    pub name: Option<String>,
    /// Whether it is also a key of the S3 gateway.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub s3: bool,
    /// When it ends. By default it lasts until it is revoked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires: Option<Timestamp>,
    /// Whether it is barred from publishing. An admin token cannot be.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub no_publish: bool,
}

impl TokenOptions {
    /// Just a role.
    pub fn new(role: Role) -> Self {
        Self { role, contractor: None, name: None, s3: false, expires: None, no_publish: false }
    }
}

/// A token, without its secret.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Token {
    /// Its id, which is no secret.
    pub id: Uuid,
    /// What it may do.
    pub role: Role,
    /// The only contractor whose holdings it reaches.
    pub contractor: Option<Contractor>,
    /// Whose it is.
    pub name: Option<String>,
    /// When it was made.
    pub created: Timestamp,
    /// Who made it.
    pub who: String,
    /// When it was revoked, if it was.
    pub revoked: Option<Timestamp>,
    /// Who revoked it.
    pub revoked_by: Option<String>,
    /// Its id at the S3 gateway, if it is a key there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub access_key_id: Option<String>,
    /// When it ends, if it does.
    #[serde(default)]
    pub expires: Option<Timestamp>,
    /// Whether it is barred from publishing.
    #[serde(default)]
    pub no_publish: bool,
}

impl Token {
    pub(crate) fn caller(self) -> Caller {
        let who = match self.name {
            Some(name) => format!("{name} (token {})", self.id),
            None => format!("token {}", self.id),
        };
        Caller { who, role: self.role, contractor: self.contractor, no_publish: self.no_publish }
    }

    pub(crate) fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|end| end <= now)
    }
}

/// A token with its secret, which is shown only this once.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct NewToken {
    /// What is kept of it.
    #[serde(flatten)]
    pub info: Token,
    /// The secret.
    pub token: String,
    /// Its secret at the S3 gateway, if it is a key there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret_access_key: Option<String>,
}

impl std::fmt::Debug for NewToken {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("NewToken").field("info", &self.info).finish_non_exhaustive()
    }
}

/// A running server's own secret. Other nodes and local commands may act for any caller with it.
pub(crate) struct Delegate {
    pub(crate) secret: String,
    pub(crate) digest: Digest,
}

/// A store's tokens. All nodes share them, and a rebuilt index has none.
#[derive(Clone)]
pub struct Tokens {
    pub(super) store: Store,
    pub(super) keyring: Option<Arc<Keyring>>,
    /// By the secret's digest.
    tokens: Values<Token>,
    /// By the secret's digest.
    delegates: Values<NodeId>,
}

pub(crate) fn new_secret() -> Result<String> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes)
        .map_err(|cause| error(ErrorKind::Other, format!("there is no randomness: {cause}")))?;
    Ok(format!("dal_{}", const_hex::encode(bytes)))
}

impl Tokens {
    /// The tokens of `store`. Changes are put down to whoever it acts as.
    pub fn new(store: &Store) -> Self {
        Self {
            store: store.clone(),
            keyring: None,
            tokens: store.values("token"),
            delegates: store.values("delegate"),
        }
    }

    /// Names the store's folder, which keeps what the secrets of S3 keys are derived from.
    #[must_use]
    pub fn folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { keyring: Some(Arc::new(Keyring::within(folder.into()))), ..self }
    }

    pub(crate) fn acting_as(&self, who: &str) -> Self {
        Self { store: self.store.acting_as(who), ..self.clone() }
    }

    /// Makes a token.
    pub async fn create_token(&self, options: TokenOptions) -> Result<NewToken> {
        let TokenOptions { role, contractor, name, s3, expires, no_publish } = options;
        if role == Role::Admin && no_publish {
            return Err(invalid(
                "an admin token cannot be barred from publishing, since it can make other tokens",
            ));
        }
        if expires.is_some_and(|end| end <= self.store.now()) {
            return Err(invalid("the token would have expired already"));
        }
        if role == Role::Admin && contractor.is_some() {
            return Err(invalid("an admin token cannot be bound to a contractor"));
        }
        if name
            .as_ref()
            .is_some_and(|name| name.len() > MAX_NAME_BYTES || name.contains(char::is_control))
        {
            return Err(invalid(format!(
                "a token's name is one line of at most {MAX_NAME_BYTES} bytes"
            )));
        }
        let (id, created, who) = (self.store.new_id(), self.store.now(), self.store.who().into());
        let access_key_id = s3.then(|| access_key_id(id));
        let info = Token {
            id,
            role,
            contractor,
            name,
            created,
            who,
            revoked: None,
            revoked_by: None,
            access_key_id,
            expires,
            no_publish,
        };
        let token = new_secret()?;
        let secret_access_key = match s3 {
            true => Some(self.create_access_key(id, Digest::of(&token)).await?),
            false => None,
        };
        let prefix = if no_publish || expires.is_some() { LIMITED } else { "" };
        self.tokens.set(&format!("{prefix}{}", Digest::of(&token)), &info).await?;
        Ok(NewToken { info, token, secret_access_key })
    }

    /// Every token, revoked ones too, oldest first.
    pub async fn tokens(&self) -> Result<Vec<Token>> {
        let mut tokens = self.tokens.all("").await?;
        tokens.sort_by_key(|token| token.id);
        Ok(tokens)
    }

    /// Makes a token worthless on every node, from the next request on. Safe to repeat.
    pub async fn revoke_token(&self, id: Uuid) -> Result<Token> {
        let mut matching =
            self.tokens.scan("").try_filter(|(_, token)| std::future::ready(token.id == id));
        let (key, mut token) = matching
            .try_next()
            .await?
            .ok_or_else(|| error(ErrorKind::NotFound, format!("there is no token {id}")))?;
        if token.revoked.is_none() {
            (token.revoked, token.revoked_by) =
                (Some(self.store.now()), Some(self.store.who().into()));
            self.tokens.set(&key, &token).await?;
        }
        Ok(token)
    }

    pub(crate) async fn find(&self, digest: Digest) -> Result<Option<Token>> {
        match self.tokens.get(&digest.to_string()).await? {
            None => self.tokens.get(&format!("{LIMITED}{digest}")).await,
            found => Ok(found),
        }
    }

    /// Whoever has the token with this digest.
    pub(crate) async fn holder(&self, digest: Digest) -> Answer<Caller> {
        let token = self
            .find(digest)
            .await?
            .ok_or_else(|| Problem::unauthorized("the token is not known"))?;
        self.require_valid(&token).map_err(Problem::unauthorized)?;
        Ok(token.caller())
    }

    pub(crate) fn require_valid(&self, token: &Token) -> Result<(), &'static str> {
        match token.revoked {
            Some(_) => Err("the token was revoked"),
            None if token.has_expired(self.store.now()) => Err("the token has expired"),
            None => Ok(()),
        }
    }

    pub(crate) async fn is_delegate(&self, digest: Digest) -> Result<bool> {
        match self.delegates.get(&digest.to_string()).await? {
            // A node that was given up has no say.
            Some(node) => Ok(self.store.node_url(node).await?.is_some()),
            None => Ok(false),
        }
    }

    /// Makes this run's secret, in place of those of the node's earlier runs.
    pub(crate) async fn delegate(&self) -> Result<Delegate> {
        let (secret, node) = (new_secret()?, self.store.node());
        let digest = Digest::of(&secret);
        let announced = async {
            let mut known = self.delegates.scan("");
            while let Some((key, owner)) = known.try_next().await? {
                if owner == node {
                    self.delegates.remove(&key).await?;
                }
            }
            self.delegates.set(&digest.to_string(), &node).await
        };
        // A server on a full disk must still start, since it is what frees staging.
        if let Err(error) = announced.await {
            tracing::warn!("other nodes will refuse what this one passes on: {error}");
        }
        Ok(Delegate { secret, digest })
    }
}
