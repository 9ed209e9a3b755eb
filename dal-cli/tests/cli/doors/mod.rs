//! The ways in for depositors and archivists, each with a real client.

mod report;
mod resuming;

use crate::desk::*;

/// A path that is markup, a formula, and more than one line.
const NASTY: &str = "=cmd()\"'&,;\n<script>alert(1)<!--.txt";

impl Desk {
    /// Makes the bag `letters`, and `letters.zip` of it.
    fn zipped_bag(&self) {
        self.write("letters/1871/harvest.txt", "Dear Sir, the harvest is in.");
        self.write("letters/scan.bin", noise(1, 12 * BLOCK));
        self.shell("bagit.py --quiet --sha256 letters && zip -qr letters.zip letters").exits(0);
    }

    /// Runs one of the scripts beside this file that starts a server itself.
    fn run_with_own_server(&self, script: &str) {
        let script = format!("{}/tests/cli/doors/{script}", env!("CARGO_MANIFEST_DIR"));
        Ran::of(self.program("node").arg(script).env("no_proxy", "*")).exits(0);
    }

    /// Runs one of the clients beside this file against a new server.
    fn run_client(&self, interpreter: &str, script: &str) {
        let server = self.serve();
        let mut command = self.program(interpreter);
        command.arg(format!("{}/tests/cli/doors/{script}", env!("CARGO_MANIFEST_DIR")));
        Ran::of(command.args([&server.url, &server.token, NASTY]).env("no_proxy", "*")).exits(0);
    }
}

#[test]
#[ignore = "needs sword2 and bagit.py"]
fn a_sword_client_deposits_a_bag_follows_it_and_fetches_it() {
    let desk = Desk::with_config("");
    desk.zipped_bag();
    desk.run_client("python3", "sword_client.py");
    assert_eq!(desk.tree("payload"), desk.tree("letters/data"));
    desk.assert_valid_bag("bag/*");
}

#[test]
#[ignore = "needs Chromium and bagit.py"]
fn a_browser_deposits_a_bag_and_sees_damage_found_and_healed() {
    let desk = Desk::with_config("[audit]\nrepair = false");
    desk.zipped_bag();
    desk.write(format!("dal-store/areas/user/default/{NASTY}"), "text");
    desk.shell("head -c 5000 letters.zip > cut.zip").exits(0);
    desk.run_client("node", "browser.mjs");
    desk.shell("mkdir dip && tar -xf dip.tar -C dip --strip-components=1").exits(0);
    desk.assert_valid_bag("dip");
    assert_eq!(desk.tree("dip/data"), desk.tree("letters/data"));
}

#[cfg(feature = "oidc")]
#[test]
#[ignore = "needs Chromium and oidc-provider"]
fn an_archivist_signs_in_drops_a_folder_and_publishes_it_by_keyboard() {
    let desk = Desk::with_config("");
    desk.write("Nachlass/1871/harvest.txt", "Dear Sir, the harvest is in.");
    desk.write(format!("Nachlass/1871/{}.txt", "Müller ".repeat(20)), "");
    desk.write("Nachlass/film.bin", noise(1, 25 * BLOCK));
    desk.shell("mkdir Nachlass/empty && echo one > one.txt && echo two > two.txt").exits(0);
    desk.run_with_own_server("desk.mjs");
    desk.shell(
        "mkdir dip && tar -xf dip.tar -C dip --strip-components=1 && diff -r dip/data Nachlass",
    )
    .exits(0);
    desk.shell(
        "cp two.txt Nachlass/1871/harvest.txt && tar -xf folder.tar && diff -r 1871 Nachlass/1871",
    )
    .exits(0);
}

#[cfg(feature = "oidc")]
#[test]
#[ignore = "needs Node"]
fn a_sign_in_that_is_wrong_in_any_way_is_refused() {
    Desk::with_config("").run_with_own_server("false_provider.mjs");
}

#[test]
#[ignore = "needs tus-js-client, tuspy and bagit.py"]
fn the_usual_tus_clients_resume() {
    let desk = Desk::with_config("");
    desk.run_with_own_server("tus_client.mjs");
    desk.zipped_bag();
    desk.run_client("python3", "tus_client.py");
}
