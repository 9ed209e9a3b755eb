//! A failure, a kill and a power cut at every single backend call of each operation.

use dal_core::{Packing, TxState};

use crate::histories::{Driver, Step};
use crate::rig::{BLOCK, Rig, simulate};
use crate::sim::{Fault, Presence};

/// `prepare` brings a store to the point of the step under test, and gives that step.
fn at_every_call(packing: Packing, prepare: impl AsyncFn(&mut Driver) -> Step) {
    at_every_call_then(packing, prepare, &[]);
}

/// The `later` steps meet what the fault left.
fn at_every_call_then(
    packing: Packing,
    prepare: impl AsyncFn(&mut Driver) -> Step,
    later: &[Step],
) {
    for fault in [Fault::Error, Fault::Kill, Fault::PowerCut] {
        let reached = |&calls: &u64| {
            simulate(async {
                let mut rig = Rig::new(calls);
                rig.settings.packing = packing;
                let mut driver = Driver::start(rig).await;
                let step = prepare(&mut driver).await;
                println!("{fault:?} after {calls} calls");
                let fired = driver.run(&step, Some((fault, calls))).await;
                for step in later {
                    driver.run(step, None).await;
                }
                driver.conclude().await;
                fired
            })
        };
        assert!((0..).take_while(reached).count() >= 3, "the step hardly called a backend");
    }
}

fn puts(sizes: &[usize], tx: Option<dal_core::TxId>) -> Step {
    Step::Put { sizes: sizes.into(), tx, preserving: false }
}

/// Begins a transaction with two objects.
async fn transaction(driver: &mut Driver) -> dal_core::TxId {
    driver.run(&Step::Begin, None).await;
    let tx = *driver.model.transactions.keys().last().unwrap();
    driver.run(&puts(&[700, 3000], Some(tx)), None).await;
    tx
}

async fn preserved_objects(driver: &mut Driver) -> dal_core::Object {
    driver.run(&puts(&[100, 2000, 5000], None), None).await;
    driver.run(&Step::Preserve, None).await;
    driver.store.stat(driver.model.objects["object 1"].id).await.unwrap().object
}

#[test]
fn put_loses_nothing() {
    for packing in [Packing::Direct, Packing::Deferred] {
        at_every_call(packing, async |driver| {
            driver.run(&puts(&[900], None), None).await;
            puts(&[0, 4000, BLOCK + 1], None)
        });
    }
}

#[test]
fn commit_and_rollback_are_whole() {
    for goal in [TxState::Prepared, TxState::Committed, TxState::RolledBack] {
        at_every_call(Packing::Direct, async |driver| {
            Step::Advance(transaction(driver).await, goal)
        });
    }
}

#[test]
fn preserve_loses_nothing() {
    at_every_call(Packing::Direct, async |driver| {
        let tx = transaction(driver).await;
        driver.run(&Step::Advance(tx, TxState::Committed), None).await;
        Step::Preserve
    });
}

#[test]
fn a_tail_that_an_interrupted_seal_left_counts_only_once_it_is_durable() {
    let cannot_copy = Step::Without(0, Presence::Down, Step::Preserve.into());
    for next in [cannot_copy, Step::Rebuild { from_backup: false }] {
        let prepare = async |driver: &mut Driver| {
            driver.run(&puts(&[700, 3000], None), None).await;
            Step::Preserve
        };
        at_every_call_then(Packing::Direct, prepare, &[next]);
    }
}

#[test]
fn preserve_with_a_rewrite_loses_nothing() {
    for packing in [Packing::Direct, Packing::Deferred] {
        at_every_call(packing, async |driver| {
            driver.run(&puts(&[900], None), None).await;
            for goal in [TxState::Prepared, TxState::RolledBack] {
                let tx = transaction(driver).await;
                driver.run(&Step::Advance(tx, goal), None).await;
            }
            Step::Preserve
        });
    }
}

#[test]
fn repair_loses_nothing() {
    for both in [false, true] {
        at_every_call(Packing::Direct, async |driver| {
            let object = preserved_objects(driver).await;
            driver.rig.vault.flip(object.container, object.offset + 9);
            if both {
                driver.rig.display.flip(object.container, object.offset + 2600);
            }
            driver.run(&Step::Audit, None).await;
            Step::Repair
        });
    }
}

#[test]
fn purge_loses_nothing_else() {
    at_every_call(Packing::Direct, async |driver| Step::Purge(preserved_objects(driver).await));
    at_every_call(Packing::Deferred, async |driver| {
        driver.run(&puts(&[100, 2000], None), None).await;
        Step::Purge(driver.model.objects["object 1"].clone())
    });
}

#[test]
fn rebuild_can_be_run_again() {
    at_every_call(Packing::Direct, async |driver| {
        let object = preserved_objects(driver).await;
        driver.run(&Step::BackUpIndex, None).await;
        driver.run(&Step::Purge(object), None).await;
        transaction(driver).await;
        Step::Rebuild { from_backup: true }
    });
}
