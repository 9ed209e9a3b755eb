//! Who is asking, and what they may do.

mod keyring;
#[cfg(feature = "oidc")]
pub(crate) mod oidc;
mod people;
mod s3_keys;
mod sessions;
mod tokens;

use dal_core::{Contractor, Error, Repository, Result};
use serde::{Deserialize, Serialize};

use crate::wire::{Answer, Problem};
pub(crate) use people::Groups;
pub(crate) use s3_keys::AccessKey;
#[cfg(feature = "oidc")]
pub(crate) use sessions::cookie;
pub(crate) use sessions::{Holder, Session, Sessions};
pub(crate) use tokens::Delegate;
pub use tokens::{NewToken, Token, TokenOptions, Tokens};

/// What a caller may do. Each role may do all that those before it may.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[schema(as = TokenRole)]
#[non_exhaustive]
pub enum Role {
    /// Reads and lists.
    Read,
    /// Deposits packages.
    Deposit,
    /// Puts objects and entities, commits, verifies and preserves.
    Write,
    /// Audits, repairs, purges, and manages tiers, nodes and tokens.
    Admin,
}

impl Role {
    const WORDS: [(Self, &str); 4] = [
        (Self::Read, "read"),
        (Self::Deposit, "deposit"),
        (Self::Write, "write"),
        (Self::Admin, "admin"),
    ];
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(Self::WORDS[*self as usize].1)
    }
}

impl std::str::FromStr for Role {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = Self::WORDS.into_iter().find(|(_, word)| *word == text);
        found.map(|(role, _)| role).ok_or_else(|| {
            crate::invalid(format!("{text:?} is not one of: read, deposit, write, admin"))
        })
    }
}

/// Who a request is from. A host's own authentication puts one among the request's extensions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Caller {
    /// What is recorded with each change and check.
    pub who: String,
    /// What they may do.
    pub role: Role,
    /// The only contractor whose holdings they may reach: its deposits, items and entities, and
    /// the objects whose names start with `<contractor>/`.
    pub contractor: Option<Contractor>,
    /// They may not publish, whatever their role.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub no_publish: bool,
}

impl Caller {
    /// A caller who is bound to no contractor.
    pub fn new(who: impl Into<String>, role: Role) -> Self {
        Self { who: who.into(), role, contractor: None, no_publish: false }
    }

    /// Binds the caller to a contractor.
    #[must_use]
    pub fn only_for(self, contractor: Contractor) -> Self {
        Self { contractor: Some(contractor), ..self }
    }

    /// Bars the caller from publishing, also by way of a deposit.
    #[must_use]
    pub fn without_publishing(self) -> Self {
        Self { no_publish: true, ..self }
    }

    pub(crate) fn require_may_publish(&self) -> Answer<()> {
        match self.no_publish {
            true => Err(Problem::forbidden("you may not publish: leave that to someone who may")),
            false => Ok(()),
        }
    }

    /// The repository as this caller may use it.
    pub(crate) fn view_of(&self, repository: &Repository) -> Repository {
        repository.acting_as(&self.who).seen_by(self.contractor.clone())
    }
}

/// Who may use a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Anyone,
    /// This role or a higher. The handler keeps a contractor's token to that contractor's holdings.
    Own(Role),
    /// This role or a higher, and bound to no contractor.
    Whole(Role),
    /// As `Own(Role::Write)`, and not barred from publishing.
    Publishing,
}

impl Access {
    pub(crate) fn admit(self, caller: &Caller) -> Answer<()> {
        match self {
            Self::Own(role) | Self::Whole(role) if caller.role < role => Err(Problem::forbidden(
                format!("this needs the role {role}, and the token has {}", caller.role),
            )),
            Self::Whole(_) if caller.contractor.is_some() => Err(Problem::forbidden(
                "this concerns the whole store, and the token is bound to a contractor",
            )),
            Self::Publishing => {
                Self::Own(Role::Write).admit(caller).and(caller.require_may_publish())
            }
            _ => Ok(()),
        }
    }
}
