//! Purges that concern items: cut off at any point, and asked of the store alone.

use dal_core::backend::stream_of;
use dal_core::ingest::{DepositOptions, Ingest, ItemId};
use dal_core::{ErrorKind, Observer};

use crate::ingesting::{pipeline, scratch};
use crate::rig::*;
use crate::sim::Fault;

async fn published(ingest: &Ingest, name: &str) -> ItemId {
    let mut options = DepositOptions::of_file(format!("{name}.txt").parse().unwrap());
    options.publish = Some(vec!["public".parse().unwrap()]);
    let deposit = ingest.deposit(stream_of(format!("{name} bytes")), options).await.unwrap();
    ingest.deposit_info(deposit.id).await.unwrap().item.unwrap()
}

fn files_out(ingest: &Ingest, item: ItemId) -> usize {
    let bags = std::fs::read_dir(ingest.areas().dip.join("public/default")).into_iter().flatten();
    let own = bags
        .flatten()
        .filter(|bag| bag.file_name().to_string_lossy().starts_with(&item.to_string()));
    own.map(|bag| std::fs::read_dir(bag.path().join("data")).unwrap().count()).sum()
}

/// Gives whether the fault struck.
async fn purge_through(fault: Fault, calls: u64) -> bool {
    let ((rig, store), areas) = (Rig::started().await, scratch());
    let ingest = pipeline(&store, areas.path());
    let (doomed, other) = (published(&ingest, "secret").await, published(&ingest, "other").await);
    store.preserve().await.unwrap();
    ingest.rename_item(doomed, "secret too").await.unwrap();

    rig.world.arm(fault, calls);
    drop(ingest.purge_item(doomed, "law", &watch().0).await);
    let struck = rig.world.disarm();
    rig.kill();
    if struck == Some(Fault::PowerCut) {
        rig.staging.lose_power();
    }
    let store = rig.open().await;
    let ingest = pipeline(&store, areas.path());
    let purged = ingest.purge_item(doomed, "law", &watch().0).await;
    let when = format!("{fault:?} after {calls}");
    assert_eq!(purged.unwrap_or_else(|error| panic!("{when}: {error}")).pending, [], "{when}");
    assert_eq!(rig.traces("secret"), [""; 0], "{when}");
    assert_eq!((files_out(&ingest, doomed), files_out(&ingest, other)), (0, 1), "{when}");
    assert_eq!(ingest.item_detail(other).await.unwrap().files.len(), 1, "{when}");
    store.preserve().await.unwrap();
    assert_eq!(drill(&store).await, [""; 0], "{when}");
    struck.is_some()
}

#[test]
fn a_purge_of_an_item_that_is_cut_off_is_finished_by_the_next() {
    let stride = if crate::histories::number("DAL_HISTORIES").is_some() { 1 } else { 23 };
    for (first, fault) in [Fault::Error, Fault::Kill, Fault::PowerCut].into_iter().enumerate() {
        let calls = (first as u64..).step_by(stride);
        assert!(calls.take_while(|&calls| simulate(purge_through(fault, calls))).count() > 3);
    }
}

#[test]
fn the_store_s_own_purge_keeps_an_item_and_the_dip_area_in_line() {
    simulate(async {
        let ((rig, store), areas) = (Rig::started().await, scratch());
        let item = published(&pipeline(&store, areas.path()), "work").await;
        let store = rig.restart().await;
        let file = listing(&store)
            .await
            .into_values()
            .find(|object| object.name.as_str().ends_with("work.txt"))
            .unwrap();
        assert_fails(purge(&store, &file).await, ErrorKind::Refused, "file of an item");

        let ingest = pipeline(&store, areas.path());
        assert_eq!(files_out(&ingest, item), 1);
        store.purge(&[file.id], "law", &Observer::default().on_warning(drop)).await.unwrap();
        assert_eq!(files_out(&ingest, item), 0);
        assert!(
            ingest.item_events(item).await.unwrap().iter().any(|event| event.kind == "deletion")
        );
    });
}
