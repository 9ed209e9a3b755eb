//! What a repair does where no copy is whole, and accepting what stays lost.

use dal_core::backend::stream_of;
use dal_core::uuid::Uuid;
use dal_core::{Accepted, AuditOptions, ErrorKind, Health, Object, Observer, Result, Role, Store};

use crate::health::{healths, rot_everywhere, three, tiers};
use crate::rig::*;
use crate::sim::{Presence, SimIndex};

async fn accept(store: &Store, id: impl Into<Uuid>) -> Result<Accepted> {
    store.acting_as("the keeper").accept_loss(&[id.into()], "a flood", &Observer::default()).await
}

async fn supply(store: &Store, object: &Object) {
    store.supply_original(stream_of(content_of(object)), object.size, object.sha256).await.unwrap();
}

async fn passes(store: &Store) -> bool {
    let found = store.audit(AuditOptions::all(), &Observer::default()).await.unwrap();
    found.damaged + found.incomplete == 0
}

#[test]
fn intact_objects_reach_a_new_tier_whichever_part_of_their_container_has_rotted() {
    simulate(async {
        for parts in [
            &["This folder came"][..],
            &["\"kind\":\"origin\""],
            &["Payload-Oxum", "\"kind\":\"check\""],
        ] {
            let mut rig = Rig::new(1);
            rig.tiers.truncate(1);
            let store = rig.init().await;
            let object = put(&store, "a", 900).await;
            store.verify(object.id, &Observer::default()).await.unwrap();
            store.preserve().await.unwrap();
            for part in parts {
                let copy = rig.vault.copy(object.container).unwrap();
                rig.vault.flip(
                    object.container,
                    memchr::memmem::find(&copy, part.as_bytes()).unwrap() as u64,
                );
            }
            rig.add_tier("new", Role::Preservation);
            let store = rig.open().await;
            store.add_tier(&"new".parse().unwrap()).await.unwrap();
            assert_eq!(results(&repair(&store).await), ["new ok", "vault ok"]);
            assert_eq!(drill(&store).await, [""; 0]);
            store.retire_tier(&"vault".parse().unwrap()).await.unwrap();
            assert_reads(&store, [&object]).await;
        }
    });
}

#[test]
fn a_lost_object_is_healed_from_a_twin_from_what_lies_aside_or_from_an_original() {
    simulate(async {
        for (source, size) in
            ["twin", "aside", "original"].into_iter().flat_map(|way| [(way, 900), (way, 2 * BLOCK)])
        {
            let (rig, store, objects) = three(size).await;
            let (b, good) = (&objects[1], rig.vault.copy(objects[1].container).unwrap());
            rot_everywhere(&rig, b);
            audit(&store, AuditOptions::all()).await;
            repair(&store).await;
            assert_eq!(healths(&store, &objects).await, ["safe", "lost", "safe"]);
            match source {
                "twin" => _ = store.put_bytes(content_of(b), named("again")).await.unwrap(),
                "original" => supply(&store, b).await,
                _ => rig.staging.plant("aside/stretch", good[1024..].to_vec()),
            }
            assert_eq!(results(&repair(&store).await), ["display ok", "second ok", "vault ok"]);
            assert_eq!(healths(&store, &objects).await, ["safe"; 3], "{source}");
            assert_reads(&store, &objects).await;
            assert!(passes(&store).await && rig.staging.files("originals").is_empty());
            assert_eq!(rig.vault.copy(b.container), None);
        }
    });
}

#[test]
fn an_old_copy_that_has_a_lost_object_intact_outlasts_the_acceptance_and_heals_it() {
    simulate(async {
        let (rig, store, objects) = three(900).await;
        let (b, backup) = (&objects[1], rig.vault.copy(objects[1].container).unwrap());
        rot_everywhere(&rig, b);
        audit(&store, AuditOptions::all()).await;
        accept(&store, b.id).await.unwrap();
        rig.vault.plant(&rig.vault.key_of(b.container), backup);
        store.preserve().await.unwrap();
        assert!(rig.vault.copy(b.container).is_some());
        repair(&store).await;
        assert_eq!(healths(&store, &objects).await, ["safe"; 3]);
        assert_eq!(rig.vault.copy(b.container), None);
    });
}

#[test]
fn an_accepted_loss_keeps_its_record_and_every_damaged_version_until_it_is_healed_or_purged() {
    simulate(async {
        for is_healed in [true, false] {
            let (rig, store, objects) = three(900).await;
            let b = &objects[1];
            let mut versions = Vec::new();
            for (tier, at) in tiers(&rig).zip([1, 2, 3]) {
                tier.flip(b.container, b.offset + at);
                versions.push(tier.copy(b.container).unwrap()[b.offset as usize..][..900].to_vec());
            }
            assert_fails(accept(&store, b.id).await, ErrorKind::Refused, "is not lost");
            assert!(!passes(&store).await);
            assert_eq!(accept(&store, b.id).await.unwrap().objects, 1);
            assert!(passes(&store).await);
            assert!(versions.iter().all(|version| !rig.traces(version).is_empty()));
            assert_fails(read(&store, b).await, ErrorKind::Corrupt, "the keeper accepted that");

            let rig = Rig { index: SimIndex::new(&rig.world), ..rig };
            assert_eq!(rig.rebuild(Default::default()).await.1, [""; 0]);
            let store = rig.open().await;
            let info = store.stat(b.id).await.unwrap();
            assert_eq!(
                (&info.object.name, info.object.sha256, info.health),
                (&b.name, b.sha256, Health::Lost)
            );
            assert_eq!(info.accepted.unwrap().reason, "a flood");
            assert!(passes(&store).await);

            if is_healed {
                supply(&store, b).await;
                repair(&store).await;
                assert_reads(&store, [b]).await;
                assert!(
                    store.log(b.id).await.unwrap().iter().any(|event| event.kind == "accept-loss")
                );
            } else {
                purge(&store, b).await.unwrap();
            }
            assert!(versions.iter().all(|version| rig.traces(version).is_empty()));
        }
    });
}

#[test]
fn a_container_of_checks_alone_that_is_lost_everywhere_is_given_up_only_by_a_person() {
    simulate(async {
        let (rig, store, objects) = three(900).await;
        audit(&store, AuditOptions::all()).await;
        store.preserve().await.unwrap();
        let lost = containers(&store).await.pop().unwrap();
        put(&store, "later", 10).await;
        store.preserve().await.unwrap();
        assert_eq!(lost.objects, 0);
        tiers(&rig).for_each(|tier| tier.lose(&tier.key_of(lost.id)));

        let findings = repair(&store).await;
        assert!(
            findings[0].detail.as_ref().unwrap().contains(&format!("--accept-loss {}", lost.id))
        );
        rig.display.set(Presence::Down);
        assert_fails(accept(&store, lost.id).await, ErrorKind::Unreachable, "display");
        rig.display.set(Presence::There);
        assert_fails(accept(&store, objects[0].container).await, ErrorKind::Refused, "is not lost");
        assert_eq!(accept(&store, lost.id).await.unwrap().containers, 1);
        assert!(passes(&store).await);
        assert_eq!(drill(&store).await, [""; 0]);
    });
}

#[test]
fn accepting_a_container_closes_its_gap_also_in_an_index_that_never_read_it() {
    simulate(async {
        let (rig, store, objects) = three(900).await;
        put(&store, "later", 10).await;
        store.preserve().await.unwrap();
        let lost = objects[0].container;
        tiers(&rig).for_each(|tier| tier.lose(&tier.key_of(lost)));
        let rig = Rig { index: SimIndex::new(&rig.world), ..rig };
        assert!(
            rig.rebuild(Default::default()).await.1[0].contains(&format!("--accept-loss {lost}"))
        );
        let store = rig.open().await;
        assert_fails(
            accept(&store, Uuid::nil()).await,
            ErrorKind::NotFound,
            "no object or container",
        );
        accept(&store, lost).await.unwrap();
        assert_eq!(drill(&store).await, [""; 0]);
    });
}

#[test]
fn the_objects_of_a_staged_file_that_is_gone_are_healed_or_given_up_one_by_one() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let objects = [put(&store, "a", 900).await, put(&store, "b", 900).await];
        rig.staging.lose(&format!("containers/{}.tar", objects[0].container));
        let store = rig.open().await;
        assert_eq!(healths(&store, &objects).await, ["lost", "lost"]);
        supply(&store, &objects[0]).await;
        repair(&store).await;
        assert_eq!(healths(&store, &objects).await, ["safe", "lost"]);
        assert!(!passes(&store).await);
        accept(&store, objects[1].id).await.unwrap();
        store.preserve().await.unwrap();
        assert!(rig.staging_is_empty() && passes(&store).await);
    });
}

#[test]
fn an_original_with_other_bytes_than_stated_is_refused_and_leaves_nothing() {
    simulate(async {
        let (rig, store, [a, ..]) = three(900).await;
        let supplied = store.supply_original(stream_of(vec![0; 900]), 900, a.sha256).await;
        assert_fails(supplied, ErrorKind::Invalid, "not what was stated");
        assert!(rig.staging_is_empty());
    });
}
