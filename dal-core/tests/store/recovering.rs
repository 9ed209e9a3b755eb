//! Start-up: replay, torn tails, damage in staging, and what must never pass for an empty store.

use dal_core::backend::stream_of;
use dal_core::{ErrorKind, Object, RebuildOptions};
use futures::{StreamExt, stream};

use crate::rig::*;
use crate::sim::{SimIndex, SimStaging};
use crate::writing::settle;

fn staged(object: &Object) -> String {
    format!("containers/{}.tar", object.container)
}

#[test]
fn a_torn_tail_is_cut_at_any_length_and_the_container_is_resumed() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let acknowledged = put(&store, "acknowledged", 700).await;
        let (key, before) =
            (staged(&acknowledged), rig.staging.files("")[&staged(&acknowledged)].len());
        put(&store, "torn", 1500).await;
        let whole = rig.staging.files("")[&key].len();
        for length in (before..whole).step_by(97) {
            let torn = Rig { staging: rig.staging.snapshot(), ..rig.clone() };
            torn.staging.tamper(&key, |bytes| bytes.truncate(length));
            let store = torn.restart().await;
            assert_eq!(torn.staging.files("")[&key].len(), before);
            let next = put(&store, "next", 10).await;
            assert_eq!(next.container, acknowledged.container);
            assert_eq!(names(&store).await, ["acknowledged", "next"]);
            assert_reads(&store, [&acknowledged, &next]).await;
        }
    });
}

#[test]
fn a_flipped_bit_anywhere_in_staging_costs_no_other_object_and_no_byte() {
    let length = simulate(async {
        let (rig, store) = Rig::started().await;
        for name in ["first", "second", "third"] {
            put(&store, name, 600).await;
        }
        rig.staging.files("containers").into_values().next().unwrap().len()
    });
    for offset in (0..length).step_by(61) {
        simulate(async {
            let (rig, store) = Rig::started().await;
            let objects = [
                put(&store, "first", 600).await,
                put(&store, "second", 600).await,
                put(&store, "third", 600).await,
            ];
            rig.staging.tamper(&staged(&objects[0]), |bytes| bytes[offset] ^= 1);
            // With the index gone too, the journals are all there is.
            let store = rig.restart().await;
            let _ = store.preserve().await;
            let mut unreadable = 0;
            for object in &objects {
                match read(&store, object).await {
                    Ok(bytes) => assert_eq!(bytes, content_of(object)),
                    Err(_) => unreadable += 1,
                }
                let bytes = content_of(object);
                assert!(
                    rig.traces(&bytes[..300]).len() + rig.traces(&bytes[300..]).len() > 0,
                    "offset {offset} cost {}",
                    object.name
                );
            }
            assert!(unreadable <= 1, "offset {offset}");
            assert!(store.status().await.unwrap().unpreserved_objects <= 1, "offset {offset}");
        });
    }
}

#[test]
fn an_object_that_rots_in_staging_is_named_and_holds_up_no_other() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let (rotten, sound) =
            (put(&store, "rotten", 2 * BLOCK).await, put(&store, "sound", 600).await);
        rig.staging.tamper(&staged(&rotten), |bytes| bytes[rotten.offset as usize + BLOCK] ^= 1);
        for _ in 0..2 {
            let (observer, seen) = watch();
            assert_fails(
                store.preserve_with(Default::default(), &observer).await,
                ErrorKind::Corrupt,
                "damaged objects: 1",
            );
            assert!(seen.warnings()[0].starts_with("rotten ("));
        }
        assert_eq!(store.stat(sound.id).await.unwrap().copies.len(), 2);
        assert_fails(read(&store, &rotten).await, ErrorKind::Corrupt, "block 1");
        assert_eq!(
            store.get_range(rotten.id, 0..9).await.unwrap().bytes().await.unwrap(),
            content("rotten", 9)
        );
        purge(&store, &rotten).await.unwrap();
        store.preserve().await.unwrap();
        assert!(rig.staging_is_empty());
    });
}

#[test]
fn an_unfinished_upload_of_the_container_itself_adds_no_record() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let first = put(&store, "first", 600).await;
        let itself = rig.staging.files("")[&staged(&first)].repeat(400);
        let body = stream_of(itself).chain(stream::pending()).boxed();
        tokio::spawn(async move { store.put(body, named("itself")).await });
        settle().await;
        let store = rig.restart().await;
        assert_eq!(names(&store).await, ["first"]);
        store.preserve().await.unwrap();
        assert!(rig.staging_is_empty());
    });
}

#[test]
fn a_missing_index_beside_data_points_to_rebuild() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        put(&store, "a", 1).await;
        store.preserve().await.unwrap();
        for lost in [Rig { index: SimIndex::new(&rig.world), ..rig.clone() }, rig.elsewhere()] {
            assert_fails(lost.builder().open().await, ErrorKind::Refused, "dal rebuild");
            assert_fails(lost.builder().init().await, ErrorKind::Refused, "dal rebuild");
        }
    });
}

#[test]
fn blank_staging_is_not_written_to_while_the_index_expects_containers_in_it() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let preserved = put(&store, "preserved", 10).await;
        store.preserve().await.unwrap();
        let staged = put(&store, "staged", 10).await;
        let unmounted = Rig { staging: SimStaging::new(&rig.world), ..rig.clone() };
        let store = unmounted.open().await;
        assert_reads(&store, [&preserved]).await;
        assert_fails(read(&store, &staged).await, ErrorKind::Unreachable, "staging");
        assert_fails(store.put_bytes("x", named("x")).await, ErrorKind::Unreachable, "Mount it");
        assert_eq!(unmounted.staging.files("").len(), 0);
        assert_reads(&rig.open().await, [&staged]).await;
    });
}

#[test]
fn a_container_lost_from_staging_is_reported_until_its_objects_are_purged() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let lost = put(&store, "lost", 10).await;
        rig.staging.lose(&staged(&lost));
        let store = rig.open().await;
        let warnings = store.status().await.unwrap().warnings;
        assert!(warnings[0].starts_with(&format!("lost ({}) is lost", lost.id)));
        assert!(warnings[1].contains("missing from staging"));
        put(&store, "later", 10).await;
        assert_fails(store.preserve().await, ErrorKind::Corrupt, "missing from staging");
        assert!(
            rig.rebuild(RebuildOptions::default()).await.1[0]
                .contains("neither in staging nor on a tier")
        );
        let store = rig.open().await;
        purge(&store, &lost).await.unwrap();
        store.preserve().await.unwrap();
        assert_eq!(names(&store).await, ["later"]);
    });
}
