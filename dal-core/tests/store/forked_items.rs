//! Items to which two histories of a store have each added packages.

use std::path::Path;

use dal_core::backend::stream_of;
use dal_core::ingest::{
    DepositInfo, DepositOptions, DepositStatus, Ingest, Item, ItemQuery, Right,
};
use futures::TryStreamExt;

use crate::ingesting::{pipeline, scratch};
use crate::rig::*;

/// Deposits a file of this name, which is also its content, in the one item.
async fn deposit(ingest: &Ingest, file: &'static str, publish: Option<&str>) -> DepositInfo {
    let mut options = DepositOptions::of_file(file.parse().unwrap());
    options.name = "work".into();
    options.publish = publish.map(|rights| Right::parse_list(rights).unwrap());
    let deposit = ingest.deposit(stream_of(file), options).await.unwrap();
    assert_eq!(deposit.status, DepositStatus::Archived, "{deposit:?}");
    deposit
}

async fn the_item(ingest: &Ingest) -> Item {
    let mut items: Vec<_> = ingest.items(ItemQuery::default()).try_collect().await.unwrap();
    assert_eq!(items.len(), 1);
    items.remove(0)
}

async fn paths(ingest: &Ingest) -> Vec<String> {
    let detail = ingest.item_detail(the_item(ingest).await.id).await.unwrap();
    detail.files.iter().map(|file| file.path.as_str().to_owned()).collect()
}

async fn aip(ingest: &Ingest, address: &str) -> Vec<u8> {
    ingest.aip(address).await.unwrap().into_tar().try_collect::<Vec<_>>().await.unwrap().concat()
}

fn public_folders(ingest: &Ingest) -> usize {
    std::fs::read_dir(ingest.areas().dip.join("public/default")).map_or(0, Iterator::count)
}

async fn merged(rig: &Rig, areas: &Path) -> (Ingest, Vec<String>) {
    rig.kill();
    rig.rebuild(Default::default()).await;
    let (ingest, (observer, seen)) = (pipeline(&rig.open().await, areas), watch());
    ingest.after_rebuild(&observer).await.unwrap();
    ingest.store().preserve().await.unwrap();
    (ingest, seen.warnings())
}

#[test]
fn two_packages_of_one_number_both_stay_with_their_bytes_in_an_order_that_any_rebuild_finds() {
    simulate(async {
        let ((rig, store), areas) = (Rig::started().await, scratch());
        let ingest = pipeline(&store, areas.path());
        deposit(&ingest, "one", None).await;
        let restored = rig.snapshot();
        let mut made = Vec::new();
        for file in ["two", "three"] {
            let deposit = deposit(&ingest, file, None).await;
            made.push((deposit.id, aip(&ingest, &deposit.aip.unwrap()).await));
        }
        store.preserve().await.unwrap();
        let ingest = pipeline(&restored.open().await, areas.path());
        let rival = deposit(&ingest, "four", None).await;
        assert_eq!(rival.package, Some(2));
        made.push((rival.id, aip(&ingest, &rival.aip.unwrap()).await));

        let (ingest, warnings) = merged(&restored, areas.path()).await;
        assert!(warnings[0].contains("it keeps all 4"), "{warnings:?}");
        assert_eq!(paths(&ingest).await, ["four", "one", "three", "two"]);
        let packages = the_item(&ingest).await.packages;
        for (deposit, bytes) in made {
            let package = packages.iter().find(|package| package.deposit == deposit).unwrap();
            assert!(aip(&ingest, &package.aip).await == bytes, "{} has changed", package.aip);
        }
        let shown = ingest.deposit_info(rival.id).await.unwrap();
        assert_eq!((shown.package, shown.aip.as_ref()), (Some(3), Some(&packages[2].aip)));
        assert_eq!(deposit(&ingest, "five", None).await.package, Some(5));

        ingest.store().preserve().await.unwrap();
        let alone = rig.elsewhere();
        alone.rebuild(Default::default()).await;
        let order =
            |item: Item| Vec::from_iter(item.packages.into_iter().map(|it| (it.number, it.aip)));
        let elsewhere = the_item(&pipeline(&alone.open().await, areas.path())).await;
        assert_eq!(order(elsewhere), order(the_item(&ingest).await));
    });
}

#[test]
fn the_narrower_rights_hold_until_a_deposit_states_others() {
    let embargo = "public=2099-01-01T00:00:00Z";
    for (theirs, ours, left) in [
        (Some("none"), None, vec![]),
        (Some("none"), Some("public"), vec![]),
        (Some("public"), Some("none"), vec![]),
        (Some("institution"), Some("public,institution"), vec!["institution: granted"]),
        (Some(embargo), None, vec!["public: granted from 2099-01-01T00:00:00Z"]),
    ] {
        simulate(async {
            let ((rig, store), areas, own_areas) = (Rig::started().await, scratch(), scratch());
            let ingest = pipeline(&store, areas.path());
            let item = deposit(&ingest, "one", Some("public")).await.item.unwrap();
            let restored = rig.snapshot();
            let other = pipeline(&restored.open().await, own_areas.path());
            deposit(&ingest, "theirs", theirs).await;
            deposit(&other, "ours", ours).await;
            store.preserve().await.unwrap();

            let (ingest, _) = merged(&restored, own_areas.path()).await;
            assert_eq!(public_folders(&ingest), 0);
            deposit(&ingest, "silent", None).await;
            let rights = ingest.item_rights(item).await.unwrap();
            assert_eq!(rights.iter().map(Right::describe).collect::<Vec<_>>(), left);
            deposit(&ingest, "decision", Some("public")).await;
            assert_eq!(public_folders(&ingest), 1);
        });
    }
}

#[test]
fn an_index_from_before_a_withdrawal_publishes_nothing() {
    simulate(async {
        let ((rig, store), areas) = (Rig::started().await, scratch());
        let ingest = pipeline(&store, areas.path());
        deposit(&ingest, "one", Some("public")).await;
        store.preserve().await.unwrap();
        let old = Rig { index: rig.index.snapshot(), ..rig.clone() };
        deposit(&ingest, "withdrawal", Some("none")).await;
        store.preserve().await.unwrap();

        let ingest = pipeline(&old.open().await, areas.path());
        let warnings = deposit(&ingest, "delta", None).await.warnings;
        assert!(warnings[0].contains("the index is behind"), "{warnings:?}");
        ingest.publish(&watch().0).await.unwrap();
        assert_eq!(public_folders(&ingest), 0);
    });
}

#[test]
fn a_name_that_both_have_begun_is_one_item_under_either_id() {
    simulate(async {
        let ((rig, store), areas) = (Rig::started().await, scratch());
        let restored = rig.snapshot();
        let first = deposit(&pipeline(&store, scratch().path()), "theirs", None).await;
        let ingest = pipeline(&restored.open().await, areas.path());
        let second = deposit(&ingest, "ours", Some("public")).await;
        assert!(first.item != second.item && public_folders(&ingest) == 1);
        store.preserve().await.unwrap();

        let (ingest, _) = merged(&restored, areas.path()).await;
        assert_eq!(public_folders(&ingest), 0);
        assert_eq!(Some(ingest.item(second.item.unwrap()).await.unwrap().id), first.item);
        assert_eq!(paths(&ingest).await, ["ours", "theirs"]);
        aip(&ingest, &second.aip.unwrap()).await;
        assert_eq!(deposit(&ingest, "later", Some("public")).await.package, Some(3));
        assert_eq!(public_folders(&ingest), 1);
    });
}

#[test]
fn a_purge_from_a_package_that_was_numbered_anew_brings_back_no_earlier_version() {
    simulate(async {
        let ((rig, store), areas) = (Rig::started().await, scratch());
        let ingest = pipeline(&store, areas.path());
        let item = deposit(&ingest, "one", None).await.item.unwrap();
        let restored = rig.snapshot();
        deposit(&ingest, "letter", None).await;
        store.preserve().await.unwrap();
        deposit(&pipeline(&restored.open().await, areas.path()), "letter", None).await;

        let (ingest, _) = merged(&restored, areas.path()).await;
        let newest = ingest.item_detail(item).await.unwrap().files.remove(0);
        assert_eq!((newest.path.as_str(), newest.package), ("letter", 3));
        ingest.purge(&[newest.id], "a court order", &watch().0).await.unwrap();
        assert_eq!(paths(&ingest).await, ["one"]);
    });
}

#[test]
fn a_restored_folder_with_no_open_container_looks_at_the_tiers_before_it_publishes() {
    simulate(async {
        let ((rig, store), areas) = (Rig::started().await, scratch());
        let ingest = pipeline(&store, areas.path());
        deposit(&ingest, "one", Some("public")).await;
        store.preserve().await.unwrap();
        let restored = rig.snapshot();
        deposit(&ingest, "withdrawal", Some("none")).await;
        store.preserve().await.unwrap();

        let ingest = pipeline(&restored.open().await, areas.path());
        assert_eq!(ingest.publish(&watch().0).await.unwrap().failed, 1);
        assert_eq!(public_folders(&ingest), 0);
    });
}

#[test]
fn a_purge_holds_in_the_item_though_only_its_tombstone_was_preserved() {
    simulate(async {
        let ((rig, store), areas, own_areas) = (Rig::started().await, scratch(), scratch());
        let ingest = pipeline(&store, areas.path());
        let item = deposit(&ingest, "one", Some("public")).await.item.unwrap();
        for _ in 0..2 {
            deposit(&ingest, "letter", None).await;
        }
        store.preserve().await.unwrap();
        let restored = rig.snapshot();
        pipeline(&restored.open().await, own_areas.path()).publish(&watch().0).await.unwrap();
        let newest = ingest.item_detail(item).await.unwrap().files.remove(0);
        ingest.purge(&[newest.id], "a court order", &watch().0).await.unwrap();

        let (ingest, _) = merged(&restored, own_areas.path()).await;
        assert_eq!(public_folders(&ingest), 0);
        assert_eq!(paths(&ingest).await, ["one"]);
    });
}

#[test]
fn a_published_item_that_a_restore_has_lost_is_named() {
    simulate(async {
        let ((rig, store), areas) = (Rig::started().await, scratch());
        let restored = rig.snapshot();
        let item = deposit(&pipeline(&store, areas.path()), "one", Some("public")).await.item;
        let (_, warnings) = merged(&restored, areas.path()).await;
        assert!(
            warnings[0].contains(&format!("public/default/{}_", item.unwrap())),
            "{warnings:?}"
        );
    });
}
