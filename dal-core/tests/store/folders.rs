//! Folders and modes are records like any other: they follow their transaction, and outlast a crash and the index.

use dal_core::{Folder, Mode, Store};
use futures::TryStreamExt;

use crate::rig::{Rig, named, simulate};
use crate::sim::{Fault, SimIndex};

fn folder(name: &str, empty: bool, mode: u32) -> Folder {
    let mut folder = Folder::new(name.parse().unwrap());
    (folder.empty, folder.mode) = (empty, Some(Mode::new(mode)));
    folder
}

async fn listed(store: &Store, prefix: &str) -> Vec<Folder> {
    let mut folders: Vec<_> = store.folders(prefix, None).try_collect().await.unwrap();
    folders.sort_by(|one, other| one.name.cmp(&other.name));
    folders
}

#[test]
fn only_what_is_committed_and_unusual_is_listed_and_the_newest_counts() {
    simulate(async {
        let rig = Rig::new(1);
        let store = rig.init().await;
        let long = "é/".repeat(1000) + "end";
        let first =
            [folder("a", false, 0o700), folder("a/b", true, 0o755), folder(&long, true, 0o755)];
        store.put_folders(&first, None).await.unwrap();
        store.put_folders(&[folder("usual", false, 0o755)], None).await.unwrap();
        assert_eq!(listed(&store, "").await, first);
        assert_eq!(listed(&store, "a/b/").await, first[1..2]);
        assert_eq!(listed(&store, &long[..2000]).await, first[2..]);
        assert!(rig.traces("usual").is_empty());

        let (kept, undone) = (store.begin().await.unwrap().id, store.begin().await.unwrap().id);
        store.put_folders(&[folder("a", false, 0o755)], Some(kept)).await.unwrap();
        store.put_folders(&[folder("undone", true, 0o755)], Some(undone)).await.unwrap();
        assert_eq!(listed(&store, "").await, first);
        store.commit(kept).await.unwrap();
        store.rollback(undone).await.unwrap();
        assert_eq!(listed(&store, "").await, [&[folder("a", false, 0o755)], &first[1..]].concat());
        assert!(store.put_folders(&first, Some(kept)).await.is_err());
    });
}

#[test]
fn a_crash_at_any_point_leaves_all_of_a_put_or_none_and_a_tier_brings_it_back() {
    let (mut outcomes, wanted) =
        (std::collections::BTreeSet::new(), [folder("a/empty", true, 0o750)]);
    for (calls, has_file) in (0..80).flat_map(|calls| [(calls, true), (calls, false)]) {
        outcomes.insert(simulate(async {
            let mut rig = Rig::new(calls);
            let store = rig.init().await;
            rig.world.arm(Fault::PowerCut, calls);
            let put = async {
                let tx = store.begin_with(dal_core::BeginOptions::transient()).await?.id;
                let mut options = named("a/run.sh").in_tx(tx);
                options.mode = Some(Mode::new(0o4755));
                if has_file {
                    store.put_bytes("exit", options).await?;
                }
                store.put_folders(&wanted, Some(tx)).await?;
                store.commit(tx).await
            };
            let is_acknowledged = put.await.is_ok();
            rig.world.disarm();
            rig.kill();
            rig.staging.lose_power();
            rig.open().await.preserve().await.unwrap();

            rig.kill();
            rig.index = SimIndex::new(&rig.world);
            rig.rebuild(Default::default()).await;
            let store = rig.open().await;
            let modes: Vec<_> =
                store.list("").map_ok(|object| object.mode).try_collect().await.unwrap();
            let is_there = listed(&store, "").await == wanted;
            assert!(is_there || !is_acknowledged);
            assert_eq!(
                modes,
                Vec::from_iter((is_there && has_file).then_some(Some(Mode::new(0o755))))
            );
            is_there
        }));
    }
    assert_eq!(outcomes.len(), 2);
}
