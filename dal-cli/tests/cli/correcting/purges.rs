//! What a purge leaves: nothing that says what was purged.

use std::path::PathBuf;

use crate::desk::{Desk, text};

const SECRET: &str = "qzsecret";

/// The files that have the secret in their path or their bytes, plainly or in hex. The index's
/// free pages are out of a purge's reach.
fn traces(desk: &Desk) -> Vec<PathBuf> {
    let in_hex: String = SECRET.bytes().map(|byte| format!("{byte:02x}")).collect();
    let mut files = desk.tree("dal-store");
    files.retain(|path, bytes| {
        let all = format!("{} {}", path.display(), String::from_utf8_lossy(bytes));
        !path.ends_with("index.redb") && (all.contains(SECRET) || all.contains(&in_hex))
    });
    files.into_keys().collect()
}

#[track_caller]
fn assert_no_trace(desk: &Desk) {
    assert_eq!(traces(desk), Vec::<PathBuf>::new());
    for command in ["find qz", "find --items qz", "ls --removed"] {
        assert_eq!(desk.names_from(command), [""; 0], "{command}");
    }
    for command in ["report --format premis", "report --format csv", "deposit ls", "entity ls"] {
        assert!(!desk.ok(command).text().contains(SECRET), "{command}");
    }
    assert_eq!(traces(desk), Vec::<PathBuf>::new());
}

#[test]
fn a_purged_object_leaves_no_name_and_no_amendment() {
    let desk = Desk::new();
    desk.put("neighbour", "stays");
    desk.write("file", "qzsecret bytes");
    desk.ok("put file --name qzsecret.txt --meta a=qzsecret1 --preserve");
    desk.ok("meta qzsecret.txt b=qzsecret2");
    desk.ok("meta neighbour b=kept");
    desk.ok("preserve");
    desk.ok("meta qzsecret.txt c=qzsecret3");
    assert_eq!(desk.names_from("find qzsecret3").len(), 1);
    desk.ok("rm qzsecret.txt");
    assert!(traces(&desk).len() >= 5);

    desk.ok("purge qzsecret.txt --reason law --yes");
    assert_no_trace(&desk);
    desk.ok("audit --all");
    desk.ok("rebuild --check");
    desk.rebuild_from_one_tier();
    assert_no_trace(&desk);
    assert_eq!(desk.names_from("find kept"), ["neighbour"]);
}

#[test]
fn a_purged_item_leaves_only_its_tombstone() {
    let desk = Desk::new();
    desk.write("other/a.txt", "stays");
    desk.write("qzsecret/qzsecret-a.txt", "qzsecret bytes");
    desk.shell("mkdir qzsecret/qzsecret-empty; tar cf qzsecret.tar qzsecret").exits(0);
    desk.ok("ingest other --publish public");
    desk.ok("ingest qzsecret.tar --meta title=qzsecret1 --meta urn=urn:a:qzsecret --publish public --preserve");
    desk.ok("item describe qzsecret note=qzsecret2");
    desk.ok("item rename qzsecret qzsecret3");
    desk.ok("item move qzsecret3 --contractor library");
    desk.write("qzsecret/qzsecret-b.txt", "more");
    desk.ok("ingest qzsecret --contractor library --name qzsecret3 --replace --preserve");
    let item = desk.item_shown("qzsecret3");
    let (id, files) = (text(&item["id"]), &item["files"]);
    desk.ok(&format!("meta {} note=qzsecret4", text(&files[0]["id"])));
    desk.ok(&format!("purge {} --reason law --yes", text(&files[1]["id"])));
    assert_eq!(desk.names_from("find qzsecret4").len(), 1);

    desk.dal("item purge qzsecret3 --reason law").exits(1).says("Would purge");
    desk.ok("item purge qzsecret3 --reason law --yes");
    assert_no_trace(&desk);
    desk.ok("audit --all");
    desk.ok("rebuild --check");
    desk.rebuild_from_one_tier();
    assert_no_trace(&desk);
    desk.dal(&format!("item show {id}")).exits(1).says("purged");
    desk.ok(&format!("item purge {id} --reason again --yes"));
    assert_eq!(desk.names_from("item ls"), ["other"]);
    desk.ok("dip other -o out");
    desk.ok("ingest qzsecret").says("package 1");
}

#[test]
fn a_restore_of_the_folder_brings_no_purged_item_back() {
    let desk = Desk::new();
    desk.write("qzsecret.txt", "qzsecret bytes");
    desk.ok("ingest qzsecret.txt --publish public --preserve");
    let id = text(&desk.item_shown("qzsecret")["id"]);
    desk.shell("cp -a dal-store backup; rm -r backup/tiers").exits(0);
    desk.ok("item purge qzsecret --reason law --yes");
    desk.shell("mv dal-store/tiers backup; rm -r dal-store; mv backup dal-store").exits(0);
    desk.ok("item rename qzsecret qzsecret2");

    desk.ok("rebuild").says(&format!("dal item purge {id}"));
    assert!(!desk.ok("deposit ls").text().contains(SECRET));
    desk.ok(&format!("item purge {id} --reason law --yes"));
    assert_no_trace(&desk);
}

#[test]
fn a_purge_takes_no_other_path_with_it_and_says_what_stays() {
    let desk = Desk::new();
    desk.write("work/keep.txt", "same");
    desk.write(
        "work/dc.xml",
        "<dc xmlns='http://purl.org/dc/elements/1.1/'><creator>Meyer</creator></dc>",
    );
    desk.ok("ingest work");
    desk.write("work/copy.txt", "same");
    desk.ok("ingest work --replace");
    let purge = |word: &str| {
        let id = desk.ok(&format!("find {word} --json")).column("id").remove(0);
        desk.dal(&format!("purge {id} --reason law --yes"))
    };
    purge("keep").exits(1).says("copy.txt").says("keep.txt");
    purge("dc").exits(0).says("description remains");
}
