//! Correcting items.

use serde_json::json;

use crate::desk::{Desk, text};

fn published(desk: &Desk) -> Vec<String> {
    let files = desk.tree("dal-store/areas/dip").into_keys().map(|path| path.display().to_string());
    let short = |path: String| {
        let parts: Vec<_> = path.split('/').collect();
        (parts.get(3) == Some(&"data"))
            .then(|| [parts[0], parts[1], &parts[4..].join("/")].join(" "))
    };
    files.filter_map(short).collect()
}

#[test]
fn every_correction_is_an_event_and_survives_a_rebuild_from_one_tier() {
    let desk = Desk::new();
    desk.write("work/a.txt", "a");
    desk.ok("ingest work --contractor libary --meta title=Wasps --meta note=x --publish public");
    let first = desk.item_shown("work");
    desk.ok("item describe work Title=Bees --unset note");
    desk.ok("item rename work bees");
    desk.ok("item move bees --contractor library");
    assert_eq!(published(&desk), ["public library a.txt"]);
    desk.ok("item withdraw library/bees");
    assert_eq!(published(&desk), [""; 0]);
    desk.ok("item publish bees institution public=2999-01-01");

    let before = desk.item_shown("bees");
    desk.rebuild_from_one_tier();
    let after = desk.item_shown("bees");
    for field in ["id", "name", "contractor", "meta", "rights", "events", "packages"] {
        assert_eq!(after[field], before[field], "{field}");
    }
    assert_eq!((&after["id"], &after["meta"]), (&first["id"], &json!({ "Title": "Bees" })));
    let events = |item: &serde_json::Value| item["events"].as_array().unwrap().len();
    assert!(events(&after) >= events(&first) + 5);
    desk.shell("rm -r dal-store/areas/dip/*; dal publish").exits(0);
    assert_eq!(published(&desk), ["institution library a.txt"]);
    assert_eq!(desk.names_from("item ls --contractor libary"), [""; 0]);
    desk.ok(&format!("aip {} -o a.tar", text(&first["packages"][0]["aip"])));

    desk.ok("ingest work --contractor library --name bees").says("package 2");
    desk.ok("ingest work --contractor libary").says("package 1");
    desk.ok("item move work --contractor library");
    desk.dal("item rename work bees").exits(1).says("already");
    desk.ok("rebuild --check");
}

#[test]
fn a_replacement_drops_and_moves_paths_and_stores_no_byte_again() {
    let desk = Desk::new();
    desk.write("work/kept.txt", "<<kept>>");
    desk.write("work/dropped.txt", "<<dropped>>");
    desk.ok("ingest work --publish public");
    desk.shell("cd work; rm dropped.txt; mkdir in; mv kept.txt in/moved.txt; echo new > new.txt")
        .exits(0);
    desk.ok("ingest work --replace");
    assert_eq!(published(&desk), ["public default in/moved.txt", "public default new.txt"]);
    let digest = dal_core::Digest::of("<<kept>>");
    assert_eq!(desk.names_from(&format!("find --sha256 {digest}")).len(), 1);

    desk.rebuild_from_one_tier();
    desk.ok("dip work -o now");
    assert_eq!(desk.tree("now/data"), desk.tree("work"));
    desk.ok("dip work -o then --package 1");
    assert!(desk.path("then/data/dropped.txt").exists());
    desk.dal("rm -r default").exits(1).says("dal item withdraw");
}

#[test]
fn an_identifier_joins_a_deposit_only_for_a_contractor_that_asks() {
    let desk = Desk::with_config("ingest.join_by_identifier = ['library']");
    ["one.txt", "two.txt"].iter().for_each(|path| desk.write(path, path));
    for (contractor, second) in [("library", "package 2"), ("museum", "package 1")] {
        desk.ok(&format!(
            "ingest one.txt --contractor {contractor} --meta identifier=urn:nbn:de:{contractor}"
        ));
        let resolver = format!("https://nbn-resolving.org/URN:NBN:de:{contractor}");
        desk.ok(&format!("ingest two.txt --contractor {contractor} --meta urn={resolver}"))
            .says(second);
    }
    assert_eq!(desk.item_shown("urn:nbn:de:library")["name"], "one");
    desk.dal("item show urn:nbn:de:museum").exits(1).says("several items");
}

#[test]
fn a_premis_xml_publishes_nothing_that_a_correction_has_not_asked_for() {
    let desk = Desk::new();
    desk.write("work/a.txt", "a");
    desk.write(
        "work/premis.xml",
        "<premis xmlns='info:lc/xmlns/premis-v2'><rights><rightsExtension>\
         <rightsGranted xmlns='http://www.danrw.de/contract/v1'><publicationRight>\
         <audience>PUBLIC</audience></publicationRight></rightsGranted></rightsExtension></rights></premis>",
    );
    desk.ok("ingest work");
    desk.dal("item publish work institution").exits(1).says("dal item withdraw");
    desk.ok("item withdraw work");
    desk.dal("item publish work public=2999-01-01").exits(1).says("nothing has changed");
    desk.ok("ingest work --replace");
    assert_eq!(published(&desk), [""; 0]);
    desk.ok("item publish work public");
    assert_eq!(published(&desk), ["public default a.txt"]);
}

#[test]
fn a_name_that_could_mean_two_items_means_neither() {
    let desk = Desk::new();
    desk.write("a.txt", "a");
    desk.ok("ingest a.txt");
    desk.ok("ingest a.txt --name default/a");
    desk.dal("item withdraw default/a").exits(1).says("several items");
}
