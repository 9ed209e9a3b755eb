//! Seeded random histories of every operation under every fault, compared with a model.
//!
//! `DAL_HISTORIES=10000` runs that many, and `DAL_SEED=17` replays one and prints its steps.

mod driver;
mod invariants;
pub(crate) mod model;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub(crate) use driver::{Driver, Step};

use crate::rig::{Rig, simulate};
use crate::sim::Fault;

const STEPS: usize = 30;

pub(crate) fn number(variable: &str) -> Option<u64> {
    std::env::var(variable).ok().map(|text| text.parse().expect("a number"))
}

/// Gives what the history ended with, which is the same each time.
async fn history(seed: u64, verbose: bool) -> Vec<String> {
    let mut rig = Rig::new(seed);
    let mut random = rig.world.fork();
    rig.settings.max_size = [40 << 10, 200 << 10, 8 << 20][random.usize(..3)];
    rig.settings.packing =
        if random.u8(..3) == 0 { dal_core::Packing::Deferred } else { dal_core::Packing::Direct };
    rig.settings.min_copies = random.bool().then_some(1);
    rig.settings.containers_per_summary = crate::summaries::run_length(seed);
    let mut driver = Driver::start(rig).await;
    for _ in 0..STEPS {
        let step = driver.choose(&mut random);
        let faults = [Fault::Error, Fault::Full, Fault::Kill, Fault::PowerCut, Fault::PowerCut];
        let calls = [8, 40, 200][random.usize(..3)];
        let fault =
            random.bool().then(|| (faults[random.usize(..faults.len())], random.u64(..calls)));
        if verbose {
            println!("{step:?} with {fault:?}");
        }
        driver.run(&step, fault).await;
        if random.u8(..5) == 0 {
            driver.check().await;
        }
    }
    driver.conclude().await
}

#[test]
fn random_histories_lose_nothing_and_rebuild_to_the_live_index() {
    if let Some(seed) = number("DAL_SEED") {
        return drop(simulate(history(seed, true)));
    }
    for_each_seed(|seed| drop(simulate(history(seed, false))));
}

/// Runs 500 histories, or as many as `DAL_HISTORIES` says, from seed 0 or from `DAL_FIRST_SEED`.
pub(crate) fn for_each_seed(history: impl Fn(u64) + Sync) {
    let first = number("DAL_FIRST_SEED").unwrap_or(0);
    let end = first + number("DAL_HISTORIES").unwrap_or(500);
    let passes = &|seed| catch_unwind(AssertUnwindSafe(|| history(seed))).is_ok();
    let failures = |half| (first + half..end).step_by(2).filter(|&seed| !passes(seed)).take(10);
    let failed: Vec<_> = std::thread::scope(|scope| {
        let halves = [0, 1].map(|half| scope.spawn(move || failures(half).collect::<Vec<_>>()));
        halves.into_iter().flat_map(|half| half.join().unwrap()).collect()
    });
    assert_eq!(failed, [0; 0], "replay one of these with DAL_SEED");
}

#[test]
fn a_seed_replays_exactly() {
    let first = simulate(history(7, false));
    assert!(first.len() > 2);
    assert_eq!(first, simulate(history(7, false)));
}
