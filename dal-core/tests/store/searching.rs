//! A search with an index gives what a plain scan gives, on two nodes, whatever happens to the index.

use std::path::Path;
use std::sync::Arc;

use dal_backends::search::FolderSearch;
use dal_core::{Amendment, FindOptions, Object, ObjectId, Selection, Store};
use fastrand::Rng;

use crate::rig::{Rig, named, simulate};
use crate::sim::SimStaging;

const WORDS: [&str; 12] = [
    "Brief",
    "briefe",
    "Müller",
    "Mu\u{308}ller",
    "muller",
    "Straße",
    "STRASSE",
    "1871",
    "18",
    "東京都",
    "a",
    "Donaudampfschifffahrtsgesellschaftskapitän",
];

fn word(random: &mut Rng) -> String {
    random.choice(WORDS).unwrap().into()
}

fn search(random: &mut Rng, objects: &[Object]) -> FindOptions {
    let mut options = FindOptions::default();
    let start = |random: &mut Rng| word(random).chars().take(random.usize(1..50)).collect();
    options.words = (0..random.usize(..3)).map(|_| start(random)).collect();
    let like = random.choice(objects);
    match random.u8(..10) {
        0 => drop(options.meta.insert("Note".into(), word(random))),
        1 => options.sha256 = like.map(|object| object.sha256),
        2 => options.format = Some("JPG".into()),
        3 => options.since = like.map(|object| object.stored),
        4 => options.until = like.map(|object| object.stored),
        5 => options.prefix = word(random),
        _ => {}
    }
    options.limit = random.choice([1, 3, 100]);
    options
}

async fn all_pages(store: &Store, mut options: FindOptions) -> Vec<ObjectId> {
    let mut ids = Vec::new();
    loop {
        let found = store.find(&options).await.unwrap();
        ids.extend(found.objects.iter().map(|object| object.id));
        let Some(next) = found.next else { return ids };
        options.after = Some(next);
    }
}

fn damage(folder: &Path, random: &mut Rng) {
    let place = folder.join("dal-words");
    let files = std::fs::read_dir(&place).into_iter().flatten().map(|entry| entry.unwrap().path());
    let Some(file) = random.choice(files.collect::<Vec<_>>()) else { return };
    let mut bytes = std::fs::read(&file).unwrap();
    match random.u8(..4) {
        0 => return std::fs::remove_dir_all(place).unwrap(),
        1 => return std::fs::remove_file(file).unwrap(),
        2 => bytes.truncate(bytes.len() / 2),
        _ => random.choice(&mut bytes).into_iter().for_each(|byte| *byte ^= 4),
    }
    // A file's times are only as fine as the kernel's tick.
    std::thread::sleep(std::time::Duration::from_millis(15));
    std::fs::write(file, bytes).unwrap();
}

/// A step may be refused, as a purge of what is in the other node's staging is.
async fn change(store: &Store, objects: &mut Vec<Object>, random: &mut Rng) {
    let name = |object: &Object| [Selection::Name(object.name.clone())];
    match (random.u8(..16), random.choice(objects.iter())) {
        (0..3, Some(object)) => {
            let mut amendment = Amendment::default();
            amendment.set.insert("note".into(), word(random));
            drop(store.amend(object.id, amendment).await);
        }
        (3, Some(object)) => drop(store.remove_names(&name(object)).await),
        (4, Some(object)) => drop(store.restore_names(&name(object)).await),
        (5, Some(object)) => drop(crate::rig::purge(store, object).await),
        (6, _) => drop(store.preserve().await.unwrap()),
        (7, _) => {
            for open in store.transactions().await.unwrap() {
                let commits = random.bool();
                drop(if commits {
                    store.commit(open.id).await
                } else {
                    store.rollback(open.id).await
                });
            }
        }
        _ => {
            let ending = random.choice(["jpg", "txt"]).unwrap();
            let mut options = named(&format!("{}/{} x.{ending}", word(random), word(random)));
            options.meta.extend(random.bool().then(|| ("note".into(), word(random))));
            if random.u8(..4) == 0 {
                options.tx = Some(store.begin().await.unwrap().id);
            }
            objects.push(store.put_bytes(word(random), options).await.unwrap());
        }
    }
}

/// Gives how many objects were found.
async fn history(seed: u64) -> usize {
    let mut rig = Rig::new(seed);
    if seed.is_multiple_of(3) {
        rig.settings.packing = dal_core::Packing::Deferred;
    }
    let mut random = rig.world.fork();
    let mut nodes = Vec::new();
    for _ in 0..2 {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let node = Rig { staging: SimStaging::new(&rig.world), ..rig.clone() };
        let builder = node.builder().search(Arc::new(FolderSearch::new(folder.path())));
        nodes.push((builder.init().await.unwrap(), folder));
    }
    let scanning = rig.init().await;
    let (mut objects, mut found) = (Vec::new(), 0);
    for _ in 0..60 {
        let (store, folder) = random.choice(&nodes).unwrap();
        change(store, &mut objects, &mut random).await;
        if random.u8(..8) == 0 {
            damage(folder.path(), &mut random);
        }
        let (store, _) = random.choice(&nodes).unwrap();
        let options = search(&mut random, &objects);
        let expected = all_pages(&scanning, options.clone()).await;
        assert_eq!(all_pages(store, options.clone()).await, expected, "seed {seed}: {options:?}");
        found += expected.len();
    }
    for (store, folder) in &nodes {
        // The first may only notice the damage.
        for _ in 0..2 {
            all_pages(store, FindOptions::words("a")).await;
        }
        assert!(
            folder.path().join("dal-words/meta.json").exists(),
            "seed {seed}: no search index came back"
        );
    }
    found
}

#[test]
fn a_search_equals_the_plain_scan() {
    let seeds = crate::histories::number("DAL_HISTORIES").unwrap_or(12);
    let found: usize = (0..seeds).map(|seed| simulate(history(seed))).sum();
    assert!(found as u64 > seeds * 60);
}

/// A failing search index gives right answers too, by a scan. So only its files show that it is kept.
#[test]
fn a_sound_search_index_is_never_made_anew() {
    simulate(async {
        let folder = tempfile::tempdir().unwrap();
        let search = Arc::new(FolderSearch::new(folder.path()));
        let store = Rig::new(1).builder().search(search).init().await.unwrap();
        let mark = folder.path().join("dal-words/mark");
        for round in 1..=3 {
            // Enough for several pages, so that files are written between two of them.
            let puts = (0..2100).map(|_| store.put_bytes("x", named(&format!("round{round}"))));
            futures::future::try_join_all(puts).await.unwrap();
            let mut options = FindOptions::words(format!("round{round}"));
            options.limit = Some(1000);
            assert_eq!(all_pages(&store, options).await.len(), 2100);
            assert!(round == 1 || mark.exists());
            if round == 1 {
                std::fs::write(&mark, "").unwrap();
            }
        }
    });
}
