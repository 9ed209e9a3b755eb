//! What the S3 gateway keeps: buckets, and the pieces of unfinished uploads.

use dal_core::backend::{collect, stream_of};
use dal_core::{Repository, Store};

use crate::rig::*;
use crate::sim::Fault;

async fn buckets(store: &Store) -> Vec<String> {
    let all = Repository::new(store.clone()).buckets().await.unwrap();
    all.into_iter().map(|bucket| bucket.name).collect()
}

/// Gives whether the fault struck.
async fn cut_off(fault: Fault, calls: u64) -> bool {
    let (rig, store) = Rig::started().await;
    let (repository, part) = (Repository::new(store.clone()), content("part", 5000));
    repository.create_bucket("old").await.unwrap();

    rig.world.arm(fault, calls);
    let made = repository.create_bucket("new").await;
    let piece = store.keep_piece(store.new_id(), stream_of(part.clone())).await;
    let deleted = repository.delete_bucket("old").await;
    let struck = rig.world.disarm();
    rig.kill();
    if struck == Some(Fault::PowerCut) {
        rig.staging.lose_power();
    }

    let (store, when) = (rig.open().await, format!("{fault:?} after {calls}"));
    let after = buckets(&store).await;
    assert!(made.is_err() || after.contains(&"new".into()), "{when}");
    assert!(deleted.is_err() || !after.contains(&"old".into()), "{when}");
    store.preserve().await.unwrap();
    if let Ok(piece) = piece {
        assert_eq!(collect(store.read_piece(piece).await.unwrap()).await.unwrap(), part, "{when}");
    }
    store.drop_pieces(&store.pieces().await.unwrap()).await.unwrap();
    assert_eq!(rig.traces(&part), [""; 0], "{when}");

    let alone = rig.elsewhere();
    alone.rebuild(Default::default()).await;
    assert_eq!(buckets(&alone.open().await).await, after, "{when}");
    struck.is_some()
}

#[test]
fn what_was_acknowledged_outlasts_a_fault_at_every_call() {
    for fault in [Fault::Error, Fault::Kill, Fault::PowerCut] {
        assert!((0..).take_while(|&calls| simulate(cut_off(fault, calls))).count() > 3);
    }
}

#[test]
fn a_bucket_that_one_history_gave_up_keeps_what_another_put_in_it() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let theirs = Repository::new(store.clone());
        theirs.create_bucket("shared").await.unwrap();
        let restored = rig.snapshot();
        theirs.delete_bucket("shared").await.unwrap();
        theirs.create_bucket("theirs").await.unwrap();
        store.preserve().await.unwrap();

        let store = restored.open().await;
        put(&store, "shared/key", 100).await;
        Repository::new(store).create_bucket("ours").await.unwrap();
        restored.kill();
        restored.rebuild(Default::default()).await;
        assert_eq!(buckets(&restored.open().await).await, ["ours", "shared", "theirs"]);
    });
}
