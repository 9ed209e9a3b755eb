//! Seeded histories in which any copy may rot, be cut or vanish, also the last one, while repairs,
//! purges and accepted losses are interrupted by crashes.
//!
//! The rules: the store never destroys bytes that were intact; after a full audit, each object's
//! health is what the disks show; and the advice in its messages leads to a passing audit.
//! `DAL_HISTORIES` and `DAL_SEED` work as for the other histories.

mod steps;
pub(crate) mod truth;

use dal_core::{Health, Packing, Role};
use steps::Site;

use crate::advice;
use crate::histories::{for_each_seed, number};
use crate::rig::{Rig, listing, read, repair, simulate};

const STEPS: usize = 25;

async fn history(seed: u64, verbose: bool) {
    let mut rig = Rig::new(seed);
    let mut random = rig.world.fork();
    if random.bool() {
        rig.add_tier("second", Role::Preservation);
    }
    rig.settings.max_size = if random.bool() { 40 << 10 } else { 8 << 20 };
    rig.settings.packing = if random.u8(..4) == 0 { Packing::Deferred } else { Packing::Direct };
    rig.settings.min_copies = random.bool().then_some(1);
    rig.settings.containers_per_summary = crate::summaries::run_length(seed);
    let mut site = Site::start(rig, verbose).await;
    for _ in 0..STEPS {
        site.step(&mut random).await;
    }
    site.audit_and_compare().await;

    let intact = site.intact();
    let (store, _) = advice::follow(&site.rig, site.store.clone(), true).await;
    repair(&store).await;
    store.preserve().await.unwrap();
    site.store = store;
    site.audit_and_compare().await;
    for object in listing(&site.store).await.values() {
        let info = site.store.stat(object.id).await.unwrap();
        if info.health == Health::Safe {
            assert_eq!(read(&site.store, object).await.unwrap(), truth::content_of(object));
        } else {
            assert!(info.health == Health::Lost && info.accepted.is_some(), "{info:?}");
            assert!(
                !intact.contains(&object.id),
                "{} was given up, and had good bytes",
                object.name
            );
        }
    }
    site.check_another_site_knows_the_same().await;
}

#[test]
fn health_is_what_the_disks_show_and_there_is_always_a_way_on() {
    match number("DAL_SEED") {
        Some(seed) => simulate(history(seed, true)),
        None => for_each_seed(|seed| simulate(history(seed, false))),
    }
}
