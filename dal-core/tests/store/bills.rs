//! What costs money is foretold, and is not repeated without end.

use dal_core::{AuditOptions, Observer, Store, TierStatus};

use crate::rig::*;
use crate::sim::Guard;

async fn vault_of(store: &Store) -> TierStatus {
    store
        .status()
        .await
        .unwrap()
        .tiers
        .into_iter()
        .find(|tier| tier.name.as_str() == "vault")
        .unwrap()
}

async fn cold_vault_with(containers: usize) -> (Rig, Store) {
    let rig = Rig::new(1);
    rig.vault.make_cold();
    let store = rig.init().await;
    for number in 0..containers {
        put(&store, &number.to_string(), 100).await;
        store.preserve().await.unwrap();
    }
    (rig, store)
}

#[test]
fn a_year_of_scheduled_audits_makes_the_restores_that_each_dry_run_foretells() {
    simulate(async {
        let (rig, store) = cold_vault_with(7).await;
        let (store, mut options, mut foretold) = (store.unattended(), AuditOptions::default(), 0);
        options.spread = true;
        for day in 0..365 {
            rig.world.pass_hours(24);
            options.dry_run = true;
            foretold += store.audit(options.clone(), &Observer::default()).await.unwrap().restores;
            options.dry_run = false;
            audit(&store, options.clone()).await;
            assert_eq!(rig.vault.restores(), foretold, "day {day}");
            if day % 2 == 0 {
                rig.vault.thaw();
            }
        }
        assert!((7 * 4..=7 * 5).contains(&foretold), "{foretold}");
    });
}

#[test]
fn restores_that_keep_expiring_unread_become_rare_and_are_named() {
    simulate(async {
        let (rig, store) = cold_vault_with(1).await;
        rig.world.pass_hours(91 * 24);
        let (observer, seen) = watch();
        for _ in 0..100 {
            store.audit(AuditOptions::default(), &observer).await.unwrap();
            rig.world.pass_hours(24);
            rig.vault.freeze();
        }
        assert!((4..=10).contains(&rig.vault.restores()), "{}", rig.vault.restores());
        assert!(seen.warnings().iter().any(|warning| warning.contains("raise `restore_days`")));
    });
}

#[test]
fn a_refused_upload_waits_until_a_person_asks_or_time_has_passed() {
    simulate(async {
        let (rig, store) = cold_vault_with(0).await;
        rig.vault.never_confirm(true);
        put(&store, "a", 100).await;
        for _ in 0..20 {
            let error = store.unattended().preserve().await.unwrap_err();
            assert!(error.to_string().contains("not confirmed"), "{error}");
            store.unattended().repair(&Observer::default()).await.unwrap();
        }
        assert_eq!(rig.vault.uploads(), 1);
        let store = rig.restart().await;
        for _ in 0..365 {
            rig.world.pass_hours(24);
            store.preserve().await.unwrap_err();
        }
        assert!(rig.vault.uploads() < 20 && !rig.staging_is_empty(), "{}", rig.vault.uploads());

        rig.vault.never_confirm(false);
        repair(&store).await;
        assert!(rig.staging_is_empty());
    });
}

#[test]
fn a_deletion_that_waits_for_a_lock_reads_no_container_and_gives_its_date() {
    simulate(async {
        let rig = Rig::new(1);
        rig.vault.guard(Guard::Versions);
        let store = rig.init().await;
        let (secret, _) = (put(&store, "secret", 100).await, put(&store, "other", 50_000).await);
        store.preserve().await.unwrap();
        let (observer, seen) = watch();
        assert_eq!(store.purge(&[secret.id], "a court order", &observer).await.unwrap(), 1);
        let until = seen.results()[0].locked_until.unwrap();
        assert_eq!(until.duration_since(store.now()).as_hours() / 24, 99);

        rig.vault.take_bytes_read();
        store.preserve().await.unwrap();
        assert_eq!(store.repair(&Observer::default()).await.unwrap().incomplete, 0);
        assert!(rig.vault.take_bytes_read() < 50_000);
        let vault = vault_of(&store).await;
        assert_eq!((vault.locked_deletions, vault.deletions_locked_until), (1, Some(until)));

        rig.world.pass_hours(80 * 24);
        assert!(vault_of(&store).await.locks_overdue);
        rig.world.pass_hours(21 * 24);
        store.unattended().preserve().await.unwrap();
        assert!(rig.traces(content_of(&secret)).is_empty());
        assert!(!vault_of(&store).await.locks_overdue);
    });
}
