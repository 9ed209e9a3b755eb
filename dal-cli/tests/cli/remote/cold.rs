//! Cold tiers: Glacier on moto, and Archive on Azurite.

use std::time::Duration;

use super::*;

/// Runs a command until the restore that it asked for is done. Gives the last run.
pub(super) fn once_restored(desk: &Desk, arguments: &str) -> Ran {
    for _ in 0..100 {
        let ran = desk.dal(arguments);
        if !(ran.text() + &ran.stderr).contains("restore") {
            return ran;
        }
        std::thread::sleep(Duration::from_millis(300));
    }
    panic!("the restore never ended");
}

/// moto shows a restore as done until two seconds after the upload, and only then as under way.
fn let_the_upload_age() {
    std::thread::sleep(Duration::from_millis(2100));
}

fn cold_cycle(vault: &str, counted_by: &str) {
    let display = place("FS");
    let desk = Desk::with_config(&config(&place("REDB"), vault, &display));
    some_files(&desk);
    desk.shell("dal put in/large --name in/large; rm in/large; dal put in --preserve").exits(0);
    desk.write("in/large", noise(1, 18 * BLOCK + 5));
    let id = id_of(&desk, "in/large");
    assert!(
        desk.ok(&format!("log {id} --json"))
            .json()
            .iter()
            .any(|event| event["tier"] == "vault" && event["method"] == counted_by)
    );
    assert_eq!(
        desk.dal(&format!("verify {id} --json")).exits(4).column("result"),
        ["ok", "offline"]
    );

    desk.write("clone/dal.toml", format!("[tiers.vault]\nrole = 'preservation'\n{vault}"));
    desk.ok("--store clone rebuild").says("Found 31 objects");
    assert_eq!(
        desk.dal(&format!("--store clone verify {id} --json")).exits(4).column("result"),
        ["offline"],
        "a rebuild restores nothing"
    );

    let_the_upload_age();
    assert_eq!(desk.dal("audit --all --tier vault --json").exits(4).column("result"), ["offline"]);
    assert_eq!(once_restored(&desk, "audit --tier vault --json").exits(0).column("result"), ["ok"]);

    damage(&desk, vault, &id);
    let_the_upload_age();
    once_restored(&desk, "audit --all --tier vault").exits(3).says("in/large");
    desk.ok("repair");
    let_the_upload_age();
    damage(&desk, &display, &id);
    desk.dal(&format!("get {id} -o copy")).exits(1).says("A restore from tier vault has started");
    once_restored(&desk, &format!("get {id} -o copy")).exits(0);
    once_restored(&desk, "repair").exits(0);

    once_restored(&desk, &format!("purge {} --reason test --yes", id_of(&desk, "in/7")))
        .exits(0)
        .says("all deleted");
    std::fs::remove_file(desk.path("in/7")).unwrap();
    desk.shell("dal preserve; dal rebuild --check").exits(0);
    assert_exports(&desk);
}

#[test]
#[ignore = "needs moto"]
fn glacier_copies_are_restored_read_healed_and_purged() {
    cold_cycle(
        &(place("MOTO") + "storage_class = 'GLACIER'\nrestore_days = 1"),
        "service-confirmed",
    );
}

#[test]
#[ignore = "needs Azurite"]
fn archived_blobs_are_restored_read_healed_and_purged() {
    cold_cycle(&(place("AZURE") + "storage_class = 'Archive'"), "read-back");
}

#[test]
#[ignore = "needs Azurite"]
fn an_archived_blob_goes_cold_again_after_its_audit() {
    let desk = Desk::with_config(&config(
        &place("REDB"),
        &(place("AZURE") + "storage_class = 'Archive'"),
        &place("FS"),
    ));
    let id = text(&desk.put("a", "a")["id"]);
    desk.ok("preserve");
    once_restored(&desk, "audit --all --tier vault").exits(0);
    assert_eq!(desk.dal(&format!("verify {id} --json")).column("result"), ["ok", "offline"]);
}

#[test]
#[ignore = "needs moto"]
fn identifying_formats_restores_nothing_unless_asked() {
    let vault = place("MOTO") + "storage_class = 'GLACIER'\nrestore_days = 1";
    let desk = Desk::with_config(&format!("[tiers.vault]\nrole = 'preservation'\n{vault}"));
    desk.write("a.pdf", "%PDF-1.4");
    desk.ok("put a.pdf --preserve");
    std::thread::sleep(Duration::from_millis(2100));
    desk.dal("formats identify").exits(4).says("--restore");
    // A restore would be over by now.
    std::thread::sleep(Duration::from_millis(2100));
    desk.dal("formats identify --restore").exits(4).says("once their restores have ended");
    once_restored(&desk, "formats identify --restore").exits(0).says("application/pdf");
}
