//! Rebuild: from one tier, past damage, and who may write afterwards.

use dal_core::{AuditOptions, CopyState, ErrorKind, RebuildOptions, TxState};

use crate::rig::*;
use crate::sim::{Presence, SimIndex};

#[test]
fn one_tier_brings_back_objects_tombstones_and_history_from_tails_alone() {
    for cold in [false, true] {
        simulate(async {
            let rig = Rig::new(1);
            let store = rig.init().await;
            cold.then(|| rig.vault.make_cold());
            let (kept, purged) =
                (put(&store, "kept", 3 * BLOCK).await, put(&store, "purged", 100).await);
            store.preserve().await.unwrap();
            purge(&store.acting_as("the registrar"), &purged).await.unwrap();
            store.acting_as("the auditor").verify(kept.id, &watch().0).await.unwrap();
            store.preserve().await.unwrap();

            let clone = rig.elsewhere();
            rig.vault.take_bytes_read();
            let (found, warnings) = clone.rebuild(RebuildOptions::default()).await;
            assert_eq!((found.objects, found.problems, warnings), (1, 0, vec![]));
            assert!(rig.vault.take_bytes_read() < 50_000 && rig.vault.restores() == 0);

            let rebuilt = clone.open().await;
            assert_eq!(listing(&rebuilt).await, listing(&store).await);
            assert_fails(read(&rebuilt, &purged).await, ErrorKind::Purged, "by the registrar");
            assert_eq!(
                rebuilt
                    .log(kept.id)
                    .await
                    .unwrap()
                    .iter()
                    .filter(|event| event.who == "the auditor")
                    .count(),
                2
            );
            let copies = rebuilt.stat(kept.id).await.unwrap().copies;
            assert_eq!((copies.len(), copies[0].state), (1, CopyState::Ok));
        });
    }
}

#[test]
fn a_clone_is_read_only_until_it_takes_over_which_stops_the_old_writer() {
    simulate(async {
        let (rig, old) = Rig::started().await;
        let object = put(&old, "a", 10).await;
        old.preserve().await.unwrap();
        let clone = rig.elsewhere();
        assert!(clone.rebuild(RebuildOptions::default()).await.0.read_only);
        let new = clone.open().await;
        assert_reads(&new, [&object]).await;
        assert_eq!(results(&audit(&new, AuditOptions::all()).await), ["vault ok"]);
        assert_fails(new.put_bytes("x", named("x")).await, ErrorKind::Refused, "--take-over");
        assert_fails(new.repair(&watch().0).await, ErrorKind::Refused, "--take-over");

        put(&old, "unpreserved", 10).await;
        assert!(!clone.rebuild(RebuildOptions::take_over()).await.0.read_only);
        let before = rig.vault.files();
        assert_fails(old.preserve().await, ErrorKind::Refused, "taken over");
        assert_fails(
            rig.open().await.put_bytes("x", named("x")).await,
            ErrorKind::Refused,
            "taken over",
        );
        assert!(rig.rebuild(RebuildOptions::default()).await.0.read_only);
        assert!(rig.vault.files() == before);
        let new = clone.open().await;
        put(&new, "b", 10).await;
        assert_eq!(new.preserve().await.unwrap().objects, 1);
    });
}

#[test]
fn a_container_of_ours_stays_one_object_when_its_header_and_the_tail_are_damaged() {
    for padding in [0, 2 * BLOCK] {
        simulate(async {
            let (rig, store) = Rig::started().await;
            let inner = put(&store, "inner", 600 + padding).await;
            let itself = rig.staging.files("containers").into_values().next().unwrap();
            let prefix = store.put_bytes(itself, named("its own beginning")).await.unwrap();
            store.preserve().await.unwrap();
            let sealed = rig.vault.copy(inner.container).unwrap();
            let outer = store.put_bytes(sealed.clone(), named("a container")).await.unwrap();
            let after = put(&store, "after", 600).await;
            store.preserve().await.unwrap();
            for object in [&prefix, &outer] {
                rig.vault.tamper(object.container, |bytes| {
                    bytes[object.offset as usize - 512..][..512].fill(0);
                    bytes.truncate(bytes.len() - 2048);
                });
            }

            let clone = rig.elsewhere();
            let (found, warnings) = clone.rebuild(RebuildOptions::default()).await;
            assert!(found.problems > 0 && warnings[0].contains("no intact tail"), "{warnings:?}");
            let rebuilt = clone.open().await;
            assert_eq!(listing(&rebuilt).await, listing(&store).await);
            assert!(read(&rebuilt, &outer).await.unwrap() == sealed);
            assert_reads(&rebuilt, [&inner, &after]).await;
        });
    }
}

#[test]
fn a_gap_and_an_incomplete_transaction_are_reported() {
    simulate(async {
        let mut rig = Rig::new(1);
        rig.settings.max_size = 60 << 10;
        let store = rig.init().await;
        let tx = store.begin().await.unwrap().id;
        let mut objects = Vec::new();
        for name in ["a", "b", "c"] {
            objects.push(put_in(&store, tx, name, 35_000).await);
        }
        store.commit(tx).await.unwrap();
        store.preserve().await.unwrap();
        // Only a container that is sealed later can show the gap.
        put(&store, "later", 10).await;
        store.preserve().await.unwrap();
        rig.vault.lose(&rig.vault.key_of(objects[1].container));

        let clone = rig.elsewhere();
        let (found, warnings) = clone.rebuild(RebuildOptions::default()).await;
        assert_eq!(found.problems, 2, "{warnings:?}");
        assert!(warnings[0].contains(&format!("gap: container {}", objects[1].container)));
        assert!(warnings[1].contains(&format!("transaction {tx} is incomplete: 2 of its 3")));
        assert_eq!(names(&clone.open().await).await, ["a", "c", "later"]);
    });
}

#[test]
fn an_index_from_an_old_backup_stops_housekeeping_until_it_is_brought_up_to_date() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let tx = store.begin().await.unwrap().id;
        let objects = [put_in(&store, tx, "a", 10).await, put(&store, "b", 10).await];
        let restored = Rig { index: rig.index.snapshot(), ..rig.clone() };
        store.commit(tx).await.unwrap();
        let later = put(&store, "c", 10).await;
        store.preserve().await.unwrap();

        let stale = restored.restart().await;
        assert_fails(stale.preserve().await, ErrorKind::Refused, "dal rebuild");
        let (found, warnings) = restored.rebuild(RebuildOptions::default()).await;
        assert_eq!((found.read_only, warnings), (false, vec![]));
        let store = restored.open().await;
        assert_eq!(names(&store).await, ["a", "b", "c"]);
        assert_reads(&store, objects.iter().chain([&later])).await;
    });
}

#[test]
fn an_open_transaction_is_held_as_prepared_when_its_commit_may_be_out_of_sight() {
    simulate(async {
        let (mut rig, store) = Rig::started().await;
        let tx = store.begin().await.unwrap().id;
        put_in(&store, tx, "a", 10).await;
        rig.display.set(Presence::Down);
        for unreachable in [1, 0] {
            rig.index = SimIndex::new(&rig.world);
            assert_eq!(rig.rebuild(RebuildOptions::default()).await.0.unreachable, unreachable);
            rig.world.pass_hours(1000);
            assert_eq!(rig.open().await.transaction(tx).await.unwrap().state, TxState::Prepared);
            rig.display.set(Presence::There);
        }
    });
}

#[test]
fn a_lost_or_rotten_checksum_file_is_made_up_for_by_reading_the_copy() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let container = put(&store, "a", 10).await.container;
        store.preserve().await.unwrap();
        let (right, key) = (
            store.container(container).await.unwrap().sha256,
            rig.vault.key_of(container) + ".sha256",
        );
        let clone = rig.elsewhere();
        rig.vault.plant(&key, format!("{}  {container}.tar\n", "0".repeat(64)).into());
        clone.rebuild(RebuildOptions::take_over()).await;
        assert_eq!(
            results(&audit(&clone.open().await, AuditOptions::all()).await),
            ["vault corrupt"]
        );
        clone.rebuild(RebuildOptions::default()).await;
        assert_eq!(results(&repair(&clone.open().await).await), ["vault ok"]);

        let clone = rig.elsewhere();
        rig.vault.lose(&key);
        clone.rebuild(RebuildOptions::default()).await;
        assert_eq!(clone.open().await.container(container).await.unwrap().sha256, right);
    });
}

#[test]
fn the_drill_names_what_a_rebuild_would_lose_and_changes_nothing() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let container = put(&store, "a", 10).await.container;
        store.preserve().await.unwrap();
        put(&store, "staged", 10).await;
        assert_eq!(drill(&store).await, [""; 0]);
        rig.tiers.iter().for_each(|(_, _, tier)| tier.lose(&tier.key_of(container)));
        let [warning] = &drill(&store).await[..] else { panic!("one warning is expected") };
        assert!(
            warning.starts_with(&format!("container {container} would be lost, with 1 objects"))
        );
        assert_eq!(names(&store).await, ["a", "staged"]);
    });
}
