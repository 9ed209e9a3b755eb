//! What DAL has seen to be wrong, or cannot know, is never called safe.

use super::STILL;
use crate::desk::*;

const TIERS: &str = "dal-store/tiers/*/containers/*/*";

fn preserved() -> Desk {
    let desk = Desk::with_config(STILL);
    ["a", "b", "c"].iter().for_each(|name| desk.write(format!("src/{name}"), name.repeat(900)));
    desk.ok("put src --preserve");
    desk
}

#[test]
fn a_container_that_lost_its_end_with_the_index_waits_for_a_person_and_keeps_its_bytes() {
    let desk = preserved();
    let id = desk.ok("containers --json").column("id").remove(0);
    let mut objects = desk.ok("ls --json").json();
    objects.sort_by_key(|object| object["offset"].as_u64());
    let cut = objects[2]["offset"].as_u64().unwrap() + 100;
    let first = text(&objects[0]["name"]).replace("src/", "");
    desk.shell(&format!("truncate -s {cut} {TIERS}/*.tar; rm dal-store/index.redb; dal rebuild"))
        .exits(3);
    let before = desk.tree("dal-store/tiers");
    desk.dal("repair").exits(3).says(&format!("--accept-loss {id}"));
    desk.dal("status --check").exits(3);
    assert!(desk.tree("dal-store/tiers") == before);

    desk.ok(&format!("repair --accept-loss {id} --reason flood --yes"));
    desk.shell("dal audit --all; dal rebuild --check").exits(0);
    desk.shell(&format!("grep -rq {} dal-store", first.repeat(900))).exits(0);
}

#[test]
fn compare_vouches_for_nothing_while_the_index_is_behind_or_a_tier_is_away() {
    let desk = preserved();
    desk.shell("mkdir empty; dal compare src empty").exits(1).says("empty is empty");
    desk.shell("mv dal-store/tiers away; dal compare src").exits(4).says("Keep the source");
    let id = desk.id_of("b");
    let restore = "cp old dal-store/index.redb; dal compare src";
    desk.shell(&format!("mv away dal-store/tiers; cp dal-store/index.redb old; dal purge {id} --reason x --yes; {restore}"))
        .exits(4)
        .says("index is behind");
}

#[test]
fn a_copy_that_a_read_finds_short_counts_for_no_object_past_its_end() {
    let desk = preserved();
    desk.shell(&format!("truncate -s 0 {TIERS}/*.tar; dal get {}", desk.id_of("b"))).exits(3);
    assert_eq!(desk.health_of("a"), "lost");
}

#[test]
fn a_gap_fails_the_check_until_it_is_accepted() {
    let desk = preserved();
    let id = desk.ok("containers --json").column("id").remove(0);
    desk.shell(&format!(
        "echo > n; dal put n --preserve; rm {TIERS}/{id}.* dal-store/index.redb; dal rebuild"
    ))
    .exits(3);
    desk.dal("status --check").exits(3).says("1 container missing");
    desk.ok("status").says(&format!("--accept-loss {id}"));
    desk.shell(&format!("dal repair --accept-loss {id} --reason fire --yes; dal status --check"))
        .exits(0);
}

#[test]
fn a_successor_that_was_given_up_for_its_restored_predecessor_can_be_accepted() {
    let desk = preserved();
    desk.shell(&format!("cp -a dal-store/tiers backup; truncate -s -2000 {TIERS}/*.tar; dal audit --all || dal repair")).exits(0);
    let id = text(&desk.ok("ls --json").json()[0]["container"]);
    desk.shell(&format!(
        "rm {TIERS}/*; cp -a backup/. dal-store/tiers; dal rebuild || true; dal preserve; dal repair
         dal rebuild --check || dal repair --accept-loss {id} --reason gone --yes; dal rebuild --check; dal audit --all"
    ))
    .exits(0);
}
