//! Each object's health, and comparing files with the store.

use dal_core::backend::{Batch, Change, IndexStore, ValueQuery};
use dal_core::{
    AuditOptions, Digest, ErrorKind, Health, ListOptions, Object, Observer, RetireOptions, Role,
    Schedule, Sought, Standing, Store,
};
use futures::TryStreamExt;

use crate::rig::*;
use crate::sim::SimTier;

/// A store with two preservation tiers and a display tier, and three preserved objects.
pub(crate) async fn three(size: usize) -> (Rig, Store, [Object; 3]) {
    let mut rig = Rig::new(1);
    rig.add_tier("second", Role::Preservation);
    let store = rig.init().await;
    let objects =
        [put(&store, "a", 900).await, put(&store, "b", size).await, put(&store, "c", 900).await];
    store.preserve().await.unwrap();
    (rig, store, objects)
}

pub(crate) fn tiers(rig: &Rig) -> impl Iterator<Item = &SimTier> {
    rig.tiers.iter().map(|(.., tier)| tier)
}

pub(crate) fn rot_everywhere(rig: &Rig, object: &Object) {
    tiers(rig).for_each(|tier| tier.flip(object.container, object.offset + 5));
}

pub(crate) async fn healths(store: &Store, objects: &[Object]) -> Vec<&'static str> {
    let mut healths = Vec::new();
    for object in objects {
        healths.push(store.stat(object.id).await.unwrap().health.as_str());
    }
    healths
}

fn flip_in_staging(rig: &Rig, object: &Object) {
    let key = format!("containers/{}.tar", object.container);
    rig.staging.tamper(&key, |bytes| bytes[object.offset as usize] ^= 1);
}

#[test]
fn only_preservation_copies_make_an_object_safe_and_any_copy_keeps_it_from_being_lost() {
    simulate(async {
        let (rig, store, objects) = three(900).await;
        let (b, second) = (&objects[1], &rig.tiers[2].2);
        for (tier, expected) in [(&rig.display, "safe"), (&rig.vault, "at_risk"), (second, "lost")]
        {
            tier.flip(b.container, b.offset);
            audit(&store, AuditOptions::all()).await;
            assert_eq!(healths(&store, &objects).await, ["safe", expected, "safe"]);
        }
        rig.display.flip(b.container, b.offset);
        audit(&store, AuditOptions::all()).await;
        let info = store.stat(b.id).await.unwrap();
        assert_eq!(
            (info.health, info.intact_on),
            (Health::AtRisk, vec!["display".parse().unwrap()])
        );
    });
}

#[test]
fn reads_record_each_object_that_they_find_damaged() {
    simulate(async {
        let (rig, store, objects) = three(900).await;
        for object in &objects[..2] {
            rot_everywhere(&rig, object);
            assert_fails(read(&store, object).await, ErrorKind::Corrupt, "no good copy");
        }
        assert_eq!(healths(&store, &objects).await, ["lost", "lost", "safe"]);
    });
}

#[test]
fn an_object_in_pieces_is_at_risk_until_a_piece_goes() {
    simulate(async {
        let (rig, store, objects) = three(3 * BLOCK).await;
        let b = &objects[1];
        rig.display.lose(&rig.display.key_of(b.container));
        rig.vault.flip(b.container, b.offset);
        rig.tiers[2].2.flip(b.container, b.offset + BLOCK as u64);
        assert_reads(&store, [b]).await;
        assert_eq!(healths(&store, &objects).await, ["safe", "at_risk", "safe"]);
        rig.tiers[2].2.flip(b.container, b.offset);
        audit(&store, AuditOptions::all()).await;
        assert_eq!(healths(&store, &objects).await, ["safe", "lost", "safe"]);
    });
}

#[test]
fn damage_in_staging_shows_until_the_bytes_are_right_again() {
    simulate(async {
        let (rig, store) = Rig::started().await;
        let objects = [put(&store, "a", 900).await, put(&store, "b", 900).await];
        flip_in_staging(&rig, &objects[0]);
        assert_eq!(results(&audit(&store, AuditOptions::all()).await), ["staging corrupt"]);
        assert_eq!(healths(&store, &objects).await, ["lost", "staged"]);
        flip_in_staging(&rig, &objects[0]);
        assert_eq!(results(&audit(&store, AuditOptions::default()).await), [""; 0]);
        assert_eq!(healths(&store, &objects).await, ["staged", "staged"]);

        flip_in_staging(&rig, &objects[0]);
        assert_fails(store.preserve().await, ErrorKind::Corrupt, "damaged objects: 1");
        assert_eq!(healths(&store, &objects).await, ["lost", "safe"]);
        assert_eq!(results(&repair(&store).await), ["staging corrupt"]);
    });
}

#[test]
fn an_index_of_release_1_shows_the_same_health() {
    simulate(async {
        let (rig, store, objects) = three(900).await;
        rot_everywhere(&rig, &objects[0]);
        rig.vault.flip(objects[1].container, objects[1].offset);
        audit(&store, AuditOptions::all()).await;
        store.close().await.unwrap();
        let index = rig.index.for_process();
        index.connect().await.unwrap();
        for space in ["damaged-objects", "health-reviewed"] {
            let keys = index.values(ValueQuery::new(space, "", 100)).await.unwrap();
            assert!(!keys.is_empty());
            for (key, _) in keys {
                let unset = Change::SetValue { space: space.into(), key, value: None };
                index.apply(Batch::durable().with(unset)).await.unwrap();
            }
        }
        assert_eq!(healths(&rig.open().await, &objects).await, ["lost", "at_risk", "safe"]);
    });
}

#[test]
fn a_listing_by_health_comes_in_pages_within_its_prefix() {
    simulate(async {
        let (_, store, _) = three(900).await;
        for name in ["x/3", "x/1", "y", "x/2"] {
            put(&store, name, 10).await;
        }
        let names = async |prefix: &str, health| {
            let mut options = ListOptions::prefix(prefix);
            (options.health, options.limit) = (Some(health), 2);
            let listed = store.list_with(options).map_ok(|object| String::from(object.name));
            listed.try_collect::<Vec<_>>().await.unwrap()
        };
        assert_eq!(names("x/", Health::Staged).await, ["x/1", "x/2", "x/3"]);
        assert_eq!(names("", Health::Safe).await, ["a", "b", "c"]);
    });
}

#[test]
fn a_preserve_is_overdue_after_a_day_or_an_hour_past_the_closing_time() {
    simulate(async {
        let yearly = Schedule::new("0 0 30 6 *", Some("UTC")).unwrap();
        let hourly = Schedule::new("0 * * * *", Some("UTC")).unwrap();
        for (close_at, expected) in
            [(None, [false, true]), (Some(hourly), [true, true]), (Some(yearly), [false, false])]
        {
            let mut rig = Rig::new(1);
            rig.settings.close_at = close_at;
            let store = rig.init().await;
            put(&store, "a", 10).await;
            for (hours, expected) in [3, 22].into_iter().zip(expected) {
                rig.world.pass_hours(hours);
                assert_eq!(store.status().await.unwrap().preserve_overdue, expected);
            }
        }
    });
}

#[test]
fn a_comparison_gives_the_safest_match_by_name_or_by_digest() {
    simulate(async {
        let (rig, store, [a, b, c]) = three(900).await;
        rot_everywhere(&rig, &c);
        audit(&store, AuditOptions::all()).await;
        let newer = store.put_bytes("newer", named("a")).await.unwrap();
        let tx = store.begin().await.unwrap().id;
        let undecided = put_in(&store, tx, "d", 10).await;
        let cases = [
            (Some("a"), a.sha256, Standing::Safe),
            (Some("a"), newer.sha256, Standing::Staged),
            (Some("a"), b.sha256, Standing::Differs),
            (Some("c"), c.sha256, Standing::Lost),
            (Some("d"), undecided.sha256, Standing::Absent),
            (Some("bb"), b.sha256, Standing::Absent),
            (None, b.sha256, Standing::Safe),
            (None, c.sha256, Standing::Lost),
            (None, Digest::of("other"), Standing::Absent),
        ];
        let files = cases
            .map(|(name, sha256, _)| Sought::new(name.map(|name| name.parse().unwrap()), sha256));
        let found = store.compare(&files).await.unwrap();
        assert_eq!(
            found.iter().map(|found| found.result).collect::<Vec<_>>(),
            cases.map(|case| case.2)
        );
        let within = store.compare_within(&files, "c").await.unwrap();
        assert!(
            within.iter().all(|found| matches!(found.result, Standing::Absent | Standing::Lost))
        );
    });
}

#[test]
fn a_copy_of_the_wrong_size_is_damage_before_it_is_due_and_whatever_the_budget() {
    simulate(async {
        let (rig, store, objects) = three(900).await;
        rig.vault.tamper(objects[0].container, |bytes| bytes.truncate(objects[2].offset as usize));
        let mut options = AuditOptions::default();
        options.budget = Some(1);
        let findings = audit(&store, options).await;
        assert_eq!(
            (results(&findings), &findings[0].objects),
            (vec!["vault corrupt".into()], &vec![objects[2].id])
        );
        rig.display.tamper(objects[0].container, Vec::clear);
        assert_eq!(results(&repair(&store).await), ["display ok", "vault ok"]);
    });
}

#[test]
fn retiring_reads_the_copies_that_it_relies_on_unless_told_not_to() {
    simulate(async {
        for no_verify in [false, true] {
            let (rig, store, objects) = three(900).await;
            rig.vault.flip(objects[0].container, objects[0].offset);
            let (mut options, second) = (RetireOptions::default(), "second".parse().unwrap());
            options.no_verify = no_verify;
            let retired = store.retire_tier_with(&second, options, &Observer::default()).await;
            assert_eq!(retired.is_ok(), no_verify);
            if !no_verify {
                assert_eq!(results(&repair(&store).await), ["vault ok"]);
                store.retire_tier(&second).await.unwrap();
            }
        }
    });
}
