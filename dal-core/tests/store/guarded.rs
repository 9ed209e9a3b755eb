//! Seeded histories on a vault that is write-once, or keeps locked versions, and is warm or cold.
//!
//! The rules: whatever rots there or is hidden comes back; the vault alone gives every object to a
//! new site; and a purge is pending for as long as any of its bytes stay, and no longer.

use std::collections::BTreeSet;

use dal_core::{AuditOptions, Object, Observer, RebuildOptions, Role, Store};
use fastrand::Rng;

use crate::histories::{for_each_seed, number};
use crate::rig::*;
use crate::sim::{Fault, Guard, LOCK};

const STEPS: usize = 14;

struct Site {
    rig: Rig,
    store: Store,
    guard: Guard,
    random: Rng,
    kept: Vec<Object>,
    purged: Vec<Object>,
}

impl Site {
    /// Runs `work` once with a fault somewhere in it, and opens the store again.
    async fn interrupt(&mut self, work: impl AsyncFn(&Store)) {
        let fault = self.random.choice([Fault::Error, Fault::Kill]).unwrap();
        self.rig.world.arm(fault, self.random.u64(..150));
        work(&self.store).await;
        self.rig.world.disarm();
        self.store = self.rig.restart().await;
    }

    /// Does what the messages say, until an audit of everything passes.
    async fn settle(&mut self) {
        self.interrupt(async |store| drop(store.repair(&Observer::default()).await)).await;
        let mut last = Vec::new();
        for _ in 0..8 {
            let preserved = self.store.preserve().await;
            let repaired = self.store.repair(&Observer::default()).await.unwrap();
            audit(&self.store, AuditOptions::all()).await;
            self.rig.vault.thaw();
            last = audit(&self.store, AuditOptions::default()).await;
            let is_done = preserved.is_ok() && repaired.damaged + repaired.incomplete == 0;
            if is_done
                && self.store.status().await.unwrap().tiers.iter().all(|tier| tier.damaged == 0)
            {
                return;
            }
        }
        panic!("it never settles: {last:?} {:?}", self.store.status().await.unwrap().warnings);
    }

    async fn put_some(&mut self) {
        for _ in 0..self.random.usize(1..4) {
            let name = format!("{}", self.random.u64(..));
            self.kept.push(put(&self.store, &name, self.random.usize(100..3000)).await);
        }
        self.interrupt(async |store| drop(store.preserve().await)).await;
    }

    async fn purge_one(&mut self) {
        let object = self.kept.swap_remove(self.random.usize(..self.kept.len()));
        self.interrupt(async |store| drop(purge(store, &object).await)).await;
        let mut pending = purge(&self.store, &object).await;
        if pending.is_err() {
            self.rig.vault.thaw();
            pending = purge(&self.store, &object).await;
        }
        assert_eq!(pending.unwrap() > 0, !self.rig.traces(content_of(&object)).is_empty());
        self.purged.push(object);
    }

    /// Any one file of a container, also one that replaces another. The second tier has it too.
    fn rot(&mut self) {
        let files =
            self.rig.vault.files().into_iter().filter(|(key, _)| key.starts_with("containers/"));
        if let Some((key, mut bytes)) = self.random.choice(files.collect::<Vec<_>>()) {
            let at = self.random.usize(..bytes.len());
            bytes[at] ^= 1;
            self.rig.vault.plant(&key, bytes);
        }
    }

    fn vandalise(&mut self) {
        let is_total = self.random.bool();
        for (key, mut bytes) in self.rig.vault.files() {
            if !key.starts_with("versions/") && (is_total || self.random.bool()) {
                self.random.fill(&mut bytes);
                let instead = [None, Some(bytes), Some(b"ransom".to_vec())];
                self.rig.vault.vandalise(&key, self.random.choice(instead).unwrap());
            }
        }
    }

    /// Only the vault is left.
    async fn move_house(&mut self) {
        self.rig.kill();
        self.rig = self.rig.elsewhere();
        self.rig.rebuild(RebuildOptions::take_over()).await;
        self.store = self.rig.open().await;
        self.settle().await;
        self.rig.add_tier("second", Role::Preservation);
        self.store = self.rig.restart().await;
        self.store.add_tier(&"second".parse().unwrap()).await.unwrap();
    }

    /// A daily audit renews the locks.
    async fn wait(&mut self, days: i64) {
        for _ in 0..days / 20 {
            self.rig.world.pass_hours(20 * 24);
            audit(&self.store, AuditOptions::default()).await;
        }
    }

    async fn step(&mut self, verbose: bool) {
        let step = self.random.u8(..8);
        if verbose {
            println!("step {step}");
        }
        match step {
            0 if !self.kept.is_empty() => self.purge_one().await,
            1 | 2 => self.rot(),
            3 => self.wait(120).await,
            4 | 5 => {
                if self.guard == Guard::Versions {
                    self.vandalise();
                    // Nobody repairs, and the thief comes back when the first locks have ended.
                    if self.random.bool() {
                        self.wait(120).await;
                        self.rig
                            .vault
                            .files()
                            .keys()
                            .for_each(|key| self.rig.vault.destroy_unlocked(key));
                    }
                }
                if step == 5 {
                    self.move_house().await;
                }
            }
            _ => self.put_some().await,
        }
        self.settle().await;
        let ids =
            |objects: Vec<&Object>| objects.iter().map(|object| object.id).collect::<BTreeSet<_>>();
        assert_eq!(
            ids(listing(&self.store).await.values().collect()),
            ids(self.kept.iter().collect())
        );
    }
}

async fn history(seed: u64, verbose: bool) {
    let rig = Rig::new(seed);
    let mut random = rig.world.fork();
    let guard =
        if random.bool() { Guard::Versions } else { Guard::WriteOnce { says_so: random.bool() } };
    rig.vault.guard(guard);
    if random.bool() {
        rig.vault.make_cold();
    }
    let store = rig.init().await;
    let mut site = Site { rig, store, guard, random, kept: Vec::new(), purged: Vec::new() };
    site.put_some().await;
    site.settle().await;
    for _ in 0..STEPS {
        site.step(verbose).await;
    }
    site.move_house().await;
    site.settle().await;
    assert_reads(&site.store, &site.kept).await;

    site.wait(LOCK.as_secs() as i64 / 86_400 + 20).await;
    site.settle().await;
    for object in &site.purged {
        assert_eq!(site.rig.traces(content_of(object)), [""; 0], "{guard:?}");
    }
}

#[test]
fn a_guarded_vault_gives_everything_back_and_lets_go_of_what_is_purged() {
    match number("DAL_SEED") {
        Some(seed) => simulate(history(seed, true)),
        // Each has as much work as five of the others.
        None => for_each_seed(|seed| {
            if seed % 10 < 2 {
                simulate(history(seed, false))
            }
        }),
    }
}
