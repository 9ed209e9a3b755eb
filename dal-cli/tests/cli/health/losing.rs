//! From a lost file, back to a store whose audits pass.

use super::{STILL, both_ways};
use crate::desk::*;

fn store_two(desk: &Desk) {
    desk.write("in/letter", "Dear Sir, the harvest is in.");
    desk.write("in/scan", noise(1, 2 * BLOCK + 7));
    desk.ok("put in --preserve");
}

#[test]
fn an_original_heals_a_lost_file_under_its_old_id() {
    both_ways(|desk| {
        store_two(desk);
        let id = desk.lose("in/scan");
        desk.dal("repair").exits(3).says("in/scan").says("dal repair --from");
        desk.dal("repair --from in/letter").exits(3).says("none of those files");
        desk.shell("mkdir attic; cp in/scan attic/renamed; dal repair --from attic").exits(0);
        assert!(desk.ok(&format!("get {id}")).stdout == noise(1, 2 * BLOCK + 7));
        desk.shell("dal audit --all; dal status --check; dal preserve; dal rebuild --check")
            .exits(0);
        assert_eq!(desk.staged_bytes(), 0);
    });
}

#[test]
fn an_accepted_loss_lets_audits_pass_and_can_still_be_healed() {
    both_ways(|desk| {
        store_two(desk);
        let (id, intact) = (desk.lose("in/letter"), desk.id_of("in/scan"));
        let accept =
            |id, more| desk.dal(&format!("repair --accept-loss {id} --reason burnt {more}"));
        accept(&id, "").exits(1).says("Would give up in/letter");
        accept(&intact, "--yes").exits(1);
        desk.dal("status --check").exits(3);

        accept(&id, "--yes").exits(0);
        desk.shell("dal audit --all; dal repair; dal preserve; dal rebuild --check").exits(0);
        desk.ok("status --check").says("1 lost and accepted");
        desk.ok(&format!("stat {id}")).says("burnt");
        desk.ok("report").says("burnt").says("in/letter");
        assert_eq!([desk.health_of("letter"), desk.health_of("scan")], ["lost", "safe"]);
        desk.dal("compare in").exits(3);

        desk.shell("dal repair --from in; dal compare in; dal audit --all").exits(0);
    });
}

#[test]
fn a_container_of_audit_records_that_no_tier_has_is_given_up_by_the_command_that_is_named() {
    let desk = Desk::with_config(STILL);
    store_two(&desk);
    desk.shell("dal audit --all; dal preserve").exits(0);
    let lost = desk.containers_on("display").pop().unwrap();
    let id = lost.file_stem().unwrap().display();
    desk.put("later", "text");
    desk.shell(&format!("dal preserve; find dal-store/tiers -name '{id}.*' -delete")).exits(0);

    desk.dal("audit --all").exits(3);
    let command = format!("repair --accept-loss {id} --reason TEXT --yes");
    desk.dal("repair").exits(3).says(&command);
    assert_eq!(desk.status()["lost_objects"], 0);
    desk.ok(&command);
    desk.shell("dal audit --all; dal status --check; dal preserve; dal rebuild --check").exits(0);
}

#[test]
fn a_monitor_tells_damage_from_doubt_and_plain_status_exits_with_0() {
    both_ways(|desk| {
        store_two(desk);
        let check = |exit| {
            desk.ok("status");
            let ran = desk.dal("status --check").exits(exit);
            assert_eq!(ran.text().lines().count(), 1);
            ran
        };
        check(0).says("2 objects safe");
        desk.shell("mv dal-store/tiers/display away").exits(0);
        check(4).says("display is unreachable");
        desk.damage("preservation", &desk.id_of("letter"), 0);
        desk.dal("audit --all").exits(3);
        check(3).says("1 object at risk");
        desk.shell("mv away dal-store/tiers/display; dal repair").exits(0);
        check(0);
    });
}

#[test]
fn a_put_never_shadows_a_file_of_a_package() {
    both_ways(|desk| {
        desk.write("work/page", "archived");
        desk.ingest("work");
        let name =
            desk.ok("ls --json").column("name").into_iter().find(|name| name.ends_with("/page"));
        desk.write("other", "a later put");
        desk.ok(&format!("put other --name {}", name.as_ref().unwrap()));
        desk.ok("export out");
        assert_eq!(desk.tree("out")[std::path::Path::new(&name.unwrap())], b"archived");
    });
}
