//! Importing and exporting OCFL, as people will.

use serde_json::json;

use super::objects::{State, exported, inventory, versions, write_object};
use crate::desk::{Desk, text};

const FIRST: State<'_> = &[
    (".fcrepo/fcr-root.json", "header"),
    (".DS_Store", "litter"),
    ("bagit.txt", "no bag"),
    ("premis.xml", "no rights"),
    ("a\u{FFFD}\n\\ e\u{301}", "odd"),
    ("twin/1", "scan"),
    ("twin/2", "scan"),
];
const STATES: &[State<'_>] =
    &[FIRST, &[("moved", "scan"), ("new", "two")], &[], &[("back", "odd")]];

fn copies_of(desk: &Desk, content: &str) -> usize {
    desk.names_from(&format!("find --sha256 {}", dal_core::Digest::of(content))).len()
}

#[test]
fn an_object_grows_from_import_to_import_and_comes_out_the_same() {
    for has_server in [false, true] {
        let desk = Desk::new();
        let server = has_server.then(|| desk.serve());
        let id = format!("info:fedora/{}", "long/".repeat(80));
        write_object(&desk, "object", &id, &STATES[..2]);
        let item = desk.ok("ocfl import object --json").column("item").remove(0);
        desk.ok(&format!("item rename {item} letters"));
        write_object(&desk, "object", &id, STATES);
        desk.write("object/logs/log.txt", "a log");
        for added in [2, 0] {
            let line = desk.ok("ocfl import object --json").json().remove(0);
            assert_eq!(
                (text(&line["item"]), &line["packages"], &line["added"]),
                (item.clone(), &json!(4), &json!(added))
            );
        }
        assert_eq!((copies_of(&desk, "scan"), copies_of(&desk, "odd")), (1, 1));
        desk.ok("dip letters --package 1 -o first");
        assert_eq!(desk.tree("first/data").len(), FIRST.len());
        drop(server);
        desk.rebuild_from_one_tier();

        let _server = has_server.then(|| desk.serve());
        let out = exported(&desk, "out", "");
        assert_eq!(
            (versions(&out), text(&inventory(&out)["id"])),
            (versions(&desk.path("object")), id)
        );
        assert_eq!(std::fs::read(out.join("logs/log.txt")).unwrap(), b"a log");
        assert_eq!(desk.ok("ocfl import out --json").column("added"), ["0"]);
        desk.dal("ocfl export out").exits(1).says("not empty");
    }
}

#[test]
fn a_root_s_bad_objects_are_named_and_the_others_go_on() {
    let desk = Desk::new();
    desk.write("root/0=ocfl_1.0", "ocfl_1.0\n");
    desk.write("root/extensions/layout/config.json", "{}");
    for name in ["a", "b", "c", "d", "e", "f"] {
        write_object(&desk, &format!("root/x/{name}"), name, &STATES[..2]);
    }
    desk.write("root/x/b/v2/content/6", "rotten");
    desk.write("root/x/c/extensions/0005-mutable-head/head/inventory.json", "{}");
    desk.shell("cd root/x; mv d/v1/content/0 ../../0; ln -s $PWD/../../0 d/v1/content/0").exits(0);
    write_object(&desk, "root/x/g", "g", &[&[("../up", "x")]]);
    desk.write("root/y/stray", "");
    desk.write("e", "mine");
    desk.ok("ingest e");
    let errors = desk.dal("ocfl import root --json").exits(1).column("error");
    let causes = [
        "null",
        "E092",
        "mutable head",
        "E090",
        "not imported from this object",
        "null",
        "E052",
        "E072",
    ];
    assert!(
        errors.len() == 8 && errors.iter().zip(causes).all(|(said, cause)| said.contains(cause)),
        "{errors:#?}"
    );
    assert_eq!(desk.names_from("item ls"), ["a", "e", "f"]);

    write_object(&desk, "other", "a", &[FIRST, &[("another", "history")], &[]]);
    desk.dal("ocfl import other").exits(1).says("has other files");
    desk.ok("ocfl import other --contractor second");
    desk.dal("ocfl export out").exits(1).says("another item has the OCFL id").says("3 of 4 items");
}

#[test]
fn an_import_that_is_killed_goes_on_where_it_was() {
    let desk = Desk::new();
    let contents: Vec<_> = (0..20).map(|number| number.to_string()).collect();
    let states: Vec<_> =
        contents.iter().map(|content| [("same", "same"), ("own", content)]).collect();
    write_object(&desk, "object", "x", &states.iter().map(|state| &state[..]).collect::<Vec<_>>());
    desk.ok("init");
    for pause in [60, 100, 140, 180, 220] {
        let mut import =
            desk.command("ocfl import object").stdout(std::process::Stdio::null()).spawn().unwrap();
        std::thread::sleep(std::time::Duration::from_millis(pause));
        import.kill().and_then(|()| import.wait()).unwrap();
    }
    assert_eq!(desk.ok("ocfl import object --json").column("packages"), ["20"]);
    assert_eq!(versions(&exported(&desk, "out", "")), versions(&desk.path("object")));
    assert_eq!(copies_of(&desk, "same"), 1);
}

#[test]
fn a_purged_file_stays_out_and_is_said_to() {
    let desk = Desk::new();
    let first: State<'_> = &[("secret", "hidden"), ("open", "plain")];
    write_object(&desk, "object", "x", &[first]);
    desk.ok("ocfl import object");
    let id = desk.ok("find secret --json").column("id").remove(0);
    desk.ok(&format!("purge {id} --reason law --yes"));
    write_object(&desk, "object", "x", &[first, first]);
    desk.ok("ocfl import object").says("since they were purged");
    desk.ok("ocfl export said").says("secret is left out");
    assert_eq!(versions(&exported(&desk, "out", ""))["v2"]["state"], json!({ "open": "plain" }));
    desk.shell("! grep -rq -e hidden -e secret out").exits(0);
}

#[test]
fn any_other_item_has_a_version_for_each_package_and_a_loss_stops_only_its_own() {
    let desk = Desk::new();
    desk.shell(
        "mkdir work; printf one > work/a; printf two > work/b; dal ingest work --meta title=Bees
         printf three > a; dal ingest a --name work
         rm work/b; dal ingest work --replace; printf four > other; dal ingest other --preserve",
    )
    .exits(0);
    let out = exported(&desk, "out", "work");
    let states = ["v1", "v2", "v3"].map(|name| versions(&out)[name]["state"].take());
    assert_eq!(
        states,
        [
            json!({ "a": "one", "b": "two" }),
            json!({ "a": "three", "b": "two" }),
            json!({ "a": "one" })
        ]
    );
    assert!(std::fs::read_to_string(out.join("logs/dal-item.json")).unwrap().contains("Bees"));

    let lost = text(&desk.item_shown("other")["files"][0]["id"]);
    ["preservation", "display"].iter().for_each(|tier| desk.damage(tier, &lost, 0));
    desk.dal("ocfl export partly").exits(3).says("1 of 2 items");
    desk.dal("audit --all").exits(3);
    write_object(&desk, "object", "x", &STATES[..1]);
    desk.ok("ocfl import object").says("the store has lost files");
    desk.dal("repair");
    desk.dal(&format!("repair --accept-loss {lost} --reason rot --yes"));
    desk.ok("ocfl export all").says("it is lost");
}

#[test]
fn another_import_follows_a_move_respects_a_purge_and_tells_of_new_logs() {
    let desk = Desk::new();
    write_object(&desk, "object", "qzid", &STATES[..1]);
    desk.ok("ocfl import object");
    desk.ok("item move qzid --contractor library");
    write_object(&desk, "object", "qzid", &STATES[..2]);
    assert_eq!(desk.ok("ocfl import object --json").column("added"), ["1"]);
    desk.write("object/logs/late.log", "later");
    desk.ok("ocfl import object").says("its logs or extensions have changed");
    desk.dal("ocfl export dal-store/areas/dip/public/x").exits(1).says("the store's own");

    desk.ok("item purge qzid --reason law --yes");
    desk.shell("! grep -rq qzid dal-store/tiers dal-store/staging").exits(0);
    desk.rebuild_from_one_tier();
    desk.dal("ocfl import object").exits(1).says("was purged");
    assert_eq!(desk.ok("ocfl import object --even-purged --json").column("added"), ["2"]);
}

#[test]
fn the_log_of_an_earlier_export_comes_out_of_the_next_store_too() {
    let desk = Desk::new();
    desk.write("a.txt", "a");
    desk.shell("dal ingest a.txt --meta title=Bees; dal ocfl export first; rm -r dal-store; dal ocfl import first").exits(0);
    let logs = desk.tree(exported(&desk, "second", "").join("logs"));
    assert_eq!(logs.len(), 2);
    assert!(String::from_utf8_lossy(&logs[std::path::Path::new("dal-item.json")]).contains("Bees"));
}

#[test]
fn a_later_version_does_not_publish_what_a_barred_sender_has_added() {
    let desk = Desk::new();
    let open = ("open", "plain");
    let states: [State<'_>; 3] =
        [&[open], &[open, ("secret", "hidden")], &[open, ("secret", "hidden"), ("more", "text")]];
    write_object(&desk, "object", "x", &states[..1]);
    desk.shell("dal ocfl import object; dal item publish x public").exits(0);
    let token = desk.ok("token create --role write --no-publish --json").column("token").remove(0);
    let server = desk.serve();
    let is_out = || desk.tree("dal-store/areas/dip").keys().any(|path| path.ends_with("secret"));

    write_object(&desk, "object", "x", &states[..2]);
    let barred = format!("DAL_TOKEN={token} dal --server {} ocfl import object", server.url);
    desk.shell(&barred).exits(0).says("may not publish");
    write_object(&desk, "object", "x", &states);
    desk.ok("ocfl import object").says("an earlier version is held back");
    assert!(!is_out());
    desk.ok("item publish x public");
    assert!(is_out());
}
