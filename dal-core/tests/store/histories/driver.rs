//! Runs steps against a store and its model, through faults and restarts.

use dal_core::{
    AuditOptions, Digest, Object, Observer, RebuildOptions, Result, Store, TxId, TxState,
};
use futures::future::{OptionFuture, join_all};

use super::{invariants, model::Model};
use crate::advice;
use crate::decay::truth;
use crate::rig::*;
use crate::sim::{Fault, Presence, SimIndex};

#[derive(Debug)]
pub(crate) enum Step {
    /// Puts of these sizes, all at once, and perhaps a preserve beside them.
    Put {
        sizes: Vec<usize>,
        tx: Option<TxId>,
        preserving: bool,
    },
    Begin,
    Advance(TxId, TxState),
    Preserve,
    Audit,
    Repair,
    Purge(Object),
    Verify(Object),
    /// Harms one copy, where the other tier's is good.
    Rot,
    /// Runs a step while a tier is away.
    Without(usize, Presence, Box<Step>),
    /// Runs a step while a tier writes a wrong bit.
    Miswriting(usize, Box<Step>),
    BackUpIndex,
    /// Loses the index, or gets the backup in its place, and rebuilds.
    Rebuild {
        from_backup: bool,
    },
    Restart,
}

pub(crate) struct Driver {
    pub(crate) rig: Rig,
    pub(crate) store: Store,
    pub(crate) model: Model,
    backup: SimIndex,
    puts: usize,
}

impl Driver {
    pub(crate) async fn start(rig: Rig) -> Self {
        let store = rig.init().await;
        Self { backup: rig.index.snapshot(), rig, store, model: Model::default(), puts: 0 }
    }

    pub(super) fn choose(&self, random: &mut fastrand::Rng) -> Step {
        let open = random.choice(self.model.transactions_in(&[TxState::Open]));
        let undecided =
            random.choice(self.model.transactions_in(&[TxState::Open, TxState::Prepared]));
        let committed =
            random.choice(self.model.in_state(TxState::Committed).cloned().collect::<Vec<_>>());
        let housekeeping = |random: &mut fastrand::Rng| match (random.u8(..4), &committed) {
            (0, _) => Step::Audit,
            (1, _) => Step::Repair,
            (2, Some(object)) => Step::Purge(object.clone()),
            _ => Step::Preserve,
        };
        match (random.u8(..30), undecided, committed.clone()) {
            (0..2, ..) => Step::Begin,
            (2..6, Some(tx), _) => Step::Advance(
                tx,
                random
                    .choice([TxState::Prepared, TxState::Committed, TxState::RolledBack])
                    .unwrap(),
            ),
            (6..8, ..) => Step::Preserve,
            (8..12, ..) => housekeeping(random),
            (12, _, Some(object)) => Step::Verify(object),
            (13..15, ..) => Step::Rot,
            (15..17, ..) => {
                let presence = random
                    .choice([Presence::Unmounted, Presence::Down, Presence::ReadOnly])
                    .unwrap();
                Step::Without(random.usize(..2), presence, housekeeping(random).into())
            }
            (17, ..) => Step::Miswriting(random.usize(..2), housekeeping(random).into()),
            (18, ..) => Step::BackUpIndex,
            (19, ..) => Step::Rebuild { from_backup: random.bool() },
            (20, ..) => Step::Restart,
            _ => {
                let count = random.usize(1..5);
                let mut size = || match random.u8(..60) {
                    0 => BLOCK + random.usize(..BLOCK / 2),
                    1..6 => 512 * random.usize(..3),
                    _ => random.usize(..9000),
                };
                let sizes = (0..count).map(|_| size()).collect();
                Step::Put {
                    sizes,
                    tx: open.filter(|_| random.u8(..3) > 0),
                    preserving: random.u8(..5) == 0,
                }
            }
        }
    }

    /// Runs a step with a fault after so many backend calls. Gives whether it came to that.
    pub(crate) async fn run(&mut self, step: &Step, fault: Option<(Fault, u64)>) -> bool {
        let (mut core, mut miswriter) = (step, None);
        match step {
            Step::Without(tier, presence, inner) => {
                (core, _) = (inner, self.rig.tiers[*tier].2.set(*presence))
            }
            Step::Miswriting(tier, inner) => {
                self.rig.tiers[*tier].2.miswrite_next(true);
                (core, miswriter) = (inner, Some((*tier, self.rig.tiers[*tier].2.files())));
            }
            _ => {}
        }
        fault.into_iter().for_each(|(fault, calls)| self.rig.world.arm(fault, calls));
        let outcome = self.attempt(core).await;
        let fired = self.rig.world.disarm();
        for (_, _, tier) in &self.rig.tiers {
            tier.set(Presence::There);
            tier.miswrite_next(false);
        }
        if let Err(error) = &outcome {
            let unrepaired = matches!(core, Step::Preserve | Step::Put { preserving: true, .. })
                && error.to_string().contains("not preserved");
            assert!(
                fired.is_some() || !std::ptr::eq(core, step) || unrepaired,
                "{step:?} failed with no fault: {error}"
            );
        }
        if matches!(core, Step::Rebuild { .. } | Step::Restart)
            || matches!(fired, Some(Fault::Kill | Fault::PowerCut))
        {
            self.reboot(fired, matches!(core, Step::Rebuild { .. }) && outcome.is_err()).await;
        }
        if let Some((tier, before)) = miswriter {
            invariants::new_copies_are_right(&self.rig, tier, &before).await;
        }
        invariants::containers_are_durable(&self.rig).await;
        if outcome.is_err() {
            self.follow_up(core).await;
        }
        if matches!(core, Step::Rebuild { .. }) {
            // A rebuild that meets a torn write holds open transactions as prepared.
            for tx in self.model.transactions_in(&[TxState::Open]) {
                if self.store.transaction(tx).await.unwrap().state == TxState::Prepared {
                    self.model.transactions.insert(tx, TxState::Prepared);
                }
            }
        }
        fired.is_some()
    }

    async fn attempt(&mut self, step: &Step) -> Result<()> {
        let store = self.store.clone();
        match step {
            Step::Put { sizes, tx, preserving } => self.put(sizes, *tx, *preserving).await?,
            Step::Begin => {
                self.model.transactions.extend([(store.begin().await?.id, TxState::Open)])
            }
            Step::Advance(tx, goal) => {
                let reached = match goal {
                    TxState::Prepared => store.prepare(*tx).await?,
                    TxState::Committed => store.commit(*tx).await?,
                    _ => store.rollback(*tx).await?,
                };
                assert_eq!(reached.state, *goal);
                self.model.transactions.insert(*tx, *goal);
            }
            Step::Preserve => store.preserve().await.map(drop)?,
            Step::Audit => {
                store.audit(AuditOptions::all(), &Observer::default()).await.map(drop)?
            }
            Step::Repair => store.repair(&Observer::default()).await.map(drop)?,
            Step::Verify(object) => {
                store.verify(object.id, &Observer::default()).await.map(drop)?
            }
            Step::Purge(object) => {
                let pending = purge(&store, object).await?;
                self.model.purged.extend(self.model.objects.remove(object.name.as_str()));
                if pending == 0 {
                    assert_eq!(
                        self.rig.traces(format!("\"{}\"", object.name)),
                        [""; 0],
                        "a purge left a name"
                    );
                }
            }
            Step::Rot => self.rot(),
            Step::BackUpIndex => self.backup = self.rig.index.snapshot(),
            Step::Rebuild { from_backup } => {
                self.rig.kill();
                self.rig.index = if *from_backup {
                    self.backup.snapshot()
                } else {
                    SimIndex::new(&self.rig.world)
                };
                let found = self
                    .rig
                    .builder()
                    .rebuild(RebuildOptions::default(), &Observer::default())
                    .await?;
                if found.unreachable > 0 {
                    return Err(dal_core::Error::new(
                        dal_core::ErrorKind::Unreachable,
                        "the rebuild is incomplete",
                    ));
                }
            }
            Step::Restart | Step::Without(..) | Step::Miswriting(..) => {}
        }
        Ok(())
    }

    async fn put(&mut self, sizes: &[usize], tx: Option<TxId>, preserving: bool) -> Result<()> {
        let store = &self.store;
        let puts = sizes.iter().zip(self.puts..).map(async |(&size, number)| {
            let name = format!("object {number}");
            let mut options = named(&name);
            options.tx = tx;
            (store.put_bytes(content(&name, size), options).await, name)
        });
        let (outcomes, preserved) = futures::join!(
            join_all(puts),
            OptionFuture::from(preserving.then(|| store.preserve()))
        );
        self.puts += sizes.len();
        let mut failure = preserved.and_then(Result::err);
        for (outcome, name) in outcomes {
            match outcome {
                Ok(object) => drop(self.model.objects.insert(name, object)),
                Err(error) => (failure, _) = (Some(error), self.model.unacknowledged.insert(name)),
            }
        }
        failure.map_or(Ok(()), Err)
    }

    /// A caller who got no answer asks again.
    async fn follow_up(&mut self, step: &Step) {
        match step {
            Step::Advance(tx, _) => {
                let listed = listing(&self.store).await;
                let own = self.model.objects.values().filter(|object| object.tx == Some(*tx));
                let shown: Vec<_> =
                    own.map(|object| listed.contains_key(object.name.as_str())).collect();
                assert!(
                    shown.windows(2).all(|pair| pair[0] == pair[1]),
                    "a transaction shows in part"
                );
                self.attempt(step).await.unwrap();
            }
            Step::Purge(_) => self.attempt(step).await.unwrap(),
            _ => {}
        }
    }

    /// Starts a new process. It may die too, while it recovers.
    async fn reboot(&mut self, mut cause: Option<Fault>, must_rebuild: bool) {
        let mut random = self.rig.world.fork();
        loop {
            self.rig.world.end_process();
            self.rig.index.lose_unsynced(false);
            if cause == Some(Fault::PowerCut) {
                self.rig.staging.lose_power();
            }
            if must_rebuild {
                self.rig.rebuild(RebuildOptions::default()).await;
            }
            if random.u8(..3) == 0 {
                self.rig.world.arm(
                    random.choice([Fault::Error, Fault::Kill, Fault::PowerCut]).unwrap(),
                    random.u64(..40),
                );
            }
            let opened = self.rig.builder().open().await;
            cause = self.rig.world.disarm();
            if cause.is_none() {
                return self.store = opened.unwrap();
            }
        }
    }

    fn rot(&self) {
        let mut random = self.rig.world.fork();
        let side = random.usize(..2);
        let (victim, other) = (&self.rig.tiers[side].2, self.rig.tiers[1 - side].2.files());
        let listed = other.iter().filter_map(|(key, line)| {
            let tar = key.strip_suffix(".sha256")?;
            let id = tar.rsplit('/').next()?.strip_suffix(".tar")?.parse().ok()?;
            let good = other
                .get(tar)
                .is_some_and(|bytes| line.starts_with(Digest::of(bytes).to_string().as_bytes()));
            Some(id)
                .filter(|_| good)
                .filter(|&id| victim.copy(id).is_some_and(|copy| !copy.is_empty()))
        });
        let Some(id) = random.choice(listed.collect::<Vec<_>>()) else { return };
        match random.u8(..6) {
            0 => victim.lose(&victim.key_of(id)),
            1 => victim.tamper(id, |bytes| bytes.truncate(random.usize(..bytes.len()))),
            2 => victim.tamper(id, |bytes| bytes.push(0)),
            _ => victim.flip(id, random.u64(..victim.copy(id).unwrap().len() as u64)),
        }
    }

    pub(crate) async fn check(&self) {
        self.model.check(&self.store).await;
        crate::summaries::status_is_that_of_the_rows(&self.store).await;
    }

    /// Gives the names of the vault's files.
    pub(crate) async fn conclude(mut self) -> Vec<String> {
        audit(&self.store, AuditOptions::all()).await;
        truth::compare(&self.rig, &self.store).await;
        let has_accepted;
        (self.store, has_accepted) = advice::follow(&self.rig, self.store, false).await;
        assert!(!has_accepted, "a loss was accepted, though nothing was lost");
        self.model.conclude(&self.rig, &self.store).await;
        self.rig.vault.files().into_keys().collect()
    }
}
