//! Objects by their names: history, amendments, removal and search.

use serde_json::json;

use crate::desk::{Desk, text};

#[test]
fn a_name_stands_for_its_newest_object_now_or_then() {
    let desk = Desk::new();
    let (first, second) = (desk.put("a/b.txt", "first"), desk.put("a/b.txt", "second"));
    assert_eq!(desk.ok("get b.txt").text(), "second");
    assert_eq!(desk.ok("stat b.txt --json").json()[0]["id"], second["id"]);
    desk.ok("verify b.txt");
    desk.ok("log b.txt").says("put");
    desk.dal("get c.txt").exits(1).says("dal find");
    desk.dal("purge b.txt --reason x --yes").exits(1).says("has 2 objects");

    let then = text(&first["stored"]);
    assert_eq!(desk.ok(&format!("get b.txt --at {then}")).text(), "first");
    assert_eq!(desk.ok(&format!("ls --at {then} --json")).json(), [first]);
    desk.ok(&format!("export then --at {then}"));
    assert_eq!(desk.tree("then").into_values().collect::<Vec<_>>(), [b"first"]);
    desk.dal("get b.txt --at 1999-12-31").exits(1).says("had no object");
    desk.dal("ls --at yesterday").exits(2).says("2031-05-01");
}

#[test]
fn a_name_may_look_like_an_id_or_have_its_accents_apart() {
    let desk = Desk::new();
    let name = "0d3f6a52-7c1b-4e9a-8f20-5b6c7d8e9f01";
    desk.put(name, "by a uuid");
    desk.put("Mu\u{308}ller", "from a Mac");
    assert_eq!(desk.ok(&format!("get {name}")).text(), "by a uuid");
    assert_eq!(desk.ok("get Müller").text(), "from a Mac");
    assert_eq!(desk.names_from("find MÜLL").len(), 1);
}

#[test]
fn one_level_has_its_folders_among_its_files() {
    let desk = Desk::new();
    for path in ["a/b.txt", "a/b/1", "a/b/c/2", "a/b0", "a/gone/3"] {
        desk.write(path, path);
    }
    desk.ok("put a");
    desk.ok("rm -r a/gone");
    let level = desk.ok("ls a --json").json();
    let level: Vec<_> =
        level.iter().map(|line| text(line.get("folder").unwrap_or(&line["name"]))).collect();
    assert_eq!(level, ["a/b.txt", "a/b/", "a/b0"]);
    assert_eq!(desk.ok("ls / --json").json(), [json!({ "folder": "a/" })]);
}

#[test]
fn amendments_and_removals_survive_a_rebuild_from_one_tier() {
    let desk = Desk::new();
    ["d/kept", "d/gone", "d/back"].iter().for_each(|path| desk.write(path, path));
    desk.ok("put d --meta donor=Meier --meta box=1 --preserve");
    let gone = text(&desk.ok("stat d/gone --json").json()[0]["id"]);
    desk.ok("meta d/kept donor=Meyer --unset box");
    desk.dal("rm d/gone d/nothing").exits(1).says("d/nothing");
    desk.dal("rm d").exits(1).says("--recursive");
    desk.ok("rm d/gone");
    desk.ok("rm -r d").says("2 names");
    desk.ok("rm -r d --undo").says("2 names");

    let view = || {
        ["ls", "ls --removed", "history d/kept", "find meyer"]
            .map(|command| desk.ok(&format!("{command} --json")).json())
    };
    let before = view();
    desk.rebuild_from_one_tier();
    assert_eq!(view(), before);
    assert_eq!(desk.names_from("ls"), ["d/back", "d/kept"]);
    assert_eq!(before[3][0]["meta"], json!({ "donor": "Meyer" }));
    assert_eq!(
        desk.ok("history d/kept --json").column("kind"),
        ["put", "amend", "remove", "restore"]
    );
    assert_eq!(desk.ok(&format!("get {gone}")).text(), "d/gone");
    desk.dal("get d/gone").exits(1).says("--undo");
    desk.ok("export out");
    assert_eq!(desk.tree("out").len(), 2);
    desk.ok("rebuild --check");
}

#[test]
fn a_repeated_import_says_what_differs_and_keeps_true_dates() {
    let desk = Desk::new();
    ["d/same", "d/edited", "d/lost"].iter().for_each(|path| desk.write(path, path));
    desk.shell("touch -d 1999-12-31T12:00:00Z d/same; dal put d --meta a=1 --meta b=1").exits(0);
    desk.shell("rm d/lost; echo more >> d/edited; echo new > d/added; touch d/same").exits(0);
    let ran = desk.ok("put d --skip-existing --meta a=2 --json");
    assert_eq!(ran.column("name"), ["d/added", "d/edited"]);
    ran.says("new: d/added").says("changed: d/edited").says("amended: d/same").says("gone: d/lost");
    let same = desk.ok("stat d/same --json").json().remove(0);
    assert_eq!(same["meta"], json!({ "a": "2", "b": "1" }));
    assert_eq!(same["modified"], "1999-12-31T12:00:00Z");
    desk.ok("put d --skip-existing --meta a=2")
        .says("0 new, 0 changed, 0 with amended metadata, 1 gone");
    desk.ok("put d").says("Stored 3 unchanged files again");
}

#[test]
fn a_search_meets_all_that_it_asks() {
    let desk = Desk::new();
    let letter = desk.put("Brief_an-Müller.JPG", "a");
    desk.put("Briefe.txt", "b");
    desk.ok("meta Briefe.txt place=Łódź");
    let both = ["Brief_an-Müller.JPG", "Briefe.txt"];
    for (search, expected) in [
        ("brief", &both[..]),
        ("brief muller", &both[..1]),
        ("lodz", &both[1..]),
        ("--meta Place=łódź", &both[1..]),
        ("--format jpg", &both[..1]),
        (&format!("--sha256 {}", text(&letter["sha256"])), &both[..1]),
        ("--since 2001-01-01", &both[..]),
        ("--until 2001-01-01", &[]),
        ("rief", &[]),
    ] {
        assert_eq!(desk.names_from(&format!("find {search}")), expected, "{search}");
    }
}
