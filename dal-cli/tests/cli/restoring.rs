//! The manual's steps after a restore, on real folders.

use crate::desk::*;

/// A store in `dal-store`, whose two tiers lie beside that folder and not in it.
fn with_tiers_outside() -> Desk {
    let tier = |name| {
        format!("[tiers.{name}]\nrole = \"preservation\"\nkind = \"fs\"\npath = \"../{name}\"\n")
    };
    Desk::with_config(&(tier("near") + &tier("far")))
}

const STEPS: &str = "dal rebuild; dal preserve; dal audit --all; dal rebuild --check";

#[test]
fn a_restored_folder_keeps_both_histories_and_the_other_ones_purge() {
    let desk = with_tiers_outside();
    desk.put("shared", "in both");
    let secret = text(&desk.put("secret", "in confidence")["id"]);
    desk.shell("cp -a dal-store snapshot").exits(0);
    desk.put("theirs", "before the restore");
    desk.ok("preserve");
    desk.ok(&format!("purge {secret} --reason order --yes"));

    desk.shell("rm -r dal-store; mv snapshot dal-store").exits(0);
    desk.put("ours", "after the restore");
    assert_eq!(desk.ok("status --json").column("index_behind"), ["true"]);
    desk.dal("preserve").exits(1).says("dal rebuild");
    desk.shell(STEPS).exits(0).says("two histories");
    assert_eq!(desk.ok("ls --json").column("name"), ["ours", "shared", "theirs"]);
    desk.shell("dal export back; cmp ours back/ours; cmp theirs back/theirs").exits(0);
    desk.shell("grep -r 'in confidence' dal-store near far").exits(1);
    desk.ok("preserve");
    assert_eq!(desk.staged_bytes(), 0);
}

#[test]
fn a_copy_that_went_on_beside_the_original_is_brought_in() {
    let desk = with_tiers_outside();
    desk.put("shared", "in both");
    desk.shell("cp -a dal-store copy").exits(0);
    for round in ["1", "2"] {
        desk.put(&format!("original-{round}"), round);
        desk.write(format!("copy-{round}"), round);
        desk.ok(&format!("--store copy put copy-{round}"));
        desk.shell("dal rebuild; dal preserve").exits(0);
        desk.shell("dal --store copy rebuild; dal --store copy preserve").exits(0);
    }
    desk.shell(STEPS).exits(0);
    let names = ["copy-1", "copy-2", "original-1", "original-2", "shared"];
    assert_eq!(desk.ok("ls --json").column("name"), names);
}

#[test]
fn a_rebuild_takes_down_what_the_other_history_has_withdrawn() {
    let desk = with_tiers_outside();
    let deposit = |file: &str, flags: &str| {
        desk.write(file, file);
        desk.ok(&format!("ingest {file} --name thesis {flags}"));
    };
    deposit("text", "--publish public --preserve");
    desk.shell("cp -a dal-store snapshot").exits(0);
    deposit("withdrawal", "--publish none --preserve");
    desk.shell("rm -r dal-store; mv snapshot dal-store").exits(0);
    deposit("errata", "");

    desk.ok("rebuild").says("withdrawn for public").says("it keeps all 3");
    desk.shell("dal preserve; dal publish; dal dip thesis -o dip").exits(0);
    assert!(desk.tree("dal-store/areas/dip").is_empty());
    assert_eq!(desk.tree("dip/data").len(), 3);
    for package in desk.ok("item show thesis --json").json()[0]["packages"].as_array().unwrap() {
        desk.ok(&format!("aip {} -o {}.tar", text(&package["aip"]), package["number"]));
    }
    desk.shell("tar tf 2.tar | grep withdrawal; tar tf 3.tar | grep errata").exits(0);
}

#[test]
fn a_restored_store_gives_out_nothing_as_whole_until_it_is_rebuilt() {
    let desk = with_tiers_outside();
    desk.write("early", "early");
    desk.shell("dal ingest early --preserve; cp -a dal-store snapshot").exits(0);
    desk.write("late", "late");
    desk.shell("dal ingest late --preserve; dal ocfl export whole").exits(0);
    desk.shell("rm -r dal-store; mv snapshot dal-store").exits(0);

    desk.dal("export files").exits(4).says("dal rebuild");
    desk.dal("ocfl export root").exits(4).says("dal rebuild");
    desk.dal("ocfl import whole").exits(1).says("dal rebuild");
    desk.ok("rebuild");
    desk.ok("ocfl export again").says("2 of 2 items");
}

#[test]
fn a_rebuild_takes_down_a_file_that_was_taken_out_of_a_public_item() {
    let desk = with_tiers_outside();
    desk.write("thesis/text", "for all");
    desk.write("thesis/salaries", "in confidence");
    desk.shell("dal ingest thesis --publish public --preserve; cp -a dal-store snapshot").exits(0);
    desk.shell("rm thesis/salaries; dal ingest thesis --replace --preserve").exits(0);
    desk.shell("rm -r dal-store; mv snapshot dal-store").exits(0);

    desk.ok("rebuild").says("dal publish");
    desk.shell("grep -r 'in confidence' dal-store/areas/dip").exits(1);
    desk.shell("dal publish; grep -r 'for all' dal-store/areas/dip").exits(0);
}
