//! Preserve: when a copy counts, and when staging is freed.

use dal_core::{ContainerState, Digest, ErrorKind, Role};

use crate::rig::*;
use crate::sim::Presence;

#[test]
fn a_tier_that_is_away_keeps_staging_and_the_next_run_finishes() {
    for presence in [Presence::Unmounted, Presence::Down, Presence::ReadOnly] {
        simulate(async {
            let (rig, store) = Rig::started().await;
            let object = put(&store, "a", 1000).await;
            rig.display.set(presence);
            assert!(store.preserve().await.unwrap_err().to_string().contains("tier display"));
            let info = store.stat(object.id).await.unwrap();
            assert_eq!(
                (info.state, info.copies.len(), rig.staging_is_empty()),
                (ContainerState::Sealed, 1, false)
            );

            rig.display.set(Presence::There);
            rig.vault.take_bytes_read();
            assert_eq!(rig.restart().await.preserve().await.unwrap().containers, 1);
            assert!(rig.staging_is_empty() && rig.vault.take_bytes_read() < 1000);
            assert_eq!(rig.display.copy(object.container), rig.vault.copy(object.container));
        });
    }
}

#[test]
fn a_copy_that_reached_the_disk_wrong_does_not_count() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let object = put(&store, "a", 1000).await;
        rig.vault.miswrite_next(true);
        assert_fails(store.preserve().await, ErrorKind::Corrupt, "reading the copy back");
        assert!(
            !rig.staging_is_empty()
                && !rig.vault.files().keys().any(|key| key.ends_with(".sha256"))
        );
        store.preserve().await.unwrap();
        assert_eq!(
            rig.vault.copy(object.container).map(Digest::of),
            store.container(object.container).await.unwrap().sha256
        );
    });
}

#[test]
fn of_copies_that_are_read_back_together_only_the_wrong_one_fails() {
    for wrong in 0..3 {
        simulate(async {
            let mut rig = Rig::new(1);
            rig.add_tier("third", Role::Preservation);
            let store = rig.init().await;
            put(&store, "a", 1000).await;
            rig.tiers[wrong].2.miswrite_next(true);
            assert_fails(store.preserve().await, ErrorKind::Corrupt, "reading the copy back");
            for (at, (_, _, tier)) in rig.tiers.iter().enumerate() {
                let counts = tier.files().keys().any(|key| key.ends_with(".sha256"));
                assert_eq!(counts, at != wrong);
            }
        });
    }
}

#[test]
fn min_copies_frees_staging_early_and_a_later_run_fills_the_gap() {
    simulate(async {
        let mut rig = Rig::new(1);
        let offsite = rig.add_tier("offsite", Role::Preservation);
        rig.settings.min_copies = Some(2);
        let store = rig.init().await;
        let object = put(&store, "a", 1000).await;
        offsite.set(Presence::Down);
        assert_fails(store.preserve().await, ErrorKind::Unreachable, "tier offsite");

        offsite.set(Presence::There);
        rig.display.set(Presence::Down);
        store.preserve().await.unwrap();
        assert!(rig.staging_is_empty());
        rig.display.set(Presence::There);
        store.preserve().await.unwrap();
        assert_eq!(store.stat(object.id).await.unwrap().copies.len(), 3);
        assert!(rig.staging_is_empty());
    });
}

#[test]
fn two_names_for_one_medium_count_once() {
    simulate(async {
        let mut rig = Rig::new(1);
        rig.tiers.push(("again", Role::Preservation, rig.vault.clone()));
        rig.settings.min_copies = Some(2);
        let store = rig.init().await;
        put(&store, "a", 1000).await;
        assert_fails(store.preserve().await, ErrorKind::Refused, "too few preservation tiers");
        assert!(
            store
                .status()
                .await
                .unwrap()
                .warnings
                .iter()
                .any(|warning| warning.contains("count once"))
        );
    });
}

#[test]
fn a_tier_dropped_from_the_configuration_still_counts_until_it_is_retired() {
    simulate(async {
        let (mut rig, store) = Rig::started().await;
        put(&store, "a", 1000).await;
        rig.tiers.pop();
        let store = rig.restart().await;
        assert_fails(store.preserve().await, ErrorKind::Unreachable, "dal tier retire display");
        store.retire_tier(&"display".parse().unwrap()).await.unwrap();
        assert_eq!(store.preserve().await.unwrap().objects, 1);
    });
}

#[test]
fn a_sealed_container_that_rots_before_its_first_copy_is_rewritten() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let object = put(&store, "a", 1000).await;
        rig.tiers.iter().for_each(|(_, _, tier)| tier.set(Presence::Down));
        store.preserve().await.unwrap_err();
        rig.staging.tamper(&format!("containers/{}.tar", object.container), |bytes| {
            *bytes.last_mut().unwrap() = 1
        });
        rig.tiers.iter().for_each(|(_, _, tier)| tier.set(Presence::There));
        assert_eq!(store.preserve().await.unwrap().objects, 1);
        assert_eq!((rig.vault.copy(object.container), rig.vault.files().len()), (None, 3));
        assert_reads(&store, [&object]).await;
    });
}

#[test]
fn a_container_with_a_record_of_an_unknown_kind_is_sealed_with_it_and_never_rewritten() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let object = put(&store, "a", 10).await;
        store.verify(object.id, &watch().0).await.unwrap();
        rig.staging.tamper(&format!("containers/{}.tar", object.container), |bytes| {
            let find =
                |bytes: &[u8], text: &str| memchr::memmem::rfind(bytes, text.as_bytes()).unwrap();
            let (kind, start, last) = (
                find(bytes, "\"check\""),
                find(bytes, "{\"container\""),
                find(bytes, "{\"sha256\""),
            );
            bytes[kind..kind + 7].copy_from_slice(b"\"novel\"");
            let sha256 = Digest::of(&bytes[start..last]).to_string();
            bytes[last + 11..last + 75].copy_from_slice(sha256.as_bytes());
        });
        let store = rig.restart().await;
        store.preserve().await.unwrap();
        let copy = rig.vault.copy(object.container).unwrap();
        assert_eq!(
            memchr::memmem::find_iter(&copy, b"\"novel\"").count(),
            2,
            "in the journal and in the tail"
        );
        assert_fails(purge(&store, &object).await, ErrorKind::Refused, "newer DAL");
        assert_reads(&store, [&object]).await;
    });
}
