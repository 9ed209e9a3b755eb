//! Staging can be emptied however full it is.

use dal_core::{ErrorKind, Object, Packing, Store};

use crate::rig::*;
use crate::sim::{Fault, Presence};

/// Leaves not one byte free.
fn fill(rig: &Rig) {
    let used: usize = rig.staging.files("").values().map(Vec::len).sum();
    rig.staging.limit_to(Some(used as u64));
}

/// Committed objects in a container that cannot be sealed as it is.
async fn needing_a_rewrite(seed: u64, packing: Packing, large: usize) -> (Rig, Store, [Object; 2]) {
    let mut rig = Rig::new(seed);
    rig.settings.packing = packing;
    let store = rig.init().await;
    let kept = [put(&store, "small", 900).await, put(&store, "large", large).await];
    let tx = store.begin().await.unwrap().id;
    put_in(&store, tx, "overflow", 40_000).await;
    store.rollback(tx).await.unwrap();
    fill(&rig);
    (rig, store, kept)
}

async fn assert_emptied(rig: &Rig, store: &Store, kept: &[Object]) {
    store.preserve().await.unwrap();
    assert!(rig.staging_is_empty(), "{:?}", rig.staging.files("").keys());
    assert_reads(store, kept).await;
    assert_eq!(rig.traces(content("overflow", 40_000)), [""; 0]);
    assert_eq!(store.status().await.unwrap().warnings, [""; 0]);
    assert_eq!(drill(store).await, [""; 0]);
    for object in kept {
        assert_eq!(rig.traces(content_of(object)).len(), 2, "the copies of {}", object.name);
    }
}

#[test]
fn a_rewrite_needs_no_room() {
    for packing in [Packing::Direct, Packing::Deferred] {
        for cold in [false, true] {
            simulate(async {
                let (rig, store, kept) = needing_a_rewrite(1, packing, 2 * BLOCK + 5).await;
                cold.then(|| rig.vault.make_cold());
                assert_emptied(&rig, &store, &kept).await;
            });
        }
    }
}

#[test]
fn a_tail_needs_no_room() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let kept = [put(&store, "kept", 900).await];
        fill(&rig);
        assert_emptied(&rig, &store, &kept).await;
    });
}

#[test]
fn a_purge_needs_no_room() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let (kept, secret) = (put(&store, "kept", 900).await, put(&store, "secret", 900).await);
        store.preserve().await.unwrap();
        fill(&rig);
        assert_eq!(purge(&store, &secret).await.unwrap(), 0);
        assert_eq!(rig.traces(content_of(&secret)), [""; 0]);
        assert_emptied(&rig, &store, &[kept]).await;
    });
}

#[test]
fn a_successor_that_reached_one_tier_is_cleared_away_by_the_next_try() {
    simulate(async {
        let (rig, store, kept) = needing_a_rewrite(1, Packing::Direct, 9000).await;
        rig.display.set(Presence::Down);
        assert_fails(store.preserve().await, ErrorKind::Unreachable, "staging keeps it");
        assert_eq!(store.status().await.unwrap().unpreserved_objects, 2);
        rig.display.set(Presence::There);
        assert_emptied(&rig, &store, &kept).await;
    });
}

#[test]
fn a_power_cut_at_any_call_needs_only_another_preserve() {
    let is_struck = |&calls: &u64| {
        simulate(async {
            let (rig, store, kept) = needing_a_rewrite(calls, Packing::Deferred, 9000).await;
            rig.world.arm(Fault::PowerCut, calls);
            let _ = store.preserve().await;
            let struck = rig.world.disarm().is_some();
            println!("after {calls} calls");
            rig.kill();
            rig.staging.lose_power();
            assert_emptied(&rig, &rig.open().await, &kept).await;
            struck
        })
    };
    assert!((0..).take_while(is_struck).count() > 50);
}

#[test]
fn an_undecided_transaction_that_is_in_the_way_is_named() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let (kept, tx) = (put(&store, "kept", 900).await, store.begin().await.unwrap().id);
        put_in(&store, tx, "overflow", 40_000).await;
        rig.staging.limit_to(Some(80_000));
        assert_fails(store.preserve().await, ErrorKind::Full, &format!("commit transaction {tx}"));
        store.rollback(tx).await.unwrap();
        assert_emptied(&rig, &store, &[kept]).await;
    });
}

#[test]
fn puts_that_run_at_once_leave_the_reserve_free() {
    simulate(async {
        let mut rig = Rig::new(1);
        rig.settings.packing = Packing::Deferred;
        let store = rig.init().await;
        rig.staging.limit_to(Some(800_000));
        let puts = (0..20).map(|_| store.put_bytes(content("a", 60_000), named("a")));
        let stored = futures::future::join_all(puts).await.iter().flatten().count();
        assert!((1..=700_000 / 60_000).contains(&stored), "{stored}");
    });
}
