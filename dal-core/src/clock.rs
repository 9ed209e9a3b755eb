//! Time and ids. Both are injected, so that one seed replays a whole simulation.

use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use uuid::Uuid;

use crate::ContainerId;

/// The store's source of time and of the random part of ids.
pub trait Clock: Send + Sync + 'static {
    /// The current time. It may jump either way: no stored fact depends on its order.
    fn now(&self) -> Timestamp;

    /// Bits that no other process will draw.
    fn random(&self) -> u128;
}

/// The operating system's clock and randomness.
#[derive(Clone, Copy, Debug, Default)]
pub struct SystemClock;

#[allow(clippy::disallowed_methods, reason = "this is the one place that asks the system")]
impl Clock for SystemClock {
    fn now(&self) -> Timestamp {
        Timestamp::now()
    }

    fn random(&self) -> u128 {
        Uuid::new_v4().as_u128()
    }
}

/// Hands out times and UUIDv7s.
///
/// Most ids only ever grow, even when the clock is set back, since they say which object of a name
/// is the newest. The time in those is no date. A new container's id follows the clock instead.
pub(crate) struct Ids {
    clock: Arc<dyn Clock>,
    last: Mutex<Tick>,
    last_container: Mutex<Tick>,
}

/// The part of an id that is not random.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Tick {
    millisecond: u64,
    counter: u32,
}

impl Tick {
    /// The counter takes 12 bits before the variant and 14 after it. 48 random bits follow.
    const COUNTER_END: u32 = 1 << 26;

    fn at(millisecond: u64) -> Self {
        Self { millisecond, counter: 0 }
    }

    fn above(id: Uuid) -> Self {
        Self::at((id.as_u128() >> 80) as u64 + 1)
    }

    fn next(self, now: u64) -> Self {
        if self.millisecond < now {
            Self::at(now)
        } else if self.counter + 1 < Self::COUNTER_END {
            Self { counter: self.counter + 1, ..self }
        } else {
            Self::at(self.millisecond + 1)
        }
    }

    fn with(self, random: u128) -> Uuid {
        let counter = u128::from(self.counter);
        let high = u128::from(self.millisecond) << 16 | 0x7000 | counter >> 14;
        let low = (0x8000 | counter & 0x3fff) << 48 | random & 0xffff_ffff_ffff;
        Uuid::from_u128(high << 64 | low)
    }
}

impl Ids {
    pub(crate) fn new(clock: Arc<dyn Clock>) -> Self {
        Self { clock, last: Mutex::default(), last_container: Mutex::default() }
    }

    /// The time in whole milliseconds, which every index backend keeps exactly.
    pub(crate) fn now(&self) -> Timestamp {
        whole_milliseconds(self.clock.now())
    }

    fn millisecond(&self) -> u64 {
        u64::try_from(self.clock.now().as_millisecond()).unwrap_or(0)
    }

    /// Makes every later id of [`next`](Self::next) greater than `id`.
    pub(crate) fn stay_above(&self, id: impl Into<Uuid>) {
        let mut last = self.last.lock();
        *last = Tick::above(id.into()).max(*last);
    }

    pub(crate) fn next<T: From<Uuid>>(&self) -> T {
        let now = self.millisecond();
        let random = self.clock.random();
        let mut last = self.last.lock();
        *last = last.next(now);
        last.with(random).into()
    }

    /// The id of a container that is opened now.
    pub(crate) fn next_container(&self) -> ContainerId {
        let now = self.millisecond();
        let random = self.clock.random();
        let mut last = self.last_container.lock();
        *last = if last.millisecond > now { Tick::at(now) } else { last.next(now) };
        last.with(random).into()
    }

    /// The id of a container that takes objects from `earlier`. It is the greater, whatever the clock says.
    pub(crate) fn container_after(&self, earlier: ContainerId) -> ContainerId {
        let above = Tick::above(earlier.into()).with(self.clock.random());
        self.next_container().max(above.into())
    }
}

pub(crate) fn whole_milliseconds(time: Timestamp) -> Timestamp {
    Timestamp::from_millisecond(time.as_millisecond()).unwrap_or(time)
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Stopped;

    impl Clock for Stopped {
        fn now(&self) -> Timestamp {
            Timestamp::from_second(1_000_000_000).unwrap()
        }

        fn random(&self) -> u128 {
            u128::MAX
        }
    }

    #[test]
    fn ids_grow_while_the_clock_stands_behind_the_last_one() {
        let ids = Ids::new(Arc::new(Stopped));
        let mut last: Uuid = Ids::new(Arc::new(SystemClock)).next();
        ids.stay_above(last);
        for _ in 0..40_000 {
            let next: Uuid = ids.next();
            assert!(next > last);
            assert_eq!((next.get_version_num(), next.get_variant()), (7, uuid::Variant::RFC4122));
            last = next;
        }
    }
}
