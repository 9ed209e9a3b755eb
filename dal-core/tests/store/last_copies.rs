//! Two faults in a row must not make the store delete the last good bytes of anything.

use dal_core::{AuditOptions, ContainerId, ErrorKind, Object, Packing, RebuildOptions, Store};

use crate::rig::*;
use crate::sim::{Presence, SimStaging};

fn staged(id: ContainerId) -> String {
    format!("containers/{id}.tar")
}

/// Flips a bit where `text` first stands in a container in staging.
fn rot(rig: &Rig, id: ContainerId, text: impl AsRef<[u8]>) {
    rig.staging.tamper(&staged(id), |bytes| {
        let at = memchr::memmem::find(bytes, text.as_ref()).unwrap();
        bytes[at] ^= 1;
    });
}

async fn two_preserved() -> (Rig, Store, Object, Object) {
    let (rig, store) = Rig::started().await;
    let (secret, kept) = (put(&store, "secret", 2000).await, put(&store, "kept", 2000).await);
    store.preserve().await.unwrap();
    (rig, store, secret, kept)
}

/// Leaves the successor in staging, and gives its id.
async fn purge_while_the_tiers_are_full(
    rig: &Rig,
    store: &Store,
    secret: &Object,
    kept: &Object,
) -> ContainerId {
    rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::ReadOnly));
    assert_eq!(purge(store, secret).await.unwrap(), 1);
    rig.tiers.iter().for_each(|(.., tier)| tier.set(Presence::There));
    located(store, kept).await.container
}

/// After a rebuild, the old container serves again, and the purge can be made again.
async fn assert_recovers(rig: &Rig, secret: &Object, kept: &Object) {
    rig.kill();
    let (_, warnings) = rig.rebuild(RebuildOptions::default()).await;
    assert!(warnings.iter().any(|warning| warning.contains("purge it again")), "{warnings:?}");
    let store = rig.open().await;
    assert_reads(&store, [kept]).await;
    assert_fails(read(&store, secret).await, ErrorKind::Purged, "a court order");
    assert_eq!(purge(&store, secret).await.unwrap(), 0);
    store.preserve().await.unwrap();
    assert_reads(&store, [kept]).await;
    assert_eq!(rig.traces(content_of(secret)), Vec::<String>::new());
    // The first successor is gone for good, and the drill goes on saying so.
    let problems = drill(&store).await;
    assert!(matches!(&problems[..], [only] if only.contains("there is a gap")), "{problems:?}");
}

#[test]
fn tiers_that_are_restored_from_before_a_purge_keep_their_old_copy() {
    simulate(async {
        let (rig, store, secret, kept) = two_preserved().await;
        let backups = [rig.vault.files(), rig.display.files()];
        purge(&store, &secret).await.unwrap();
        for (tier, backup) in [&rig.vault, &rig.display].into_iter().zip(backups) {
            tier.files().keys().for_each(|key| tier.lose(key));
            backup.into_iter().for_each(|(key, bytes)| tier.plant(&key, bytes));
        }
        store.preserve().await.unwrap();
        assert_eq!(rig.traces(content_of(&kept)).len(), 2);
        assert_recovers(&rig, &secret, &kept).await;
    });
}

#[test]
fn a_successor_that_is_lost_with_staging_gives_way_to_the_old_container() {
    simulate(async {
        let (rig, store, secret, kept) = two_preserved().await;
        rig.staging
            .lose(&staged(purge_while_the_tiers_are_full(&rig, &store, &secret, &kept).await));
        assert_recovers(&rig, &secret, &kept).await;
    });
}

#[test]
fn a_successor_that_rots_in_staging_is_healed_from_the_old_copies() {
    for in_its_tombstone in [false, true] {
        simulate(async {
            let (rig, store, secret, kept) = two_preserved().await;
            let successor = purge_while_the_tiers_are_full(&rig, &store, &secret, &kept).await;
            rot(
                &rig,
                successor,
                if in_its_tombstone { "a court order".into() } else { content_of(&kept) },
            );
            store.preserve().await.unwrap();
            assert_reads(&store, [&kept]).await;
            assert_eq!((rig.traces(content_of(&secret)), drill(&store).await), (vec![], vec![]));
        });
    }
}

#[test]
fn a_rebuild_without_staging_does_not_doom_what_staging_holds() {
    simulate(async {
        let (rig, store, ..) = two_preserved().await;
        audit(&store, AuditOptions::all()).await;
        store.values("durable").set("row", &1).await.unwrap();
        let late = put(&store, "late", 100).await;
        rig.kill();
        Rig { staging: SimStaging::new(&rig.world), ..rig.clone() }
            .rebuild(RebuildOptions::default())
            .await;
        assert_fails(rig.builder().open().await, ErrorKind::Refused, "back in staging");
        rig.rebuild(RebuildOptions::default()).await;
        let store = rig.open().await;
        store.preserve().await.unwrap();
        assert_reads(&store, [&late]).await;
    });
}

#[test]
fn records_that_staging_loses_are_written_again_from_the_index() {
    for loses_the_file in [false, true] {
        simulate(async {
            let (rig, store, ..) = two_preserved().await;
            audit(&store.acting_as("the auditor"), AuditOptions::all()).await;
            store.values("durable").set("row", &1).await.unwrap();
            let open = containers(&store).await.pop().unwrap().id;
            rig.kill();
            if loses_the_file {
                rig.staging.lose(&staged(open));
                rig.rebuild(RebuildOptions::default()).await;
            } else {
                rot(&rig, open, "the auditor");
            }
            let store = rig.open().await;
            store.preserve().await.unwrap();
            assert_eq!(drill(&store).await, Vec::<String>::new());
        });
    }
}

#[test]
fn a_loose_file_whose_record_has_rotted_is_set_aside() {
    simulate(async {
        let mut rig = Rig::new(1);
        rig.settings.packing = Packing::Deferred;
        let store = rig.init().await;
        let unrelated = put(&store, "unrelated", 100).await;
        store.preserve().await.unwrap();
        let (orphan, _) = (put(&store, "orphan", 100).await, put(&store, "later", 100).await);
        rot(&rig, orphan.container, "orphan");
        let store = rig.restart().await;
        purge(&store, &unrelated).await.unwrap();
        store.preserve().await.unwrap();
        let aside = format!("aside/{}.0.{}", orphan.id, &orphan.sha256.to_string()[..16]);
        assert_eq!(rig.traces(content_of(&orphan)), [format!("staging: {aside}")]);
        assert_eq!(rig.staging.synced_length(&aside), Some(orphan.size));
    });
}

#[test]
fn a_purge_finds_the_copies_on_a_medium_that_was_given_a_new_id() {
    simulate(async {
        let mut rig = Rig::new(1);
        rig.tiers.truncate(1);
        let store = rig.init().await;
        let (secret, kept) = (put(&store, "secret", 100).await, put(&store, "kept", 100).await);
        store.preserve().await.unwrap();
        rig.vault.lose("dal-tier.json");
        store.replace_tier(&"vault".parse().unwrap()).await.unwrap();
        purge(&store, &secret).await.unwrap();
        assert_reads(&store, [&kept]).await;
    });
}

#[test]
fn an_unreadable_sector_in_staging_costs_only_the_object_in_it() {
    for sector in 0..20 {
        simulate(async {
            let (rig, store) = Rig::started().await;
            let objects = [put(&store, "one", 1000).await, put(&store, "two", 1000).await];
            rig.staging.spoil_sector(&staged(objects[0].container), sector * 512);
            let intact: Vec<_> = objects
                .iter()
                .filter(|object| {
                    !(object.offset..object.offset + object.size).contains(&(sector * 512))
                })
                .collect();
            assert_eq!(store.preserve().await.is_ok(), intact.len() == 2, "sector {sector}");
            for object in intact {
                assert!(
                    rig.vault.copy(located(&store, object).await.container).is_some(),
                    "sector {sector}"
                );
                assert_reads(&store, [object]).await;
            }
        });
    }
}
