//! The end of a history: the operator does what the manual says, and all that is owed must be there.

use dal_core::ingest::{Audience, Ingest};
use dal_core::{ErrorKind, ListOptions, Object, Observer, Removed, Store};
use futures::TryStreamExt;

use super::site::{Operator, Place};
use super::steps::{ITEMS, item_named};
use super::traces::{Trace, content};
use crate::advice;
use crate::ingesting::pipeline;
use crate::rig::{Rig, drill, listing, purge, read, watch};
use crate::sim::{SimIndex, SimStaging};

/// Each round lets every descendant see what the others have preserved in the one before.
const ROUNDS: usize = 6;

impl Operator {
    pub(super) async fn recover(mut self) {
        let mut complaints = Vec::new();
        for round in 0..ROUNDS {
            complaints.clear();
            // Transactions are decided and losses accepted only once every staging has had its turn.
            let decides = round + 1 >= self.places().len().min(3);
            for place in self.places() {
                complaints.extend(self.tend(place, decides).await);
                self.ledger.check(&self.media());
            }
            self.tell((round, &complaints));
            if complaints.is_empty() {
                break;
            }
        }
        assert_eq!(complaints, [""; 0], "there is no way on");

        let mut erased = Vec::new();
        for site in 0..self.sites.len() {
            let place = Place { site, node: 0 };
            let rig = self.rig_at(place);
            if self.sites.len() > 1 {
                rig.rebuild(Default::default()).await;
            }
            let store = rig.open().await;
            self.check_objects(&store).await;
            self.check_items(&pipeline(&store, &self.areas_at(place)), place).await;
            erased = self.check_corrections(&pipeline(&store, &self.areas_at(place))).await;
            assert!(!store.status().await.unwrap().index_behind);
            let (store, has_accepted) = advice::follow(&rig, store, false).await;
            assert!(self.ledger.has_lost_any || !has_accepted || !self.backups.is_empty());
            store.preserve().await.unwrap();
            let staged = rig.staging.files("").into_keys().collect::<Vec<_>>();
            assert!(staged.iter().all(|key| !key.starts_with("drafts/")), "{staged:?}");
        }
        for medium in self.media() {
            for object in &self.ledger.purged {
                let bytes = Trace::Bytes(object.name.as_str().into());
                assert!(!medium.contains(&bytes), "{} was purged, and is still there", object.name);
            }
        }
        self.check_erasures(erased);
        self.check_each_tier_alone().await;
    }

    fn is_linear(&self) -> bool {
        self.backups.is_empty() && self.sites.len() == 1
    }

    /// Gives the first names of the purged items.
    async fn check_corrections(&self, ingest: &Ingest) -> Vec<String> {
        if self.ledger.has_lost_of_items {
            return Vec::new();
        }
        for object in &self.ledger.objects {
            self.ledger.corrections.check_object(ingest.store(), object.id, self.is_linear()).await;
        }
        self.ledger.corrections.check_items(ingest, self.is_linear()).await
    }

    fn check_erasures(&self, mut erased: Vec<String>) {
        erased.extend(self.ledger.purged.iter().map(|object| format!("of-{}", object.id)));
        for place in self.places() {
            for text in &erased {
                assert_eq!(self.rig_at(place).traces(text), [""; 0], "{text} is still said");
            }
        }
    }

    /// Rebuilds, preserves and repairs. Gives what is still not in order.
    async fn tend(&mut self, place: Place, decides: bool) -> Vec<String> {
        let rig = self.rig_at(place);
        let (_, warnings) = rig.rebuild(Default::default()).await;
        self.tell((place, warnings));
        let (store, mut complaints) = (rig.open().await, Vec::new());
        for transaction in store.transactions().await.unwrap() {
            complaints.push(format!("transaction {} is undecided", transaction.id));
            let is_refused = decides && store.commit(transaction.id).await.is_err();
            if is_refused {
                let _ = store.rollback(transaction.id).await;
            }
        }
        let (observer, seen) = watch();
        let preserved = store.preserve_with(Default::default(), &observer).await;
        self.tell((place, seen.warnings()));
        complaints.extend(preserved.err().map(|error| error.to_string()));
        let repaired = store.repair(&Observer::default()).await;
        complaints.extend(repaired.err().map(|error| error.to_string()));
        complaints.extend(self.accept_losses(&store, decides).await);
        complaints.extend(store.preserve().await.err().map(|error| error.to_string()));
        let status = store.status().await.unwrap();
        if status.tiers.iter().any(|tier| tier.pending_deletions > 0) || status.index_behind {
            complaints.extend(status.warnings);
        }
        complaints.extend(rig.staging.files("containers").into_keys());
        complaints
    }

    /// Gives up the objects that cannot be read. None of them may be owed.
    async fn accept_losses(&mut self, store: &Store, decides: bool) -> Vec<String> {
        let mut lost = Vec::new();
        for object in all_objects(store).await {
            let is_unreadable =
                read(store, &object).await.is_err_and(|error| error.node().is_none());
            if is_unreadable && store.stat(object.id).await.unwrap().accepted.is_none() {
                lost.push(object);
            }
        }
        let is_owed = |id| self.ledger.objects.iter().any(|owed| owed.id == id);
        let ids = lost.iter().map(|object| object.id).filter(|&id| !is_owed(id));
        let ids: Vec<_> = ids.map(Into::into).collect();
        if decides && self.ledger.has_lost_any && !ids.is_empty() {
            let accepted = store.accept_loss(&ids, "lost", &Observer::default()).await;
            self.tell(("losses are accepted", accepted));
        }
        lost.iter().map(|object| format!("{} cannot be read", object.name)).collect()
    }

    async fn check_objects(&self, store: &Store) {
        let listed = listing(store).await;
        for object in &self.ledger.objects {
            let name = object.name.as_str();
            let bytes = read(store, object).await.unwrap_or_else(|error| panic!("{name}: {error}"));
            assert!(dal_core::Digest::of(bytes) == object.sha256, "{name} has the wrong bytes");
            assert!(
                listed.contains_key(name) || self.ledger.corrections.may_hide(object.id),
                "{name} is not listed"
            );
        }
        for object in &self.ledger.purged {
            let outcome = read(store, object).await;
            assert!(
                outcome.is_err_and(|error| error.is(ErrorKind::Purged)),
                "{} is back",
                object.name
            );
            assert_eq!(
                purge(store, object).await.unwrap(),
                0,
                "the purge of {} is pending",
                object.name
            );
        }
        let objects = all_objects(store).await.len();
        assert_eq!(store.status().await.unwrap().objects, objects as u64);
    }

    async fn check_items(&self, ingest: &Ingest, place: Place) {
        if self.ledger.has_lost_of_items {
            return;
        }
        ingest.after_rebuild(&Observer::default()).await.unwrap();
        for name in ITEMS {
            let Some(item) = item_named(ingest, name).await.unwrap() else {
                assert!(self.ledger.deposits.iter().all(|deposit| deposit.item != name));
                continue;
            };
            let dip = ingest.dip(item.id, None).await.unwrap().into_tar();
            let dip = dip.try_collect::<Vec<_>>().await.unwrap().concat();
            for deposit in self.ledger.deposits.iter().filter(|deposit| deposit.item == name) {
                let package = item.packages.iter().find(|package| package.deposit == deposit.id);
                let package = package.unwrap_or_else(|| panic!("{deposit:?} is not in its item"));
                let aip = ingest.aip(&package.aip).await.unwrap().into_tar();
                let aip = aip.try_collect::<Vec<_>>().await.unwrap().concat();
                for bag in [&aip, &dip] {
                    let found = memchr::memmem::find(bag, &content(&deposit.file, 10));
                    assert!(found.is_some(), "a bag lacks {deposit:?}");
                }
            }
            let rights = ingest.item_rights(item.id).await.unwrap();
            let is_public = rights.iter().any(|right| right.audience == Audience::Public);
            let must_be = self.ledger.must_be_public(name);
            assert_eq!(
                must_be.unwrap_or(is_public),
                is_public,
                "{name}: {:#?}",
                self.ledger.deposits
            );
            let folder = ingest.areas().dip.join("public").join(item.contractor.as_str());
            for published in std::fs::read_dir(folder).into_iter().flatten() {
                let published = published.unwrap().file_name().into_string().unwrap();
                let is_its =
                    |package: &dal_core::ingest::Package| package.aip.contains(&published[..36]);
                assert!(
                    is_public || !item.packages.iter().any(is_its),
                    "{name} is out at {place:?}"
                );
            }
        }
    }

    async fn check_each_tier_alone(&self) {
        for tier in 0..self.rig.tiers.len() {
            let (name, _, medium) = self.rig.tiers[tier].clone();
            let alone = Rig {
                staging: SimStaging::new(&self.rig.world),
                index: SimIndex::new(&self.rig.world),
                tiers: vec![(name, dal_core::Role::Preservation, medium)],
                ..self.rig.clone()
            };
            let (found, warnings) = alone.rebuild(Default::default()).await;
            self.tell(("alone", name, &warnings));
            let store = alone.open().await;
            let listed = listing(&store).await;
            for object in &self.ledger.objects {
                let is_there = listed.contains_key(object.name.as_str())
                    || self.ledger.corrections.may_hide(object.id);
                assert!(is_there, "{name} lacks {}", object.name);
                if !self.ledger.has_lost_of_items {
                    self.ledger.corrections.check_object(&store, object.id, self.is_linear()).await;
                }
            }
            for object in &self.ledger.purged {
                assert!(!listed.contains_key(object.name.as_str()), "{name} has {}", object.name);
            }
            if self.backups.is_empty() {
                assert_eq!((found.problems, drill(&store).await), (0, vec![]));
            }
        }
    }
}

/// With those whose names are removed.
async fn all_objects(store: &Store) -> Vec<Object> {
    let mut options = ListOptions::prefix("");
    options.removed = Removed::Included;
    store.list_with(options).try_collect().await.unwrap()
}
