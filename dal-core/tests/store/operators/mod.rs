//! Seeded histories with an operator, who takes snapshots of the store's folder, its index and its
//! tiers, restores them, clones the store, unmounts things, fills staging and moves the clock.
//!
//! The rule: nothing that any descendant of the store has acknowledged is lost, unless the operator
//! destroyed its last copy. `DAL_HISTORIES` and `DAL_SEED` work as for the other histories.

mod corrections;
mod ledger;
mod recovery;
mod site;
mod steps;
mod traces;

use dal_core::Packing;
use site::Operator;

use crate::histories::{for_each_seed, number};
use crate::rig::{Rig, simulate};

const STEPS: usize = 40;

async fn history(seed: u64, verbose: bool) {
    let mut rig = Rig::new(seed);
    let mut random = rig.world.fork();
    rig.settings.max_size = if random.u8(..4) == 0 { 100 << 10 } else { 8 << 20 };
    rig.settings.packing = if random.u8(..3) == 0 { Packing::Deferred } else { Packing::Direct };
    rig.settings.min_copies = random.bool().then_some(1);
    rig.settings.containers_per_summary = crate::summaries::run_length(seed);
    let nodes = if random.u8(..4) == 0 { 2 } else { 1 };
    let mut operator = Operator::start(rig, nodes, verbose).await;
    operator.may_clone = random.bool();
    operator.may_correct = seed % 2 == 1;
    for _ in 0..STEPS {
        operator.step(&mut random).await;
    }
    operator.recover().await;
}

#[test]
fn operators_lose_nothing_that_they_did_not_destroy() {
    match number("DAL_SEED") {
        Some(seed) => simulate(history(seed, true)),
        None => for_each_seed(|seed| simulate(history(seed, false))),
    }
}
