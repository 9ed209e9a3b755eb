//! People whom the institution vouches for, and what their groups may do.

use std::cmp::Reverse;

use dal_core::Result;
use serde::{Deserialize, Serialize};

use super::{Caller, Role};
use crate::wire::{Answer, Problem};
use crate::{OidcSettings, invalid};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Person {
    /// What the history calls them.
    pub(crate) who: String,
    /// Those of their groups that have a role here. The first is the one that they act in.
    pub(crate) groups: Vec<String>,
}

/// Each group by its name, as a caller with none. Those that may do most come first.
#[derive(Default)]
pub(crate) struct Groups(Vec<(String, Caller)>);

impl Groups {
    pub(crate) fn new(settings: &OidcSettings) -> Result<Self> {
        let mut groups = Vec::new();
        for (name, group) in &settings.groups {
            let wrong = |error: dal_core::Error| {
                error.context(format_args!("the group {name:?} in server.oidc.groups"))
            };
            let role = group.role.parse().map_err(wrong)?;
            if role == Role::Admin && (group.contractor.is_some() || group.no_publish) {
                return Err(wrong(invalid(
                    "an admin can have no contractor, and no bar from publishing",
                )));
            }
            let (contractor, no_publish) = (group.contractor.clone(), group.no_publish);
            groups
                .push((name.clone(), Caller { who: String::new(), role, contractor, no_publish }));
        }
        groups
            .sort_by_key(|(_, own)| (Reverse(own.role), own.contractor.is_some(), own.no_publish));
        Ok(Self(groups))
    }

    #[cfg_attr(not(feature = "oidc"), expect(dead_code))]
    pub(crate) fn admit(&self, who: String, stated: &[String]) -> Answer<Person> {
        let groups = self.0.iter().map(|(name, _)| name).filter(|name| stated.contains(name));
        let person = Person { who, groups: groups.cloned().collect() };
        self.caller(&person).map_err(|_| {
            tracing::info!("{} was not let in. Their groups are: {stated:?}", person.who);
            Problem::forbidden(
                "you are in no group that has a role here: ask the archive's administrator",
            )
        })?;
        Ok(person)
    }

    /// By today's configuration, so a group that is taken out ends its sessions.
    pub(crate) fn caller(&self, person: &Person) -> Answer<Caller> {
        let of = |wanted: &String| self.0.iter().find(|(name, _)| name == wanted);
        let (_, rights) = person
            .groups
            .iter()
            .find_map(of)
            .ok_or_else(|| Problem::unauthorized("your group no longer has a role here"))?;
        Ok(Caller { who: person.who.clone(), ..rights.clone() })
    }
}
