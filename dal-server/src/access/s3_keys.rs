//! Tokens as keys of the S3 gateway.

use dal_core::{Digest, NodeId, Result, Values};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::Tokens;
use super::keyring::{Keyring, derive};
use crate::invalid;

/// What the index has of an access key. No secret follows from it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AccessKey {
    /// The digest that its token is kept under.
    pub(crate) token: Digest,
    /// The digest of the key that its secret is derived from.
    pub(crate) derived_from: Digest,
    /// The node that made it, and so has that key.
    pub(crate) node: NodeId,
}

pub(super) fn access_key_id(token: Uuid) -> String {
    format!("DAL{:X}", token.simple())
}

impl Tokens {
    fn access_keys(&self) -> Values<AccessKey> {
        self.store.values("access-key")
    }

    fn keyring(&self) -> Result<&Keyring> {
        let lacking =
            || invalid("S3 keys need the store's folder: give it to `ServerBuilder::folder`");
        self.keyring.as_deref().ok_or_else(lacking)
    }

    /// Gives its secret. It is worth nothing until its token is there.
    pub(super) async fn create_access_key(&self, id: Uuid, token: Digest) -> Result<String> {
        let key = self.keyring()?.any()?;
        let row = AccessKey { token, derived_from: Digest::of(&key), node: self.store.node() };
        self.access_keys().set(&access_key_id(id), &row).await?;
        derive(&key, id)
    }

    #[cfg(feature = "gateway")]
    pub(crate) async fn access_key(&self, id: &str) -> Result<Option<AccessKey>> {
        let is_own_form = id.len() < 100 && id.bytes().all(|byte| byte.is_ascii_alphanumeric());
        if is_own_form { self.access_keys().get(id).await } else { Ok(None) }
    }

    /// `None` if this node lacks the key that it is derived from.
    #[cfg(feature = "gateway")]
    pub(crate) fn secret_of(&self, key: &AccessKey, token: Uuid) -> Result<Option<String>> {
        self.gateway_key(key.derived_from).map(|key| derive(&key, token)).transpose()
    }

    pub(crate) fn gateway_key(&self, digest: Digest) -> Option<String> {
        self.keyring.as_ref()?.key(digest)
    }

    pub(crate) fn keep_gateway_key(&self, key: &str) -> Result<()> {
        self.keyring()?.keep(key)
    }

    /// One access key of another node for each key that this node lacks.
    pub(crate) async fn foreign_access_keys(&self) -> Result<Vec<AccessKey>> {
        let mut all = self.access_keys().all("").await?;
        all.retain(|own| {
            own.node != self.store.node() && self.gateway_key(own.derived_from).is_none()
        });
        all.sort_by_key(|own| (own.derived_from, own.node));
        all.dedup_by_key(|own| (own.derived_from, own.node));
        Ok(all)
    }
}
