//! A clock that was wrong for a while.

use dal_core::{AuditOptions, Observer, PreserveOptions, Schedule, Store};

use crate::rig::*;

const TEN_YEARS: i64 = 10 * 365 * 24;

async fn preserve_what_is_due(store: &Store) -> u64 {
    let mut options = PreserveOptions::default();
    options.only_due = true;
    store.preserve_with(options, &Observer::default()).await.unwrap().objects
}

#[test]
fn containers_close_on_time_after_a_put_under_a_clock_that_was_ahead() {
    for restarts in [false, true] {
        simulate(async {
            let mut rig = Rig::new(1);
            rig.settings.close_at = Some(Schedule::new("0 18 * * *", Some("UTC")).unwrap());
            let mut store = rig.init().await;
            rig.world.pass_hours(TEN_YEARS);
            let early = put(&store, "a", 10).await;
            rig.world.pass_hours(-TEN_YEARS);
            if restarts {
                store = rig.restart().await;
            }
            assert_eq!(preserve_what_is_due(&store).await, 1);

            let later = [put(&store, "a", 20).await, put(&store, "b", 10).await];
            assert_eq!(later[0].container, later[1].container);
            assert_eq!(preserve_what_is_due(&store).await, 0);
            rig.world.pass_hours(10);
            assert_eq!(preserve_what_is_due(&store).await, 2);
            assert!(later[0].id > early.id, "the later object of a name is the newer");

            purge(&store, &early).await.unwrap();
            assert_eq!(drill(&store).await, [""; 0]);
        });
    }
}

#[test]
fn a_check_from_the_future_neither_counts_nor_uses_up_the_budget() {
    simulate(async {
        let mut rig = Rig::new(1);
        rig.audit_budget = Some(150_000);
        let store = rig.init().await;
        put(&store, "a", 100_000).await;
        store.preserve().await.unwrap();
        rig.world.pass_hours(TEN_YEARS);
        assert_eq!(audit(&store, AuditOptions::default()).await.len(), 2);
        rig.world.pass_hours(-TEN_YEARS);
        assert_eq!(store.status().await.unwrap().tiers[0].due, 1);
        assert_eq!(audit(&store, AuditOptions::default()).await.len(), 2);
    });
}
