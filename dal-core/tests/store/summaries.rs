//! A large store is looked over by summaries, which must tell what its rows do.

use dal_core::{
    AuditOptions, ContainerState, CopyState, ErrorKind, Health, Object, Observer, Role, Store,
};

use crate::rig::*;

/// A setting for the seeded histories: half of them have a summary for every two containers.
pub(crate) fn run_length(seed: u64) -> usize {
    if seed % 4 < 2 { 256 } else { 2 }
}

/// Asserts that the status has the figures that follow from reading every row.
pub(crate) async fn status_is_that_of_the_rows(store: &Store) {
    let status = store.status().await.unwrap();
    let mut rows = containers(store).await;
    rows.retain(|row| row.state != ContainerState::Superseded);
    assert_eq!(status.containers, rows.len() as u64);
    let preserved = rows.iter().filter(|row| row.state == ContainerState::Preserved);
    let objects: u64 = preserved.map(|row| row.objects).sum();
    assert_eq!(status.objects - status.unpreserved_objects, objects);
    for tier in &status.tiers {
        let copies = rows.iter().flat_map(|row| row.copies.iter().map(move |copy| (row, copy)));
        let good: Vec<_> = copies
            .filter(|(_, copy)| copy.tier == tier.name && copy.state == CopyState::Ok)
            .collect();
        assert_eq!(tier.copies, good.len() as u64);
        assert_eq!(tier.bytes, good.iter().map(|(row, _)| row.size).sum::<u64>());
        assert_eq!(tier.oldest_check, good.iter().map(|(_, copy)| copy.checked).min());
    }
}

/// A store with one preserved object in each of so many containers, and ten to a summary.
async fn large(containers: usize) -> (Rig, Store, Vec<Object>) {
    let mut rig = Rig::new(1);
    rig.settings.containers_per_summary = 10;
    rig.settings.max_size = 1 << 10;
    let store = rig.init().await;
    let mut objects = Vec::new();
    for number in 0..containers {
        objects.push(put(&store, &format!("file {number}"), 2000).await);
    }
    store.preserve().await.unwrap();
    (rig, store, objects)
}

#[test]
fn status_and_preserve_read_few_rows_and_list_no_folder_that_is_as_it_was() {
    simulate(async {
        let (rig, store, _) = large(205).await;
        store.status().await.unwrap();
        rig.index.take_containers_read();
        rig.vault.take_files_listed();

        assert_eq!(store.status().await.unwrap().safe_objects(), 205);
        put(&store, "one more", 2000).await;
        store.preserve().await.unwrap();
        assert_eq!(store.status().await.unwrap().safe_objects(), 206);
        assert!(rig.index.take_containers_read() < 100);
        assert!(rig.vault.take_files_listed() < 100);
    });
}

#[test]
fn damage_and_a_purge_show_at_once_among_summarised_containers() {
    simulate(async {
        let (rig, store, objects) = large(35).await;
        rig.vault.flip(objects[3].container, objects[3].offset);
        audit(&store, AuditOptions::all()).await;
        let status = store.status().await.unwrap();
        assert_eq!((status.at_risk_objects, status.safe_objects()), (1, 34));
        let mut options = dal_core::ListOptions::prefix("");
        options.health = Some(Health::AtRisk);
        assert_eq!(store.list_page(options).await.unwrap().objects[0].id, objects[3].id);

        repair(&store).await;
        purge(&store, &objects[14]).await.unwrap();
        assert_eq!(store.status().await.unwrap().safe_objects(), 34);
        status_is_that_of_the_rows(&store).await;
    });
}

#[test]
fn summarised_copies_become_due_and_a_new_tier_lacks_them() {
    simulate(async {
        let (mut rig, store, objects) = large(35).await;
        rig.world.pass_hours(60 * 24);
        let mut one = AuditOptions::all();
        one.container = Some(objects[4].container);
        audit(&store, one).await;
        rig.world.pass_hours(40 * 24);
        assert!(store.status().await.unwrap().tiers.iter().all(|tier| tier.due == 34));

        rig.add_tier("third", Role::Preservation);
        let store = rig.restart().await;
        store.add_tier(&"third".parse().unwrap()).await.unwrap();
        assert_eq!(store.status().await.unwrap().at_risk_objects, 35);
    });
}

#[test]
fn a_large_store_that_was_restored_still_sees_that_it_is_behind() {
    simulate(async {
        let (rig, store, _) = large(35).await;
        store.status().await.unwrap();
        store.close().await.unwrap();
        let (restored, restored_again) = (rig.snapshot(), rig.snapshot());
        let store = rig.open().await;
        put(&store, "later", 2000).await;
        store.preserve().await.unwrap();

        assert!(restored.open().await.status().await.unwrap().index_behind);
        assert_fails(restored_again.open().await.preserve().await, ErrorKind::Refused, "behind");
    });
}

#[test]
fn an_audit_ends_the_trust_in_a_folder_that_a_clone_wrote_to_during_a_preserve() {
    simulate(async {
        let (rig, store, _) = large(35).await;
        let mut apart = rig.snapshot();
        apart.tiers.iter_mut().for_each(|(_, _, tier)| *tier = tier.snapshot());
        let clone = apart.open().await;
        let theirs = put(&clone, "theirs", 2000).await.container;
        clone.preserve().await.unwrap();
        let (vault, copy) = (rig.vault.clone(), apart.tiers[0].2.copy(theirs).unwrap());

        put(&store, "ours", 2000).await;
        let meanwhile = Observer::new(move |_| vault.plant(&vault.key_of(theirs), copy.clone()));
        store.preserve_with(Default::default(), &meanwhile).await.unwrap();
        audit(&store, AuditOptions::all()).await;
        assert!(store.status().await.unwrap().index_behind);
    });
}

#[test]
fn a_preserve_deletes_a_purged_container_that_has_come_back_to_a_recent_folder() {
    simulate(async {
        let (rig, store, objects) = large(35).await;
        let key = rig.display.key_of(objects[7].container);
        let copy = rig.display.copy(objects[7].container).unwrap();
        purge(&store, &objects[7]).await.unwrap();
        store.preserve().await.unwrap();

        rig.display.plant(&key, copy);
        store.preserve().await.unwrap();
        assert!(!rig.display.has(&key));
    });
}
