//! Correcting an item: its description, its name, its contractor and its rights.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::deposit::item_name;
use super::items::ChangeKind;
use super::services::settle_claim;
use super::{Ingest, Item, ItemId, Right, description, rights};
use crate::model::amendment;
use crate::{Amendment, Contractor, Error, ErrorKind, Metadata, Observer, Result};

/// The most rights that an item can be given at once.
const MAX_RIGHTS: usize = 100;

/// An item after a correction.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct CorrectedItem {
    /// The item.
    #[serde(flatten)]
    pub item: Item,
    /// Its rights now.
    pub rights: Vec<Right>,
    /// What its corrector should know.
    pub warnings: Vec<String>,
}

enum Request {
    Describe(Amendment),
    Rename(String),
    Move(Contractor),
    Rights(Vec<Right>),
}

/// Corrections. Each is an event in the item's history, and brings the DIP area in line.
impl Ingest {
    /// Sets and unsets keys of an item's description. A key is the same in any case.
    pub async fn describe_item(
        &self,
        id: ItemId,
        set: Metadata,
        unset: Vec<String>,
    ) -> Result<CorrectedItem> {
        let amendment = Amendment { set, unset, ..Amendment::default() };
        amendment.require_consistent()?;
        self.correct(id, Request::Describe(amendment)).await
    }

    /// Gives an item another name. The old one is then free.
    pub async fn rename_item(&self, id: ItemId, name: &str) -> Result<CorrectedItem> {
        self.correct(id, Request::Rename(item_name(name)?)).await
    }

    /// Gives an item to another contractor, with its packages, deposits and entities. The packages
    /// keep their addresses.
    pub async fn move_item(&self, id: ItemId, contractor: Contractor) -> Result<CorrectedItem> {
        self.correct(id, Request::Move(contractor)).await
    }

    /// Gives an item these rights in place of its earlier ones, as a deposit that asks for them does.
    /// With none, it is withdrawn.
    pub async fn publish_item(&self, id: ItemId, rights: Vec<Right>) -> Result<CorrectedItem> {
        if rights.len() > MAX_RIGHTS {
            return Err(Error::invalid(format!("an item can be given {MAX_RIGHTS} rights")));
        }
        self.correct(id, Request::Rights(rights)).await
    }

    async fn correct(&self, id: ItemId, request: Request) -> Result<CorrectedItem> {
        self.store.require_writable().await?;
        let id = self.item(id).await?.id;
        let mut warnings = Vec::new();
        {
            let _alone = self.parts.running.lock_item(id).await;
            settle_claim(self, id).await?;
            let record = async {
                let item = self.item(id).await?;
                match self.decide(&item, request, &mut warnings).await? {
                    Some(change) => self.items.record_change(&item, change).await,
                    None => Ok(()),
                }
            };
            // Two items must not take one name at once.
            self.store.exclusively("correction of items", record).await?;
        }

        let told = Arc::new(Mutex::new(warnings));
        let teller = told.clone();
        let observer = Observer::default().on_warning(move |warning| teller.lock().push(warning));
        let aligned = self.publisher().publish_item(id, &observer).await;
        aligned.map_err(|error| {
            error.context("the change is recorded, but the published files could not be updated, so run `dal publish`")
        })?;
        let warnings = std::mem::take(&mut *told.lock());
        Ok(CorrectedItem {
            item: self.item(id).await?,
            rights: self.item_rights(id).await?,
            warnings,
        })
    }

    /// `None` if the item is as it should be.
    async fn decide(
        &self,
        item: &Item,
        request: Request,
        warnings: &mut Vec<String>,
    ) -> Result<Option<ChangeKind>> {
        Ok(match request {
            Request::Describe(Amendment { set, unset, .. }) => {
                let has =
                    |key: &&String| item.meta.keys().any(|own| description::is_same_key(own, key));
                let absent = unset.iter().filter(|key| !has(key));
                warnings.extend(absent.map(|key| format!("the description has no key {key:?}")));
                let mut meta = item.meta.clone();
                description::amend(&mut meta, &set, &unset);
                amendment::require_valid(&meta)?;
                (meta != item.meta).then_some(ChangeKind::Describe { set, unset })
            }
            Request::Rename(name) if name == item.name => None,
            Request::Rename(name) => {
                self.require_free(&item.contractor, &name).await?;
                warnings.push(format!(
                    "a later deposit under the name {:?} makes a new item",
                    item.name
                ));
                Some(ChangeKind::Rename { from: item.name.clone(), name })
            }
            Request::Move(contractor) if contractor == item.contractor => None,
            Request::Move(contractor) => {
                self.require_free(&contractor, &item.name).await?;
                if !self.contractors().await?.contains(&contractor) {
                    warnings.push(format!("this is the first item of the contractor {contractor}"));
                }
                self.hand_over(item, &contractor).await?;
                Some(ChangeKind::Move { from: item.contractor.clone(), contractor })
            }
            Request::Rights(asked) => {
                let earlier = self.item_rights(item.id).await?;
                let (rights, denied) =
                    rights::after_deposit(earlier, None, Some(&asked)).unwrap_or_default();
                require_no_wider(&rights, &asked, self.store.now())?;
                warnings.extend(
                    denied.iter().map(|denial| denial.replace("the deposit asks", "is asked")),
                );
                let held = self.items.held_back(&item.packages).await?;
                warnings.extend(of_freed(&held).filter(|_| !asked.is_empty()));
                // Even if they are the same, since this is how a person settles a merge.
                Some(ChangeKind::Rights { rights })
            }
        })
    }

    async fn require_free(&self, contractor: &Contractor, name: &str) -> Result<()> {
        match self.items.item_named(contractor, name).await? {
            Some(other) => Err(Error::new(
                ErrorKind::Conflict,
                format!(
                    "{contractor} has an item {name:?} already ({}): rename one of them first",
                    other.id
                ),
            )),
            None => Ok(()),
        }
    }

    /// All of a move but its record, which is what makes it count. Safe to repeat.
    pub(super) async fn hand_over(&self, item: &Item, contractor: &Contractor) -> Result<()> {
        let cluster = self.items.cluster(item.id, &item.packages).await?;
        self.archive().tie(&cluster, &item.id.to_string()).await?;
        for package in &item.packages {
            if let Some(mut deposit) = self.find_deposit(package.deposit).await?
                && deposit.contractor != *contractor
            {
                deposit.options.contractor = contractor.clone();
                self.save_deposit(&deposit).await?;
            }
        }
        Ok(())
    }
}

/// The rights of a `premis.xml` are not overruled, so they could publish what nobody has asked for.
pub(super) fn require_no_wider(rights: &[Right], asked: &[Right], now: Timestamp) -> Result<()> {
    match rights
        .iter()
        .find(|right| !right.withheld && right.law.is_none() && !right.is_within(asked, now))
    {
        Some(right) => Err(Error::refused(format!(
            "the item's premis.xml grants more than that ({}), so nothing has changed: \
             deposit another premis.xml, or keep it back with `dal item withdraw`",
            right.describe()
        ))),
        None => Ok(()),
    }
}

fn of_freed(held: &BTreeSet<u32>) -> Option<String> {
    let numbers: Vec<_> = held.iter().map(u32::to_string).collect();
    let warning = "these packages were held back, and now fall under the item's rights";
    (!held.is_empty()).then(|| format!("{warning}: {}", numbers.join(", ")))
}
