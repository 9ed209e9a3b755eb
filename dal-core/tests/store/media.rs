//! Moving to new media: adding, replacing and retiring tiers.

use dal_core::{AuditOptions, ErrorKind, RebuildOptions, Role, TierName};

use crate::rig::*;
use crate::sim::{Presence, SimStaging, SimTier};

fn name(text: &str) -> TierName {
    text.parse().unwrap()
}

#[test]
fn a_store_moves_to_a_new_tier_and_the_old_one_goes_only_when_that_is_full() {
    simulate(async {
        let (mut rig, store) = Rig::started().await;
        let object = put(&store, "a", 1000).await;
        store.preserve().await.unwrap();
        assert_fails(
            store.retire_tier(&name("vault")).await,
            ErrorKind::Refused,
            "add another first",
        );

        let new = rig.add_tier("new", Role::Preservation);
        let store = rig.init().await;
        assert!(
            new.files().is_empty()
                && store.status().await.unwrap().warnings[0].contains("dal tier add new")
        );
        store.add_tier(&name("new")).await.unwrap();
        assert_fails(store.add_tier(&name("new")).await, ErrorKind::Refused, "in use already");
        assert_fails(store.retire_tier(&name("vault")).await, ErrorKind::Refused, "dal repair");
        assert_eq!(results(&repair(&store).await), ["new ok"]);
        new.set(Presence::Unmounted);
        assert_fails(store.retire_tier(&name("vault")).await, ErrorKind::Refused, "within reach");
        new.set(Presence::There);

        let before = rig.vault.files();
        store.retire_tier(&name("vault")).await.unwrap();
        assert_eq!(results(&audit(&store, AuditOptions::all()).await), ["display ok", "new ok"]);
        store.preserve().await.unwrap();
        assert!(rig.vault.files() == before);
        assert_reads(&store, [&object]).await;
    });
}

#[test]
fn a_blank_medium_counts_only_once_it_is_accepted_and_filled() {
    simulate(async {
        let (mut rig, store) = Rig::started().await;
        let object = put(&store, "a", 1000).await;
        store.preserve().await.unwrap();
        assert_fails(
            store.replace_tier(&name("vault")).await,
            ErrorKind::Refused,
            "still has its own medium",
        );

        let blank = SimTier::new(&rig.world);
        rig.tiers[0].2 = blank.clone();
        let store = rig.restart().await;
        assert_eq!(store.repair(&watch().0).await.unwrap().incomplete, 1);
        assert!(blank.files().is_empty());
        store.replace_tier(&name("vault")).await.unwrap();
        assert_eq!(store.stat(object.id).await.unwrap().copies.len(), 1);
        assert_eq!(results(&repair(&store).await), ["vault ok"]);
        assert_eq!(blank.copy(object.container), rig.display.copy(object.container));

        rig.tiers[0].2 = rig.vault.clone();
        assert!(
            rig.restart().await.status().await.unwrap().warnings[0]
                .contains("another medium than before")
        );
    });
}

#[test]
fn another_stores_medium_is_never_taken() {
    simulate(async {
        let ((mut rig, store), other) = (Rig::started().await, Rig::new(2));
        put(&store, "a", 10).await;
        other.init().await;
        rig.tiers.push(("theirs", Role::Display, other.vault.clone()));
        assert_fails(
            rig.restart().await.add_tier(&name("theirs")).await,
            ErrorKind::Refused,
            "another store",
        );
    });
}

#[test]
fn an_empty_store_takes_a_changed_configuration_at_init() {
    simulate(async {
        let (mut rig, _) = Rig::started().await;
        rig.tiers.clear();
        rig.add_tier("only", Role::Preservation);
        let status = rig.init().await.status().await.unwrap();
        assert_eq!(
            (status.tiers.len(), status.tiers[0].reachable, status.warnings),
            (1, true, vec![])
        );
    });
}

#[test]
fn no_tier_goes_while_another_is_unfilled_and_dead_ones_do_not_hold_each_other() {
    simulate(async {
        let mut rig = Rig::new(1);
        let dying = ["second", "third"].map(|name| rig.add_tier(name, Role::Preservation));
        let store = rig.init().await;
        put(&store, "a", 1000).await;
        store.preserve().await.unwrap();
        rig.add_tier("new", Role::Preservation);
        let store = rig.restart().await;
        store.add_tier(&name("new")).await.unwrap();
        assert_fails(store.retire_tier(&name("vault")).await, ErrorKind::Refused, "2 of 3");

        repair(&store).await;
        dying.iter().for_each(|tier| tier.set(Presence::Unmounted));
        for dead in ["second", "third"] {
            store.retire_tier(&name(dead)).await.unwrap();
        }
    });
}

/// As `cp -a` or rsync would.
fn seed(from: &SimTier, to: &SimTier) {
    from.files().into_iter().for_each(|(key, bytes)| to.plant(&key, bytes));
}

#[test]
fn a_tier_that_was_seeded_from_another_counts_by_itself_and_its_copies_are_used() {
    for way in ["add", "replace", "rebuild"] {
        simulate(async {
            let (mut rig, store) = Rig::started().await;
            let secret = put(&store, "secret", 1000).await;
            store.preserve().await.unwrap();
            let rotten = put(&store, "rotten", 1000).await;
            store.preserve().await.unwrap();
            let seeded = match way {
                "replace" => rig.display.clone(),
                _ => rig.add_tier("new", Role::Preservation),
            };
            seed(&rig.vault, &seeded);
            seeded.flip(rotten.container, rotten.offset);
            let mut store = rig.restart().await;
            match way {
                "add" => store.add_tier(&name("new")).await.unwrap(),
                "replace" => store.replace_tier(&name("display")).await.unwrap(),
                _ => {
                    rig.rebuild(Default::default()).await;
                    store = rig.open().await;
                }
            }
            let audited = audit(&store, AuditOptions::all()).await;
            assert_eq!(audited.len(), 2 * rig.tiers.len(), "{way}");
            assert_eq!(repair(&store).await.len(), 1, "only the rotten copy is written");
            assert_eq!(purge(&store, &secret).await.unwrap(), 0);
            assert_eq!(rig.traces(content_of(&secret)), [""; 0]);
            assert_eq!(seeded.copy(rotten.container), rig.vault.copy(rotten.container));
        });
    }
}

#[test]
fn one_medium_under_two_names_still_counts_once() {
    simulate(async {
        let (mut rig, store) = Rig::started().await;
        let object = put(&store, "a", 1000).await;
        rig.tiers.push(("again", Role::Preservation, rig.vault.clone()));
        let store = rig.restart().await;
        store.add_tier(&name("again")).await.unwrap();
        store.preserve().await.unwrap();
        assert_eq!(store.stat(object.id).await.unwrap().copies.len(), 2);
        assert!(store.status().await.unwrap().warnings[0].contains("count once"));
    });
}

#[test]
fn a_marker_is_healed_whichever_of_its_bytes_rots() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        put(&store, "a", 1000).await;
        store.preserve().await.unwrap();
        let sound = rig.vault.files()["dal-tier.json"].clone();
        for at in 0..sound.len() {
            let mut rotten = sound.clone();
            rotten[at] ^= 2;
            rig.vault.lose("markers/1.json");
            rig.vault.plant("dal-tier.json", rotten);
            assert_eq!(repair(&store).await.len(), 0, "byte {at}");
            let status = store.status().await.unwrap();
            assert_eq!((status.read_only, status.warnings), (false, vec![]), "byte {at}");
        }
    });
}

#[test]
fn the_last_tier_comes_back_without_a_sound_marker() {
    let stranger = r#"{"format":1,"store":"00000000-0000-7000-8000-000000000000",
        "tier":"00000000-0000-7000-8000-000000000001","epoch":1}"#;
    for marker in [None, Some(""), Some(stranger)] {
        simulate(async {
            let (rig, store) = Rig::started().await;
            let object = put(&store, "a", 1000).await;
            store.preserve().await.unwrap();
            rig.vault.lose("dal-tier.json");
            marker.inspect(|text| rig.vault.plant("dal-tier.json", text.as_bytes().into()));
            let site = rig.elsewhere();
            assert_eq!(site.rebuild(RebuildOptions::take_over()).await.0.problems, 0);
            let store = site.open().await;
            assert_reads(&store, [&object]).await;
            put(&store, "b", 10).await;
            assert_eq!(store.preserve().await.unwrap().objects, 1);
        });
    }
}

#[test]
fn a_take_over_holds_where_the_first_marker_cannot_be_overwritten() {
    simulate(async {
        let (rig, old) = Rig::started().await;
        put(&old, "a", 10).await;
        let first = rig.vault.files()["dal-tier.json"].clone();
        rig.elsewhere().rebuild(RebuildOptions::take_over()).await;
        rig.vault.plant("dal-tier.json", first);
        assert_fails(old.preserve().await, ErrorKind::Refused, "taken over");
    });
}

#[test]
fn a_bare_mount_point_in_the_place_of_staging_takes_no_puts() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let object = put(&store, "a", 10).await;
        store.preserve().await.unwrap();
        let bare = Rig { staging: SimStaging::new(&rig.world), ..rig.clone() };
        let store = bare.restart().await;
        assert_fails(store.put_bytes("x", named("x")).await, ErrorKind::Unreachable, "Mount it");
        assert_reads(&store, [&object]).await;
        assert!(store.status().await.unwrap().warnings[0].contains("staging is blank"));
        assert!(bare.staging.files("").is_empty());

        bare.rebuild(RebuildOptions::default()).await;
        put(&bare.open().await, "b", 10).await;
    });
}
