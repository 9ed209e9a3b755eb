//! A DIP is what the packer's own unpacker gives, or nearer to what was packed, or a warning says why not.

use super::packers::{Entry, PACKERS, SETTING, random_tree, seeds, snapshot};
use super::*;

/// From 1980 to 2038.
const EVERY_FORMAT_HOLDS: std::ops::Range<i64> = 315_532_800..1 << 31;

fn compare(desk: &Desk, archive: &str, seed: u64) {
    let ingest = format!(
        "{SETTING}; dal ingest {archive} --name {archive} --json; rm -rf dip; dal dip {archive} -o dip >&2"
    );
    let deposit = desk.shell(&ingest).exits(0).json().remove(0);
    let [source, theirs, ours] =
        ["tree", "unpacked/tree", "dip/data"].map(|folder| snapshot(&desk.path(folder)));
    let context = format!("seed {seed}, {archive}, {}", deposit["warnings"]);
    let count =
        |tree: &BTreeMap<_, Entry>| tree.values().filter(|entry| entry.content.is_some()).count();
    assert!(count(&ours) >= count(&theirs).max(2), "{context}:\n{ours:#?}\n{theirs:#?}");

    // Some unpackers spoil an odd name, and then the source has it as we do.
    for path in theirs.keys().filter(|path| source.contains_key(*path)) {
        assert!(ours.contains_key(path), "{context}: {path:?} is missing");
    }
    for (path, own) in &ours {
        let others: Vec<_> = [theirs.get(path), source.get(path)].into_iter().flatten().collect();
        let has_odd_name = path.to_str().is_none_or(|path| !path.is_ascii());
        if others.is_empty() && has_odd_name {
            // The packer has spoilt its name, and the unpacker has spoilt that in another way.
            assert!(
                source.values().any(|entry| entry.content == own.content),
                "{context}: {path:?}"
            );
            continue;
        }
        let any = |is_alike: &dyn Fn(&Entry) -> bool| others.iter().any(|other| is_alike(other));
        let is_warned = has(&deposit["warnings"], "setuid");
        assert!(any(&|other| other.content == own.content), "{context}: {path:?}");
        // The packer may have spoilt a far date, and the unpacker has no say under this name.
        let is_unjudged = !theirs.contains_key(path)
            && any(&|other| !EVERY_FORMAT_HOLDS.contains(&other.modified));
        assert!(
            is_unjudged || any(&|other| other.modified == own.modified),
            "{context}: {path:?} {own:?} {others:?}"
        );
        assert!(
            any(&|other| other.mode == own.mode || is_warned && other.mode & 0o777 == own.mode),
            "{context}: {path:?} {own:?} {others:?}"
        );
        assert_eq!(own.mode & 0o7000, 0);
    }
}

#[test]
#[ignore = "needs bsdtar, zip, unzip, 7z and Python"]
fn random_trees_come_back_from_every_packer() {
    for seed in seeds(3) {
        let desk = Desk::new();
        random_tree(&desk.path("tree"), 25, true, &mut fastrand::Rng::with_seed(seed));
        for (archive, pack, unpack) in PACKERS {
            // Old formats cannot hold every name or date, and their programs say so and go on.
            let both = format!(
                "{SETTING}; a={archive}; {pack} || true; rm -rf unpacked; mkdir unpacked; cd unpacked; {unpack} || true"
            );
            let ran = desk.shell(&both).exits(0);
            assert!(desk.path("unpacked/tree").exists(), "{archive}: {}{}", ran.text(), ran.stderr);
            compare(&desk, archive, seed);
        }
    }
}

#[test]
fn random_trees_come_back_from_a_put_and_from_a_deposited_folder() {
    for seed in seeds(4) {
        let desk = Desk::with_config("");
        let _server = (seed % 2 == 0).then(|| desk.serve());
        random_tree(&desk.path("tree"), 40, true, &mut fastrand::Rng::with_seed(seed));
        desk.shell("dal put tree; dal export out").exits(0);
        let mut source = snapshot(&desk.path("tree"));
        source.values_mut().for_each(|entry| entry.mode &= 0o777);
        let files = source.values().filter(|entry| entry.content.is_some()).count();
        assert_eq!(
            (desk.ok("ls --json").json().len(), desk.status()["objects"].take()),
            (files, files.into())
        );

        let deposit = desk.ingest("tree");
        desk.shell(&format!("dal dip tree -o dip; dal export all; mv all/default/*/*/data/*+a package; dal aip {} -o - | tar -xp; mv *.pack_1/data/*+a aip", text(&deposit["aip"]))).exits(0);
        for folder in ["dip/data", "aip", "package"] {
            assert_eq!(snapshot(&desk.path(folder)), source, "seed {seed}, {folder}");
        }
        // A put keeps no date of a usual folder that holds something.
        let mut exported = snapshot(&desk.path("out/tree"));
        for tree in [&mut source, &mut exported] {
            tree.values_mut()
                .filter(|entry| entry.content.is_none())
                .for_each(|entry| entry.modified = 0);
        }
        assert_eq!(exported, source, "seed {seed}");
    }
}
