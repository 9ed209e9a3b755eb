//! Items over time: deltas, rebuilds, purges and crashes.

use std::process::Stdio;

use super::rights::{PUBLIC, premis};
use super::*;

#[test]
fn a_delta_brings_only_its_own_files_and_a_dip_has_the_newest() {
    let desk = Desk::new();
    desk.write_all(
        "work",
        &[("a", "old"), ("scans/b", "kept"), ("c", "a file"), ("é", "composed")],
    );
    desk.write_all("delta", &[("a", "new"), ("c/d", "a folder now"), ("e\u{301}", "from a Mac")]);
    desk.write("scans/e", "added");
    desk.shell("tar -cf third.tar scans").exits(0);
    let first = desk.ingest("work");
    let (aip, second) =
        (desk.aip(&first), desk.ingest(&format!("delta --name {}", text(&first["item"]))));
    assert_eq!(
        (
            &second["item"],
            &second["package"],
            desk.ingest("third.tar --name work")["package"].take()
        ),
        (&first["item"], &2.into(), 3.into())
    );

    let now = [
        ("a", "new"),
        ("scans/b", "kept"),
        ("c/d", "a folder now"),
        ("e\u{301}", "from a Mac"),
        ("scans/e", "added"),
    ];
    assert_eq!(
        (desk.dip(&first, ""), desk.dip(&first, "--package 2")),
        (files(&now), files(&now[..4]))
    );
    assert_eq!(desk.dip(&first, "--package 1"), desk.texts("work"));
    assert!(desk.aip(&first) == aip);
    desk.aip(&second);
    desk.shell("diff -r delta aip/data/*+a").exits(0);
    desk.dal("dip work -o dip").exits(1).says("not empty");
    desk.dal("dip work -o other --package 4").exits(1).says("no package 4");
}

#[test]
fn one_tier_brings_back_every_item_and_the_same_aips() {
    let stores = "archive = { entities = { kind = 'fs', path = 'entities' }, metadata = { kind = 'fs', path = 'metadata' } }";
    for archive in ["", stores] {
        let desk = Desk::with_config(archive);
        desk.write_all("work", &[("a", "first"), ("premis.xml", &premis(&[PUBLIC]))]);
        desk.write("b", "second");
        let deposits = [
            desk.ingest("work"),
            desk.ingest("b --name work"),
            desk.ingest("b --contractor other --preserve"),
        ];
        let everything = || {
            let said = "dal item ls --json; dal item show work --json; dal entity ls; dal entity get urn:dal:contractor:default --dip tree";
            (desk.shell(said).exits(0).text(), deposits.each_ref().map(|deposit| desk.aip(deposit)))
        };
        let before = everything();
        deposits.iter().for_each(|deposit| {
            drop(desk.ok(&format!("deposit delete {}", text(&deposit["deposit"]))))
        });
        assert!(everything() == before && desk.tree("dal-store/areas/work").is_empty());
        desk.ok("rebuild --check");

        desk.shell("mv dal-store/tiers/preservation vault; rm -r dal-store").exits(0);
        desk.write("dal-store/dal.toml", format!("{archive}\ntiers.vault = {{ role = 'preservation', kind = 'fs', path = '../vault' }}"));
        desk.ok("rebuild --take-over");
        assert!(everything() == before);
        desk.ok("publish");
        assert_eq!(desk.published("public"), [files(&[("a", "first"), ("b", "second")])]);
        assert_eq!(desk.ingest("b --name work")["package"], 3);
    }
}

#[test]
#[ignore = "needs bagit.py"]
fn a_purged_file_leaves_every_area_and_the_rest_stays_valid() {
    let desk = Desk::new();
    desk.write_all("work", &[("keep", "harmless"), ("secret.txt", "FORBIDDEN WORDS")]);
    let deposit = desk.ingest("work --publish public --publish institution --preserve");
    let id = desk.item(&deposit)["files"][1]["id"].take();
    desk.ok(&format!("purge {} --reason court-order --yes", text(&id)))
        .says("remains in the stored manifests");

    desk.shell("grep -rl 'FORBIDDEN WORDS' dal-store").exits(1);
    let rest = files(&[("keep", "harmless")]);
    assert_eq!((desk.dip(&deposit, ""), desk.published("public")), (rest.clone(), vec![rest]));
    let aip = desk.aip(&deposit);
    desk.assert_valid_bag("aip dip dal-store/areas/dip/*/*/*");
    desk.shell("dal preserve; rm dal-store/index.redb; dal rebuild").exits(0);
    let event = desk.item(&deposit)["events"].as_array().unwrap().last().cloned().unwrap();
    assert!(
        event["kind"] == "deletion" && has(&event, "secret.txt") && has(&event, "court-order"),
        "{event}"
    );
    assert!(desk.aip(&deposit) == aip);
}

#[test]
fn a_package_that_lacks_an_object_is_an_error_and_never_a_smaller_bag() {
    let desk = Desk::with_config("containers.max_size = '1 MiB'");
    desk.write("work/large", noise(1, 2 * BLOCK));
    let deposit = desk.ingest("work --preserve");
    let container = desk
        .ok(&format!("stat {} --json", text(&desk.item(&deposit)["files"][0]["id"])))
        .column("container")
        .remove(0);
    desk.shell(&format!(
        "rm dal-store/index.redb dal-store/tiers/*/containers/*/*/{container}.*; dal rebuild"
    ))
    .exits(3);
    desk.dal("dip work -o dip").exits(3).says("lacks 1 of its objects");
    desk.dal(&format!("aip {} -o aip.tar", text(&deposit["aip"]))).exits(3);
    assert!(!desk.path("dip").exists() && !desk.path("aip.tar").exists());
}

#[test]
fn a_kill_in_each_service_ends_in_exactly_one_package() {
    let desk = Desk::with_config("");
    (0..600).for_each(|number| desk.write(format!("work/{number}"), noise(number, 3000)));
    let mut struck = std::collections::BTreeSet::new();
    for (round, done) in (0..6).cycle().enumerate().take(60) {
        let arguments = format!("ingest work --name {round} --publish public");
        let mut child = desk.command(&arguments).stdout(Stdio::null()).spawn().unwrap();
        let steps = || {
            let first = |folder| {
                std::fs::read_dir(desk.path("dal-store/areas/work").join(folder)).ok()?.next()?.ok()
            };
            let events = first("sips")
                .and_then(|sip| std::fs::read_to_string(sip.path().join("events.json")).ok());
            first("deposits").map(|_| events.unwrap_or_default().matches("\"outcome\"").count())
        };
        while steps() < Some(done) && child.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        child.kill().and_then(|()| child.wait()).unwrap();
        if let Some(done) = steps() {
            struck.insert(done);
            // By the same command again, or by a server.
            let server = (round % 2 == 0).then(|| desk.serve());
            if server.is_none() {
                desk.ok(&arguments);
            }
            desk.eventually("it is archived", || {
                steps().is_none() && desk.ok("deposit ls --json").column("status")[0] == "archived"
            });
        }
        let item = desk.ok(&format!("item show {round} --json")).json().remove(0);
        assert_eq!(
            (item["packages"].as_array().unwrap().len(), item["files"].as_array().unwrap().len()),
            (1, 600)
        );
        assert_eq!(
            (desk.status()["objects"].take(), desk.published("public").len()),
            ((606 * (round + 1)).into(), round + 1)
        );
        if (0..6).all(|service| struck.contains(&service)) {
            return;
        }
    }
    panic!("only these services were struck: {struck:?}");
}

#[test]
fn deltas_that_arrive_together_get_a_number_each() {
    let desk = Desk::with_config("ingest.bootstrap.workers = 4");
    let _server = desk.serve();
    (0..6).for_each(|number| desk.write(number.to_string(), "text"));
    let lines = desk.shell("for file in 0 1 2 3 4 5; do dal ingest $file --name work --json > $file.json & done; wait; cat *.json").exits(0);
    let mut numbers = lines.column("package");
    numbers.sort();
    assert_eq!(numbers, ["1", "2", "3", "4", "5", "6"]);
    assert_eq!(
        (desk.dip(&lines.json()[0], "").len(), desk.ok("item ls --json").json().len()),
        (6, 1)
    );
}

#[test]
fn an_items_id_is_enough_to_add_to_it() {
    let desk = Desk::new();
    desk.write("a.txt", "text");
    let item = text(&desk.ingest("a.txt --contractor dublin")["item"]);
    let delta = desk.ingest(&format!("a.txt --name {item}"));
    assert_eq!((text(&delta["item"]), &delta["package"]), (item, &2.into()));
}

#[test]
fn a_failed_deposit_is_listed_again_after_a_rebuild() {
    let desk = Desk::new();
    desk.write("broken.zip", "PK\x03\x04");
    let id = desk.dal("ingest broken.zip --json").exits(1).column("deposit");
    desk.shell("rm dal-store/index.redb; dal rebuild").exits(0);
    assert_eq!(desk.ok("deposit ls --json").column("id"), id);
}
