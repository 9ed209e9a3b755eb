//! Files and folders as people really bring them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::CommandExt;

use crate::desk::*;

/// Writes a file for each awkward name below `in`.
pub(crate) fn awkward_names(desk: &Desk) {
    let long = format!("{0}/{0}/{0}/{0}", "n".repeat(250));
    let names = [
        "with space",
        " leading",
        "100%25 #1?",
        "'single' \"double\"",
        "new\nline",
        "ends in a newline\n",
        "dot.",
        "-dash",
        "back\\slash\\0101",
        "$(echo) `x` *",
        "日本語/العربية",
        "caf\u{E9}",
        "cafe\u{301}",
        "\u{FFFD}FF",
        "\u{1B}[31m",
        &long,
    ];
    for (number, name) in
        names.map(str::as_bytes).into_iter().chain([&b"latin-1 \xE9\xFF"[..], b"\xFF"]).enumerate()
    {
        desk.write(desk.path("in").join(OsStr::from_bytes(name)), number.to_string());
    }
}

#[test]
fn every_size_comes_back_whole() {
    let desk = Desk::with_config("[containers]\nmax_size = '2 MiB'");
    [0, 512, BLOCK, BLOCK + 1, 5 * BLOCK]
        .into_iter()
        .for_each(|size| desk.write(format!("in/{size}"), noise(1, size)));
    desk.ok("put in --preserve");
    desk.ok("export out");
    assert!(desk.tree("out/in") == desk.tree("in"));
}

#[test]
#[ignore = "slow: it needs 30 GiB of disk"]
fn slow_an_object_past_8_gib_comes_back_whole_through_dal_and_through_tar() {
    let desk = Desk::new();
    desk.shell("truncate -s 8G big; echo the end >> big").exits(0);
    let id = &desk.ok("put big --preserve --json").column("id")[0];
    desk.shell(&format!("dal get {id} | cmp - big")).exits(0);
    assert_eq!(desk.ok(&format!("get {id} --range {}-", 8u64 << 30)).text(), "the end\n");
    let tar = desk.containers_on("display")[0].display().to_string();
    assert_eq!(desk.shell(&format!("tar -xOf {tar} --wildcards '*/data/{id}' | cmp - big; bsdtar -xOf {tar} '*/data/{id}' | cmp - big")).exits(0).stderr, "");
    desk.ok("rebuild --check");
}

#[test]
fn a_container_stays_one_object_through_recovery_and_rebuild() {
    let desk = Desk::new();
    desk.put("inner", "inner");
    desk.ok("preserve");
    let container = std::fs::read(&desk.containers_on("display")[0]).unwrap();
    desk.shell("cp dal-store/index.redb before").exits(0);
    let id = text(&desk.put("outer.tar", &container)["id"]);
    for forget in
        ["cp before dal-store/index.redb", "dal preserve; rm dal-store/index.redb; dal rebuild"]
    {
        desk.shell(forget).exits(0);
        assert_eq!(desk.ok("ls --json").column("name"), ["inner", "outer.tar"]);
        assert_eq!(desk.ok(&format!("get {id}")).stdout, container);
    }
}

#[test]
fn names_come_back_as_the_same_bytes_and_stay_text_on_screen() {
    let desk = Desk::new();
    awkward_names(&desk);
    let names = desk.ok("put in --preserve --json").column("name");
    assert!(
        ["in/100%25 #1?", "in/new\nline", "in/latin-1 \u{FFFD}E9\u{FFFD}FF"]
            .iter()
            .all(|name| names.contains(&(*name).into()))
    );
    desk.shell("rm dal-store/index.redb; dal rebuild; dal export out").exits(0);
    assert_eq!(desk.tree("out/in"), desk.tree("in"));
    let table = desk.ok("ls").text();
    assert!(table.lines().count() == names.len() + 1 && !table.contains('\u{1B}'));
    assert_eq!(
        Ran::of(desk.command("ls --json --prefix").arg(OsStr::from_bytes(b"in/\xFF"))).json().len(),
        1
    );
}

#[test]
fn links_sockets_and_pipes_in_a_folder_are_skipped_by_name() {
    let desk = Desk::new();
    desk.write("in/file", "x");
    desk.write("outside/secret", "x");
    symlink("../outside", desk.path("in/folder-link"))
        .and(symlink("/dev/zero", desk.path("in/device-link")))
        .unwrap();
    std::os::unix::net::UnixListener::bind(desk.path("in/socket")).unwrap();
    desk.shell("mkfifo in/pipe").exits(0);
    let ran = desk
        .ok("put in --json")
        .says("skipped in/folder-link")
        .says("skipped in/device-link")
        .says("skipped in/socket");
    assert_eq!(ran.says("skipped in/pipe").column("name"), ["in/file"]);
    desk.dal("put /dev/zero").exits(1).says("/dev/zero is a socket or a device");
    assert_eq!(desk.ok("put in/folder-link --json").column("name"), ["folder-link/secret"]);
}

#[test]
fn a_file_that_cannot_be_read_fails_the_command_and_commits_nothing() {
    let desk = Desk::new();
    ["in/a", "in/locked", "in/z"].into_iter().for_each(|name| desk.write(name, name));
    for (path, mode) in [("", 0o777), ("in/locked", 0)] {
        std::fs::set_permissions(desk.path(path), PermissionsExt::from_mode(mode)).unwrap();
    }
    // Root can read anything, so it runs a copy of the program as nobody.
    std::fs::copy(env!("CARGO_BIN_EXE_dal"), desk.path("dal")).unwrap();
    let mut command = desk.program("sh");
    if rustix::process::getuid().is_root() {
        command.uid(65_534).gid(65_534);
    }
    let ran = Ran::of(command.args([
        "-c",
        "until ./dal --version >/dev/null 2>&1; do sleep 0.1; done; ./dal put in --json",
    ]));
    assert_eq!(
        ran.exits(1).says("in/locked: Permission denied").says("nothing was stored").text(),
        ""
    );
    assert_eq!(desk.ok("ls").text() + &desk.ok("tx ls").text(), "");
}

#[test]
fn a_file_that_changes_size_while_it_is_read_fails_the_command_and_commits_nothing() {
    let desk = Desk::new();
    desk.write("a", "a");
    desk.write("growing", noise(1, 30 * BLOCK));
    let growing = std::fs::File::options().append(true).open(desk.path("growing")).unwrap();
    let ran = std::thread::scope(|scope| {
        let put = scope.spawn(|| desk.dal("put a growing"));
        while !put.is_finished() {
            std::io::Write::write_all(&mut &growing, b"x").unwrap();
        }
        put.join().unwrap()
    });
    ran.exits(1).says("growing changed while it was read");
    // This one says that it is empty, and is not.
    desk.dal("put a /proc/self/status")
        .exits(1)
        .says("/proc/self/status changed while it was read");
    assert_eq!(desk.ok("ls").text(), "");
}

#[test]
fn the_store_is_passed_over_when_it_lies_in_the_folder() {
    let desk = Desk::with_config("[staging]\npath = '../apart'");
    desk.write("file", "x");
    assert_eq!(
        desk.ok("put . --name all --preserve --json")
            .says("passed over ./dal-store")
            .column("name"),
        ["all/file"]
    );
    desk.dal("put dal-store --json").says("the store's own");
}

#[test]
fn no_name_makes_export_write_outside_its_folder() {
    let desk = Desk::new();
    desk.write("outside/untouched", "x");
    let absolute = desk.path("outside/absolute").display().to_string();
    for name in
        ["../outside/up", &absolute, "a/../../outside/mid", "..", "link/through", "plain", "/plain"]
    {
        desk.shell(&format!("echo '{name}' | dal put - --name '{name}'")).exits(0);
    }
    desk.shell("mkdir out; ln -s ../outside out/link; ln -s ../outside/untouched out/plain")
        .exits(0);
    desk.dal("export out")
        .exits(1)
        .says("link/through was not exported")
        .says("not a plain relative path");
    assert_eq!(desk.tree("outside"), [("untouched".into(), "x".into())].into());
    assert_eq!(
        (desk.tree("out").len(), &desk.tree("out")[std::path::Path::new("plain")][..]),
        (6, &b"plain\n"[..])
    );
}
