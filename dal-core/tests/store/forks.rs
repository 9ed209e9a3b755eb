//! Two histories of one store: restored folders, clones, old indexes and old tiers.

use dal_core::{AuditOptions, ErrorKind, Object, Packing, Store};

use crate::rig::*;
use crate::sim::{Presence, SimIndex};

/// Does what the manual says, and demands that the store is then in order with just these objects.
async fn assert_merges(rig: &Rig, objects: &[&Object]) -> Store {
    rig.kill();
    rig.rebuild(Default::default()).await;
    let store = rig.open().await;
    assert_reads(&store, objects.iter().copied()).await;
    store.preserve().await.unwrap();
    assert!(rig.staging_is_empty(), "{:?}", rig.staging.files("").keys());
    assert_eq!(store.status().await.unwrap().warnings, [""; 0]);
    let findings = audit(&store, AuditOptions::all()).await;
    assert!(findings.iter().all(|finding| finding.detail.is_none()), "{findings:?}");
    assert_eq!(drill(&store).await, [""; 0]);
    for object in objects {
        assert_eq!(rig.traces(content_of(object)).len(), 2, "the copies of {}", object.name);
    }
    let alone = rig.elsewhere();
    assert_eq!(alone.rebuild(Default::default()).await.0.objects, objects.len() as u64);
    assert_reads(&alone.open().await, objects.iter().copied()).await;
    store
}

/// A store with two objects in an open container, and a snapshot of it.
async fn parted(packing: Packing) -> (Rig, Store, Rig, [Object; 2]) {
    let mut rig = Rig::new(1);
    rig.settings.packing = packing;
    let store = rig.init().await;
    let shared = [put(&store, "one", 900).await, put(&store, "two", 900).await];
    let snapshot = rig.snapshot();
    (rig, store, snapshot, shared)
}

#[test]
fn a_put_on_a_restored_folder_survives_whatever_became_of_its_container() {
    for packing in [Packing::Direct, Packing::Deferred] {
        for purges in [false, true] {
            simulate(async {
                let (rig, store, restored, [one, two]) = parted(packing).await;
                let theirs = put(&store, "theirs", 900).await;
                store.preserve().await.unwrap();
                if purges {
                    purge(&store, &two).await.unwrap();
                }
                let sound = rig.vault.files();

                let store = restored.open().await;
                let ours = put(&store, "ours", 900).await;
                assert_eq!(ours.container, one.container);
                assert!(store.status().await.unwrap().index_behind);
                assert_fails(store.preserve().await, ErrorKind::Refused, "dal rebuild");
                let kept = [&one, &theirs, &ours, &two];
                let store = assert_merges(&restored, &kept[..if purges { 3 } else { 4 }]).await;
                if purges {
                    assert_fails(read(&store, &two).await, ErrorKind::Purged, "a court order");
                    assert_eq!(restored.traces(content_of(&two)), [""; 0]);
                }
                for (key, bytes) in rig.vault.files() {
                    assert!(sound.get(&key).is_none_or(|before| *before == bytes), "{key} changed");
                }
            });
        }
    }
}

#[test]
fn a_container_that_both_have_sealed_is_never_written_over() {
    simulate(async {
        let (rig, store, clone, [one, two]) = parted(Packing::Direct).await;
        let other = clone.open().await;
        let (theirs, ours) = (put(&store, "theirs", 900).await, put(&other, "ours", 900).await);
        // Each reaches one tier, and not the other.
        for (store, away) in [(&store, &rig.display), (&other, &rig.vault)] {
            away.set(Presence::Down);
            store.preserve().await.unwrap_err();
            away.set(Presence::There);
        }
        let before = [rig.vault.copy(one.container), rig.display.copy(one.container)];
        assert_ne!(before[0], before[1]);
        for store in [&store, &other] {
            assert_fails(store.preserve().await, ErrorKind::Refused, "another container");
            assert_fails(store.repair(&watch().0).await, ErrorKind::Refused, "dal rebuild");
        }
        assert!(before == [rig.vault.copy(one.container), rig.display.copy(one.container)]);
        assert_merges(&clone, &[&one, &two, &theirs, &ours]).await;
        assert_merges(&rig, &[&one, &two, &theirs, &ours]).await;
    });
}

#[test]
fn what_the_other_history_sealed_outlasts_a_rewrite_of_the_same_id() {
    simulate(async {
        let (rig, store, clone, [one, two]) = parted(Packing::Direct).await;
        let other = clone.open().await;
        rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::Down));
        purge(&other, &two).await.unwrap();
        rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::There));
        let theirs = put(&store, "theirs", 900).await;
        store.preserve().await.unwrap();

        let (observer, seen) = watch();
        other.preserve_with(Default::default(), &observer).await.unwrap();
        assert!(seen.warnings()[0].contains("dal rebuild"));
        assert_eq!(rig.traces(content_of(&theirs)).len(), 2);
        assert_merges(&clone, &[&one, &theirs]).await;
        assert_eq!(rig.traces(content_of(&two)), [""; 0]);
    });
}

#[test]
fn a_purge_before_the_merge_is_finished_reaches_both_histories_containers() {
    simulate(async {
        let (rig, store, clone, [one, two]) = parted(Packing::Deferred).await;
        let other = clone.open().await;
        let (theirs, ours) = (put(&store, "theirs", 900).await, put(&other, "ours", 900).await);
        store.preserve().await.unwrap();
        rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::Down));
        other.preserve().await.unwrap_err();
        rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::There));

        clone.rebuild(Default::default()).await;
        assert_eq!(purge(&clone.open().await, &two).await.unwrap(), 0);
        assert_eq!(clone.traces(content_of(&two)), [""; 0]);
        assert_merges(&clone, &[&one, &theirs, &ours]).await;
    });
}

#[test]
fn a_commit_in_one_history_outranks_a_rollback_in_the_other() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let tx = store.begin().await.unwrap().id;
        let object = put_in(&store, tx, "contested", 900).await;
        let restored = rig.snapshot();
        store.commit(tx).await.and(store.preserve().await).unwrap();
        restored.open().await.rollback(tx).await.unwrap();
        assert_merges(&restored, &[&object]).await;
    });
}

#[test]
fn staging_that_is_restored_under_a_newer_index_keeps_its_file_until_it_is_merged() {
    simulate(async {
        let (rig, store, clone, [one, two]) = parted(Packing::Direct).await;
        let ours = put(&clone.open().await, "ours", 900).await;
        store.preserve().await.unwrap();
        let mixed = Rig { staging: clone.staging.clone(), ..rig.clone() };
        let store = mixed.open().await;
        assert_fails(store.preserve().await, ErrorKind::Refused, "records that the index lacks");
        assert_fails(purge(&store, &two).await, ErrorKind::Refused, "records that the index lacks");
        assert_merges(&mixed, &[&one, &two, &ours]).await;
    });
}

#[test]
fn an_object_whose_only_file_was_written_over_is_named_as_lost() {
    simulate(async {
        let (_, store, clone, _) = parted(Packing::Direct).await;
        let blank = clone.staging.snapshot();
        let ours = put(&clone.open().await, "ours", 900).await;
        store.preserve().await.unwrap();
        let (found, warnings) = Rig { staging: blank, ..clone }.rebuild(Default::default()).await;
        assert_eq!(found.problems, 1, "{warnings:?}");
        assert!(warnings.contains(&format!("object {} is lost: ours", ours.id)), "{warnings:?}");
    });
}

#[test]
fn an_old_index_is_noticed_with_every_tier_away_and_its_puts_are_kept() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let first = put(&store, "first", 900).await;
        store.preserve().await.unwrap();
        let old = Rig { index: rig.index.snapshot(), ..rig.clone() };
        let second = put(&store, "second", 900).await;
        store.preserve().await.unwrap();

        rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::Down));
        let store = old.open().await;
        assert!(store.is_behind().await.unwrap());
        let third = put(&store, "third", 900).await;
        rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::There));
        assert_merges(&old, &[&first, &second, &third]).await;
    });
}

#[test]
fn an_old_tier_brings_back_no_purged_object_and_is_filled_again() {
    for keeps_the_index in [true, false] {
        simulate(async {
            let (mut rig, store, _, [one, two]) = parted(Packing::Direct).await;
            store.preserve().await.unwrap();
            let backup = rig.vault.snapshot();
            purge(&store, &two).await.unwrap();
            rig.vault.restore(&backup);
            if !keeps_the_index {
                rig.index = SimIndex::new(&rig.world);
            }
            rig.rebuild(Default::default()).await;
            repair(&rig.open().await).await;
            assert_eq!(rig.traces(content_of(&two)), [""; 0]);
            assert_merges(&rig, &[&one]).await;
        });
    }
}

#[test]
fn a_merge_with_no_room_keeps_the_file_and_says_so() {
    simulate(async {
        let (_, store, restored, [one, two]) = parted(Packing::Direct).await;
        store.preserve().await.unwrap();
        let ours = put(&restored.open().await, "ours", 50_000).await;
        restored.staging.limit_to(Some(90_000));
        let (found, warnings) = restored.rebuild(Default::default()).await;
        assert!(found.problems > 0 && warnings[0].contains("could not be merged"), "{warnings:?}");
        restored.open().await.preserve().await.unwrap_err();
        restored.staging.limit_to(None);
        assert_merges(&restored, &[&one, &two, &ours]).await;
    });
}

#[test]
fn an_index_of_another_history_harms_no_sealed_file_wherever_it_puts_its_end() {
    for size in (0..12_000).step_by(512) {
        simulate(async {
            let (rig, store, clone, [one, two]) = parted(Packing::Direct).await;
            let theirs = put(&clone.open().await, "theirs", size).await;
            let ours = put(&store, "ours", 900).await;
            rig.display.set(Presence::Down);
            store.preserve().await.unwrap_err();
            rig.display.set(Presence::There);

            let mixed = Rig { index: clone.index.snapshot(), ..rig.clone() };
            let later = match mixed.builder().open().await {
                Ok(store) => Some(put(&store, "later", 900).await),
                Err(_) => None,
            };
            for rig in [&clone, &mixed] {
                rig.rebuild(Default::default()).await;
                let store = rig.open().await;
                store.preserve().await.unwrap();
                assert_reads(&store, [&one, &two, &ours, &theirs]).await;
            }
            assert_reads(&mixed.open().await, &later).await;
        });
    }
}

#[test]
fn a_transaction_whose_objects_were_restored_away_cannot_be_committed() {
    for has_the_container in [false, true] {
        simulate(async {
            let (rig, store) = Rig::started().await;
            let blank = rig.staging.snapshot();
            let tx = store.begin().await.unwrap().id;
            let staging = if has_the_container { rig.staging.snapshot() } else { blank };
            put_in(&store, tx, "gone", 900).await;
            let store = Rig { staging, ..rig }.open().await;
            assert_fails(store.commit(tx).await, ErrorKind::Corrupt, "missing from staging");
            store.rollback(tx).await.unwrap();
        });
    }
}

#[test]
fn a_transaction_that_expires_out_of_the_tiers_sight_keeps_its_bytes() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let tx = store.begin().await.unwrap().id;
        let object = put_in(&store, tx, "committed elsewhere", 900).await;
        store.preserve().await.unwrap();
        let restored = rig.snapshot();
        // The purge takes the commit to the tiers, and leaves the object in staging.
        let secret = put(&store, "secret", 900).await;
        store.commit(tx).await.and(purge(&store, &secret).await).unwrap();

        rig.world.pass_hours(1000);
        rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::Down));
        restored.open().await.preserve().await.unwrap_err();
        rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::There));
        assert_merges(&restored, &[&object]).await;
    });
}

#[test]
fn rewriting_a_tiers_copy_proves_nothing_of_its_namesake_in_staging() {
    simulate(async {
        let (rig, store, clone, [one, two]) = parted(Packing::Direct).await;
        let ours = put(&clone.open().await, "ours", 900).await;
        store.preserve().await.unwrap();
        // A purge whose successor is lost leaves the container to be rewritten again.
        let backups = [rig.vault.snapshot(), rig.display.snapshot()];
        purge(&store, &two).await.unwrap();
        rig.tiers.iter().zip(&backups).for_each(|((.., tier), backup)| tier.restore(backup));
        rig.rebuild(Default::default()).await;

        let mixed = Rig { staging: clone.staging.clone(), ..rig.clone() };
        let preserved = mixed.open().await.preserve().await;
        assert_fails(preserved, ErrorKind::Refused, "records that the index lacks");
        mixed.rebuild(Default::default()).await;
        assert_reads(&mixed.open().await, [&one, &ours]).await;
    });
}
