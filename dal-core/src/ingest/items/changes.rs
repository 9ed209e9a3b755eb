//! Corrections of items. Each is one fact, and an item is what it was made as with these applied.

use futures::TryStreamExt;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{CHANGE, Item, ItemId, Items, RIGHTS};
use crate::archive::Archive;
use crate::archive::put::OWN_URN;
use crate::ingest::description::identifiers;
use crate::ingest::{ItemEvent, Right};
use crate::store::NewFacts;
use crate::{Amendment, Contractor, Metadata, Result};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Change {
    pub(super) id: Uuid,
    pub(super) time: Timestamp,
    who: String,
    /// How many packages its item had when it was made.
    pub(super) packages: u32,
    /// And how many corrections.
    corrections: u32,
    #[serde(flatten)]
    pub(crate) kind: ChangeKind,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum ChangeKind {
    Describe { set: Metadata, unset: Vec<String> },
    Rename { from: String, name: String },
    Move { from: Contractor, contractor: Contractor },
    Rights { rights: Vec<Right> },
}

impl Change {
    /// How many packages and corrections its author could see. No clock orders them.
    pub(super) fn seen(&self) -> u32 {
        self.packages.saturating_add(self.corrections)
    }

    fn order(&self) -> String {
        format!("{:08x}-{}", self.seen(), self.id)
    }

    pub(super) fn rights(&self) -> Option<&[Right]> {
        match &self.kind {
            ChangeKind::Rights { rights } => Some(rights),
            _ => None,
        }
    }

    pub(super) fn apply_to(&self, item: &mut Item) {
        match &self.kind {
            ChangeKind::Rename { name, .. } => item.name.clone_from(name),
            ChangeKind::Move { contractor, .. } => item.contractor.clone_from(contractor),
            ChangeKind::Describe { .. } | ChangeKind::Rights { .. } => {}
        }
    }

    pub(super) fn event(&self) -> ItemEvent {
        let (kind, what) = match &self.kind {
            ChangeKind::Describe { set, unset } => {
                let amendment =
                    Amendment { set: set.clone(), unset: unset.clone(), ..Amendment::default() };
                (
                    "metadata modification",
                    format!("changed its description: {}", amendment.describe()),
                )
            }
            ChangeKind::Rename { from, name } => {
                ("metadata modification", format!("renamed it from {from:?} to {name:?}"))
            }
            ChangeKind::Move { from, contractor } => {
                ("transfer", format!("moved it from {from} to {contractor}"))
            }
            ChangeKind::Rights { rights } if rights.iter().all(|right| right.withheld) => {
                ("policy assignment", "withdrew it".into())
            }
            ChangeKind::Rights { rights } => {
                let rights: Vec<_> = rights.iter().map(Right::describe).collect();
                ("policy assignment", format!("set its rights to {}", rights.join(", ")))
            }
        };
        let id = format!("{OWN_URN}correction:{}", self.id);
        ItemEvent::new(id, self.time, kind, format!("{} {what}.", self.who))
    }
}

/// The contractor that the last move among `changes` gave their item to.
pub(super) fn moved_to(changes: &[Change]) -> Option<&Contractor> {
    changes.iter().rev().find_map(|change| match &change.kind {
        ChangeKind::Move { contractor, .. } => Some(contractor),
        _ => None,
    })
}

impl Items {
    /// The corrections of the item with these ids, oldest first.
    pub(super) async fn changes_of(&self, ids: &[ItemId]) -> Result<Vec<Change>> {
        let mut changes = Vec::new();
        for id in ids {
            changes.extend(self.store.facts::<Change>(CHANGE).all(&format!("{id}/")).await?);
        }
        changes.sort_by_key(|change| (change.seen(), change.id));
        Ok(changes)
    }

    pub(crate) async fn changes(&self, id: ItemId) -> Result<Vec<Change>> {
        self.changes_of(&self.ids_of(id).await?).await
    }

    /// Records a correction of `item`, which has its packages, in one step with all that follows from it.
    pub(crate) async fn record_change(&self, item: &Item, kind: ChangeKind) -> Result<()> {
        let ids = self.ids_of(item.id).await?;
        let change = Change {
            id: self.store.new_id(),
            time: self.store.now(),
            who: self.store.who().into(),
            packages: item.packages.last().map_or(0, |newest| newest.number),
            corrections: self.changes_of(&ids).await?.len() as u32,
            kind,
        };
        let mut facts = NewFacts::default();
        let mut changed = item.clone();
        change.apply_to(&mut changed);
        match &change.kind {
            ChangeKind::Describe { set, .. } => {
                self.add_identifiers(&mut facts, item.id, identifiers(set))
            }
            ChangeKind::Rename { .. } => self.add_later_name(&mut facts, &changed).await?,
            ChangeKind::Move { contractor, .. } => {
                self.add_later_name(&mut facts, &changed).await?;
                for id in &ids {
                    Archive::hand_over(&mut facts, &id.to_string(), &change.order(), contractor);
                }
            }
            ChangeKind::Rights { rights } => {
                // It sorts between its package's key and the next one's, so release 1 heeds it too.
                let after = format!("{:08x}~{:08x}", !(change.packages + 1), !change.corrections);
                facts.add(RIGHTS, format_args!("{}/{after}-{}", item.id, change.id), rights);
            }
        }
        facts.add(CHANGE, format_args!("{}/{}", item.id, change.order()), &change);
        self.store.record_facts(facts).await
    }

    /// The items that have been moved, each perhaps more than once.
    pub(crate) async fn moved_items(&self) -> Result<Vec<ItemId>> {
        let moved = async |(key, change): (String, Change)| match change.kind {
            ChangeKind::Move { .. } => key.split('/').next().map(str::parse::<ItemId>).transpose(),
            _ => Ok(None),
        };
        self.store.facts(CHANGE).scan("").try_filter_map(moved).try_collect().await
    }

    /// The contractors that an item has left.
    pub(crate) async fn former_contractors(&self, id: ItemId) -> Result<Vec<Contractor>> {
        let named = |change: Change| match change.kind {
            ChangeKind::Move { from, contractor } => Some([from, contractor]),
            _ => None,
        };
        let changes = self.changes(id).await?;
        let own = moved_to(&changes).cloned();
        let mut former: Vec<_> = changes.into_iter().filter_map(named).flatten().collect();
        former.retain(|contractor| Some(contractor) != own.as_ref());
        former.sort();
        former.dedup();
        Ok(former)
    }

    /// Whose the names in a folder `<contractor>/<item>/` are, if that is of an item which was moved.
    pub(crate) async fn holder_of(&self, folder: &str, item: ItemId) -> Result<Option<Contractor>> {
        let Some(holder) = moved_to(&self.changes(item).await?).cloned() else { return Ok(None) };
        let packages = self.packages(item).await?;
        Ok(packages.iter().any(|package| package.item_folder() == folder).then_some(holder))
    }
}
