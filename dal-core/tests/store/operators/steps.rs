//! One step of a history. Each command runs in a process of its own, and may fail as it likes.

use dal_core::backend::stream_of;
use dal_core::ingest::{DepositOptions, DepositStatus, Ingest, Item, ItemQuery};
use dal_core::{AuditOptions, Object, Observer, Result, Store, TxId};
use futures::TryStreamExt;

use super::corrections::Correction;
use super::ledger::Deposit;
use super::site::{Operator, Part, Place};
use super::traces::content;
use crate::ingesting::pipeline;
use crate::rig::{Rig, named, purge, watch};
use crate::sim::{Fault, Presence, SimStaging};

pub(super) const ITEMS: [&str; 2] = ["letters", "maps"];

#[derive(Debug)]
enum Command {
    Put { sizes: Vec<usize>, tx: Option<TxId> },
    Begin,
    Commit(TxId),
    RollBack(TxId),
    Deposit { item: &'static str, publishes: Option<bool> },
    Preserve,
    AuditAndRepair,
    Purge(Box<Object>),
    Rebuild,
    Correct(Correction),
}

/// What is wrong while a command runs.
#[derive(Clone, Copy, Debug)]
enum Trouble {
    None,
    Fault(Fault, u64),
    /// Each tier's. With none in sight, the store cannot notice another history.
    TiersAway([Presence; 2]),
    StagingUnmounted,
    /// Staging has only this much room left.
    Cramped(u64),
}

pub(super) async fn item_named(ingest: &Ingest, name: &str) -> Result<Option<Item>> {
    let mut query = ItemQuery::default();
    query.prefix = name.into();
    ingest.items(query).try_next().await
}

impl Operator {
    pub(super) async fn step(&mut self, random: &mut fastrand::Rng) {
        let place = random.choice(self.places()).unwrap();
        // Mostly a recent one, since that shares containers with the present.
        let backup = random.choice(0..self.backups.len()).max(random.choice(0..self.backups.len()));
        match (random.u8(..20), backup) {
            (0..2, _) | (2..5, None) => {
                self.tell((place, "backup", self.backups.len()));
                self.back_up(place);
            }
            (2..5, Some(backup)) => {
                let tier = Part::Tier(random.usize(..2));
                let parts =
                    [Part::Folder, Part::Folder, Part::Index, Part::Index, Part::Staging, tier];
                let part = random.choice(parts).unwrap();
                self.tell((place, "restore", part, backup));
                self.restore(place, part, backup);
            }
            (5..7, _) if self.sites.len() < 2 && self.may_clone => {
                self.tell((place, "clone"));
                self.clone_site(place);
            }
            (7, _) if random.bool() => {
                let hours = random.choice([87_600, -87_600, 200, -30]).unwrap();
                self.tell(("the clock moves", hours));
                self.rig.world.pass_hours(hours);
            }
            _ => {
                let is_stuck = std::mem::take(&mut self.was_told_to_rebuild) && random.bool();
                let command = if is_stuck { Command::Rebuild } else { self.choose(random) };
                let trouble = trouble(&command, random);
                self.run(place, command, trouble).await;
                self.ledger.check(&self.media());
            }
        }
    }

    fn choose(&self, random: &mut fastrand::Rng) -> Command {
        if self.may_correct && random.u8(..5) < 2 {
            return Command::Correct(self.ledger.corrections.choose(&self.ledger.objects, random));
        }
        let tx = random.choice(self.ledger.transactions.iter().rev().take(2)).copied();
        match (random.u8(..24), tx, random.choice(&self.ledger.objects)) {
            (0..2, ..) => Command::Begin,
            (2..4, Some(tx), _) => Command::Commit(tx),
            (4, Some(tx), _) => Command::RollBack(tx),
            (5..8, ..) => Command::Deposit {
                item: ITEMS[usize::from(random.u8(..4) == 0)],
                publishes: random.choice([None, Some(true), Some(false)]).unwrap(),
            },
            (8..13, ..) => Command::Preserve,
            (13, ..) => Command::AuditAndRepair,
            (14..16, _, Some(object)) => Command::Purge(object.clone().into()),
            (16, ..) => Command::Rebuild,
            _ => Command::Put {
                sizes: (0..random.usize(1..4)).map(|_| random.usize(..9000)).collect(),
                tx: tx.filter(|_| random.u8(..4) > 0),
            },
        }
    }

    async fn run(&mut self, place: Place, command: Command, trouble: Trouble) {
        let mut rig = self.rig_at(place);
        match trouble {
            Trouble::None => {}
            Trouble::Fault(fault, calls) => rig.world.arm(fault, calls),
            Trouble::TiersAway(presences) => {
                rig.tiers
                    .iter()
                    .zip(presences)
                    .for_each(|((.., tier), presence)| tier.set(presence));
            }
            Trouble::StagingUnmounted => rig.staging = SimStaging::new(&rig.world),
            Trouble::Cramped(room) => {
                let used: usize = rig.staging.files("").values().map(Vec::len).sum();
                rig.staging.limit_to(Some(used as u64 + room));
            }
        }
        self.tell((place, &command, trouble));
        let outcome = self.attempt(place, &rig, &command).await;
        let error = outcome.err().map(|error| error.to_string()).unwrap_or_default();
        self.was_told_to_rebuild = error.contains("dal rebuild");
        self.tell(("   ", error));
        let fired = rig.world.disarm();
        rig.world.end_process();
        if fired.is_some() {
            rig.index.lose_unsynced(false);
        }
        if fired == Some(Fault::PowerCut) {
            rig.staging.lose_power();
        }
        rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::There));
        rig.staging.limit_to(None);
    }

    async fn attempt(&mut self, place: Place, rig: &Rig, command: &Command) -> Result<()> {
        if let Command::Rebuild = command {
            let (observer, seen) = watch();
            let outcome = rig.builder().rebuild(Default::default(), &observer).await;
            self.tell(("   ", seen.warnings()));
            return outcome.map(drop);
        }
        let store = rig.builder().open().await?;
        match command {
            Command::Put { sizes, tx } => {
                let open = store.transactions().await?;
                let tx = tx.filter(|&tx| open.iter().any(|open| open.id == tx));
                for &size in sizes {
                    let name = self.new_name("object");
                    let mut options = named(&name);
                    options.tx = tx;
                    let object = store.put_bytes(content(&name, size), options).await?;
                    self.tell(("   ", name, object.id, object.container));
                    self.ledger.objects.push(object);
                }
            }
            Command::Begin => self.ledger.transactions.push(store.begin().await?.id),
            Command::Commit(tx) => self.commit(&store, *tx).await?,
            Command::RollBack(tx) => {
                self.ledger.write_off_rollback(*tx, &self.media());
                store.rollback(*tx).await?;
            }
            Command::Deposit { item, publishes } => {
                self.deposit(&pipeline(&store, &self.areas_at(place)), item, *publishes).await?;
            }
            Command::Preserve => drop(store.preserve().await?),
            Command::AuditAndRepair => {
                store.audit(AuditOptions::all(), &Observer::default()).await?;
                store.repair(&Observer::default()).await?;
            }
            Command::Purge(object) => {
                self.ledger.objects.retain(|kept| kept.id != object.id);
                purge(&store, object).await?;
                self.ledger.purged.push(*object.clone());
            }
            Command::Rebuild => {}
            Command::Correct(correction) => {
                let ingest = pipeline(&store, &self.areas_at(place));
                self.ledger.corrections.make(correction, &ingest).await?;
            }
        }
        Ok(())
    }

    fn new_name(&mut self, kind: &str) -> String {
        self.names += 1;
        format!("{kind} {}", self.names)
    }

    /// A commit speaks for the objects that its own descendant can read.
    async fn commit(&mut self, store: &Store, tx: TxId) -> Result<()> {
        let was_decided = store.transaction(tx).await?.state.is_decided();
        store.commit(tx).await?;
        for object in self.ledger.objects.iter().filter(|object| object.tx == Some(tx)) {
            if !was_decided && crate::rig::read(store, object).await.is_ok() {
                self.ledger.committed.insert(object.id);
            }
        }
        Ok(())
    }

    async fn deposit(
        &mut self,
        ingest: &Ingest,
        item: &'static str,
        publishes: Option<bool>,
    ) -> Result<()> {
        let file = self.new_name("file");
        let packages = item_named(ingest, item).await?.into_iter().flat_map(|item| item.packages);
        let saw = packages.map(|package| package.deposit).collect();
        let mut options = DepositOptions::of_file(file.parse().unwrap());
        options.name = item.into();
        options.publish =
            publishes.map(|yes| Vec::from_iter(yes.then(|| "public".parse().unwrap())));
        let id = ingest.deposit(stream_of(content(&file, 10)), options).await?.id;
        let ended = ingest.deposit_info(id).await?;
        self.tell(("   ", &file, ended.status, &ended.aip, &ended.error));
        if ended.status == DepositStatus::Archived {
            self.ledger.deposits.push(Deposit { id, item, file, publishes, saw });
        } else {
            // It may have its package all the same, and so have a say in the rights.
            self.ledger.has_lost_of_items = true;
        }
        Ok(())
    }
}

fn trouble(command: &Command, random: &mut fastrand::Rng) -> Trouble {
    let faults = [Fault::Error, Fault::Full, Fault::Kill, Fault::PowerCut];
    match (random.u8(..14), command) {
        (0, _) | (7..12, Command::Preserve | Command::Purge(_)) => {
            let away = random.choice([Presence::Unmounted, Presence::Down]).unwrap();
            let ways = [[away, Presence::There], [Presence::There, away], [away, away]];
            Trouble::TiersAway(random.choice(ways).unwrap())
        }
        // A deposit uses a real folder, whose threads would make a count of calls differ each time.
        (
            _,
            Command::Deposit { .. }
            | Command::Correct(Correction::NewItem | Correction::OfItem(..)),
        ) => Trouble::None,
        (2..4, _) => Trouble::Fault(random.choice(faults).unwrap(), random.u64(..200)),
        (4..6, _) => Trouble::Cramped(random.u64(..30_000)),
        (6, Command::Put { .. } | Command::Preserve) => Trouble::StagingUnmounted,
        _ => Trouble::None,
    }
}
