//! A simulated machine. Its backends keep their traits' promises and not one bit more.
//!
//! All chance comes from one seed, and all of it runs on one thread, so a seed replays exactly.

mod disk;
mod index;
mod staging;
mod tier;

use std::sync::Arc;

use dal_core::{Clock, Error, ErrorKind, Result};
pub(crate) use index::SimIndex;
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
pub(crate) use staging::SimStaging;
pub(crate) use tier::{Guard, LOCK, Presence, SimTier};

/// What can happen at a backend call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The call fails, having done any part of its work.
    Error,
    /// The same, for lack of room.
    Full,
    /// The process dies within the call. What it wrote stays in the page cache.
    Kill,
    /// The machine dies within the call, and any of what was not synced is lost.
    PowerCut,
}

/// The chance, the time and the faults that a machine's backends share.
#[derive(Clone)]
pub(crate) struct World(Arc<Mutex<State>>);

struct State {
    random: fastrand::Rng,
    now: Timestamp,
    /// The fault, and the calls that pass before it.
    armed: Option<(Fault, u64)>,
    fired: Option<Fault>,
    /// Counts the processes. The backends of an earlier one only fail.
    process: u64,
}

/// Whether a call does its work, and what it answers.
pub(super) struct Fate {
    pub(super) takes_effect: bool,
    pub(super) answer: Result<()>,
}

impl World {
    pub(crate) fn new(seed: u64) -> Self {
        let (random, now) =
            (fastrand::Rng::with_seed(seed), "2030-01-07T09:00:00Z".parse().unwrap());
        Self(Arc::new(Mutex::new(State { random, now, armed: None, fired: None, process: 0 })))
    }

    pub(crate) fn fork(&self) -> fastrand::Rng {
        self.0.lock().random.fork()
    }

    pub(crate) fn pass_hours(&self, hours: i64) {
        self.0.lock().now += SignedDuration::from_hours(hours);
    }

    pub(crate) fn arm(&self, fault: Fault, after_calls: u64) {
        let mut state = self.0.lock();
        (state.armed, state.fired) = (Some((fault, after_calls)), None);
    }

    /// Gives the fault, if it has happened.
    pub(crate) fn disarm(&self) -> Option<Fault> {
        let mut state = self.0.lock();
        state.armed = None;
        state.fired.take()
    }

    pub(crate) fn process(&self) -> u64 {
        self.0.lock().process
    }

    pub(crate) fn end_process(&self) {
        self.0.lock().process += 1;
    }

    /// Lets other tasks in, then decides a call of `process`.
    pub(super) async fn call(&self, process: u64) -> Fate {
        let turns = self.0.lock().random.u8(..3);
        for _ in 0..turns {
            tokio::task::yield_now().await;
        }
        let mut state = self.0.lock();
        if process != state.process {
            return Fate {
                takes_effect: false,
                answer: Err(Error::new(ErrorKind::Other, "the process is dead")),
            };
        }
        let Some((fault, 0)) = state.armed else {
            state.armed.iter_mut().for_each(|(_, calls)| *calls -= 1);
            return Fate { takes_effect: true, answer: Ok(()) };
        };
        (state.armed, state.fired) = (None, Some(fault));
        state.process += u64::from(matches!(fault, Fault::Kill | Fault::PowerCut));
        let kind = if fault == Fault::Full { ErrorKind::Full } else { ErrorKind::Other };
        Fate {
            takes_effect: state.random.bool(),
            answer: Err(Error::new(kind, format!("simulated: {fault:?}"))),
        }
    }
}

impl Clock for World {
    fn now(&self) -> Timestamp {
        let mut state = self.0.lock();
        state.now += SignedDuration::from_millis(1);
        state.now
    }

    fn random(&self) -> u128 {
        self.0.lock().random.u128(..)
    }
}
