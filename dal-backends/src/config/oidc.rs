//! The keys for signing in to the console through the institution.

use std::collections::BTreeMap;

use dal_core::{Contractor, Error, Result};
use serde::Deserialize;

use super::Secret;

/// An OpenID Connect provider, and what its groups may do. `docs/console.md` explains each key.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct OidcSettings {
    /// The provider's address, as its ID tokens state it.
    pub issuer: String,
    /// This server's name there.
    pub client_id: String,
    /// Its secret there, unless it is a public client.
    pub client_secret: Option<Secret>,
    /// The scopes to ask for besides `openid`. By default `profile`, `email`, and `groups` if the provider has that.
    pub scopes: Option<Vec<String>>,
    /// The claim that lists a person's groups. Dots lead into an object.
    #[serde(default = "groups")]
    pub groups_claim: String,
    /// What the members of each group may do.
    #[serde(default)]
    pub groups: BTreeMap<String, GroupSettings>,
}

fn groups() -> String {
    "groups".into()
}

/// What the members of a group may do.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct GroupSettings {
    /// `read`, `deposit`, `write` or `admin`.
    pub role: String,
    /// The only contractor whose holdings they reach.
    pub contractor: Option<Contractor>,
    /// Whether they are barred from publishing.
    #[serde(default)]
    pub no_publish: bool,
}

impl OidcSettings {
    pub(super) fn checked(self) -> Result<Self> {
        if self.groups.is_empty() {
            return Err(Error::invalid(
                "server.oidc.groups names no group, so nobody could sign in: add a line like `archivists = { role = \"write\" }`",
            ));
        }
        Ok(self)
    }
}
