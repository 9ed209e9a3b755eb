//! Repair: from a good copy, from the good parts of bad ones, and what is left when neither works.

use dal_core::{AuditOptions, CheckResult, ContainerId, ErrorKind, Object, Store};
use proptest::prelude::*;

use crate::rig::*;

/// One preserved container with a bit of everything.
async fn mixed(large: usize) -> (Rig, Store, Vec<Object>, ContainerId) {
    let (rig, store) = Rig::started().await;
    let mut objects = Vec::new();
    for (name, size) in
        [("empty", 0), ("one", 700), ("large", large), ("two", 1024), ("three", 3000)]
    {
        objects.push(put(&store, name, size).await);
    }
    store.preserve().await.unwrap();
    let container = objects[0].container;
    (rig, store, objects, container)
}

/// Audits and repairs, and demands the original bytes on both tiers.
async fn assert_heals(
    rig: &Rig,
    store: &Store,
    container: ContainerId,
    original: &[u8],
    found: [&str; 2],
) {
    assert_eq!(results(&audit(store, AuditOptions::all()).await), found);
    let healed = repair(store).await;
    assert!(
        !healed.is_empty() && healed.iter().all(|finding| finding.result == Some(CheckResult::Ok)),
        "{healed:#?}"
    );
    assert!(rig.tiers.iter().all(|(_, _, tier)| tier.copy(container).unwrap() == original));
    assert_eq!(results(&audit(store, AuditOptions::all()).await), ["display ok", "vault ok"]);
    assert_eq!(rig.staging.files("scratch").len(), 0);
}

/// An offset in a copy of `size` bytes, of which the middle of a large object gets only a fair share.
fn offset(size: usize, pick: prop::sample::Index) -> u64 {
    let spots: Vec<_> = (0..10_000)
        .chain((10_000..size - 24_000).step_by(997))
        .chain(size - 24_000..size)
        .collect();
    *pick.get(&spots) as u64
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_flipped_bit_at_any_offset_is_found_and_healed(pick: prop::sample::Index) {
        simulate(async {
            let (rig, store, _, container) = mixed(BLOCK + 600).await;
            let original = rig.vault.copy(container).unwrap();
            rig.vault.flip(container, offset(original.len(), pick));
            assert_heals(&rig, &store, container, &original, ["display ok", "vault corrupt"]).await;
        });
    }

    #[test]
    fn two_copies_with_a_flipped_bit_each_are_both_healed(one: prop::sample::Index, other: prop::sample::Index) {
        simulate(async {
            let (rig, store, _, container) = mixed(BLOCK + 600).await;
            let original = rig.vault.copy(container).unwrap();
            let (one, other) = (offset(original.len(), one), offset(original.len(), other));
            rig.vault.flip(container, one);
            rig.display.flip(container, if one / 512 == other / 512 { (other + 512) % original.len() as u64 } else { other });
            assert_heals(&rig, &store, container, &original, ["display corrupt", "vault corrupt"]).await;
        });
    }
}

#[test]
fn a_flipped_bit_in_every_sector_is_found_and_healed() {
    simulate(async {
        let (rig, store, _, container) = mixed(2000).await;
        let original = rig.vault.copy(container).unwrap();
        for offset in (0..original.len() as u64).step_by(171) {
            rig.vault.flip(container, offset);
            assert_heals(&rig, &store, container, &original, ["display ok", "vault corrupt"]).await;
        }
    });
}

#[test]
fn truncation_an_appended_byte_a_deleted_copy_and_a_bad_checksum_file_are_healed() {
    simulate(async {
        let (rig, store, _, container) = mixed(2000).await;
        let (original, key) = (rig.vault.copy(container).unwrap(), rig.vault.key_of(container));
        for length in [0, 5000, original.len() - 1024, original.len() - 1, original.len() + 1] {
            rig.vault.tamper(container, |bytes| bytes.resize(length, 0));
            assert_heals(&rig, &store, container, &original, ["display ok", "vault corrupt"]).await;
        }
        rig.vault.lose(&key);
        assert_heals(&rig, &store, container, &original, ["display ok", "vault missing"]).await;
        rig.vault.plant(
            &format!("{key}.sha256"),
            format!("{}  {container}.tar\n", "0".repeat(64)).into(),
        );
        assert_heals(&rig, &store, container, &original, ["display ok", "vault corrupt"]).await;
    });
}

#[test]
fn copies_damaged_in_different_blocks_and_different_small_objects_are_both_healed() {
    simulate(async {
        let (rig, store, objects, container) = mixed(3 * BLOCK).await;
        let original = rig.vault.copy(container).unwrap();
        for (tier, block, small) in [(&rig.vault, 0, 1), (&rig.display, 2, 4)] {
            tier.tamper(container, |bytes| {
                bytes[objects[2].offset as usize + block * BLOCK..][..BLOCK].fill(0);
                bytes[objects[small].offset as usize - 512..][..1200].fill(0xFF);
            });
        }
        rig.vault.tamper(container, |bytes| bytes.truncate(original.len() - 3000));
        assert_heals(&rig, &store, container, &original, ["display corrupt", "vault corrupt"])
            .await;
    });
}

#[test]
fn a_source_that_turns_out_to_be_bad_replaces_nothing_and_is_healed_too() {
    simulate(async {
        let (rig, store, objects, container) = mixed(2000).await;
        let original = rig.vault.copy(container).unwrap();
        rig.vault.flip(container, objects[1].offset);
        audit(&store, AuditOptions::all()).await;
        rig.display.flip(container, objects[4].offset);
        assert_eq!(results(&repair(&store).await), ["display ok", "vault ok"]);
        assert!(rig.tiers.iter().all(|(_, _, tier)| tier.copy(container).unwrap() == original));
    });
}

#[test]
fn what_cannot_be_healed_is_named_its_copies_are_kept_and_the_rest_reads() {
    simulate(async {
        let (rig, store, mut objects, container) = mixed(2000).await;
        let lost = objects.remove(1);
        rig.tiers.iter().for_each(|(_, _, tier)| tier.flip(container, lost.offset + 3));
        rig.vault.flip(container, objects[3].offset);
        let copies = || (rig.vault.copy(container), rig.display.copy(container));
        let before = copies();
        audit(&store, AuditOptions::all()).await;
        let findings = repair(&store).await;
        assert_eq!(results(&findings), ["display corrupt", "vault corrupt"]);
        assert!(findings.iter().all(|finding| finding.names == [lost.name.clone()]));
        assert!(before == copies());
        assert_reads(&store, &objects).await;

        let neighbour = objects.remove(0);
        assert_eq!(purge(&store, &neighbour).await.unwrap(), 0);
        assert!(copies() == (None, None));
        assert_fails(read(&store, &lost).await, ErrorKind::Corrupt, "no good copy of one");
        purge(&store, &lost).await.unwrap();
        assert_reads(&store, &objects).await;
        let findings = audit(&store, AuditOptions::all()).await;
        assert!(results(&findings).iter().all(|result| result.ends_with(" ok")));
    });
}

#[test]
fn a_dry_run_changes_nothing_and_repair_needs_no_audit_to_see_a_missing_copy() {
    simulate(async {
        let (rig, store, _, container) = mixed(2000).await;
        rig.vault.lose(&rig.vault.key_of(container));
        let (observer, seen) = watch();
        store.plan_repair(&observer).await.unwrap();
        assert_eq!(results(&seen.results()), ["vault missing"]);
        assert!(rig.vault.copy(container).is_none() && rig.staging_is_empty());
        assert_eq!(results(&repair(&store).await), ["vault ok"]);
        let kinds: Vec<_> = store
            .log(container)
            .await
            .unwrap()
            .into_iter()
            .map(|event| format!("{} {}", event.kind, event.result))
            .collect();
        assert_eq!(
            kinds,
            ["create ok", "seal ok", "copy ok", "copy ok", "audit missing", "repair ok"]
        );
    });
}

#[test]
fn a_cold_source_is_restored_first_and_a_cold_target_needs_no_restore() {
    simulate(async {
        let rig = Rig::new(1);
        rig.vault.make_cold();
        let store = rig.init().await;
        let container = put(&store, "a", 1000).await.container;
        store.preserve().await.unwrap();
        rig.vault.lose(&rig.vault.key_of(container));
        assert_eq!(
            (results(&repair(&store).await), rig.vault.restores()),
            (vec!["vault ok".into()], 0)
        );

        rig.display.lose(&rig.display.key_of(container));
        assert_eq!(results(&repair(&store).await), ["display offline"]);
        rig.vault.thaw();
        assert_eq!(
            (results(&repair(&store).await), rig.vault.restores()),
            (vec!["display ok".into()], 1)
        );
        assert_eq!(rig.display.copy(container), rig.vault.copy(container));
    });
}
