//! Outside programs as scanners and converters.

use super::rights::{PUBLIC, premis};
use super::*;

pub(crate) fn with_services(names: &str, tables: &str) -> String {
    format!(
        "[ingest]\nservices = ['unpack', 'validate', 'identify', 'assign', {names}, 'archive', 'publish']\n{tables}"
    )
}

fn converting() -> Desk {
    let converter = |name: &str, more: &str, audience: &str| {
        format!(
            "[ingest.service.{name}]\nkind = 'command'\nformats = ['image/tiff']\nextension = 'jpg'\nrun = ['convert', '{{input}}', {more} '{{output}}']\n{audience}\n"
        )
    };
    let desk = Desk::with_config(&with_services(
        "'jpeg', 'small'",
        &(converter("jpeg", "", "")
            + &converter("small", "'-resize', '8x8',", "audience = 'public'")),
    ));
    desk.write_all("work", &[("notes.txt", "text"), ("taken.jpg", "not an image")]);
    desk.shell("convert -size 64x64 gradient: a.tif; convert a.tif a.tif work/pages.tif; cp a.tif work/taken.tif; cp a.tif 'work/-$(x) [1].bin'").exits(0);
    desk
}

#[test]
#[ignore = "needs ImageMagick and bagit.py"]
fn a_converted_file_stands_in_for_its_source_and_a_restriction_publishes_only_its_own() {
    let desk = converting();
    desk.write(
        "work/premis.xml",
        premis(&[&format!(
            "{PUBLIC}<restrictions><restrictImage><width>8</width></restrictImage></restrictions>"
        )]),
    );
    let deposit = desk.ingest("work");
    let names = [
        "-$(x) [1].jpg",
        "notes.txt",
        "pages-0.jpg",
        "pages-1.jpg",
        "premis.xml",
        "taken.jpg",
        "taken.tif.jpg",
    ];
    assert_eq!(desk.dip(&deposit, "").into_keys().collect::<Vec<_>>(), names);
    desk.aip(&deposit);
    desk.assert_valid_bag("aip dip");
    desk.shell("diff -r work aip/data/*+a; identify -format '%m %w\\n' aip/data/*+b/taken.tif.jpg")
        .exits(0)
        .says("JPEG 64");
    let widths = desk
        .shell("for one in dal-store/areas/dip/public/default/*/data/*; do identify -format '%w ' - < \"$one\"; done")
        .exits(0)
        .text();
    assert_eq!(widths, "8 8 8 8 ");
    desk.ok(&format!("entity get {} --dip related", text(&deposit["item"])))
        .says("derived-from")
        .says("migration");

    desk.write("pages.tif", "no longer an image");
    desk.ingest("pages.tif --name work");
    assert_eq!(
        desk.dip(&deposit, "").keys().filter(|name| name.starts_with("pages")).collect::<Vec<_>>(),
        ["pages.tif"]
    );
}

#[test]
#[ignore = "needs ImageMagick, xmllint and DAL_SAMPLES"]
fn samples_of_schemas_accept_the_premis_and_the_dcp_that_ingest_makes() {
    let desk = converting();
    desk.write("work/<script>\"a\"\n\u{1}&", "odd");
    let deposit = Ran::of(
        desk.command("ingest work --json --publish public=2131-01-01 --contractor").args([
            "Köln & Co",
            "--name",
            "<b>\u{1}",
        ]),
    )
    .exits(0)
    .json()
    .remove(0);
    desk.aip(&deposit);
    let (item, samples) = (text(&deposit["item"]), samples().display().to_string());
    desk.shell(&format!(
        "xmllint --nonet --noout --schema {samples}/premis/premis-v3.xsd aip/data/*+b/premis.xml"
    ))
    .exits(0);
    desk.shell(&format!("dal entity get {item} --dip tree | xmllint --nonet --noout --schema {samples}/dcp/dcp.xsd -")).exits(0);
}

#[test]
fn a_scanner_fails_a_deposit_which_keeps_its_submission_for_a_retry() {
    let scanner = |run: &str| {
        with_services("'scan'", &format!("[ingest.service.scan]\nkind = 'command'\n{run}"))
    };
    let desk =
        Desk::with_config(&scanner("run = ['sh', '-c', '! grep -rl VIRUS \"$0\"', '{folder}']"));
    desk.write_all("work", &[("clean", "text"), ("deep/infected.exe", "a VIRUS")]);
    desk.refuses("work", "deep/infected.exe");
    let id = desk.ok("deposit ls --json").column("id").remove(0);
    desk.shell("rm -r work").exits(0);
    desk.ok(&format!("deposit show {id}")).says("failed").says("infected.exe");

    desk.write(
        "dal-store/dal.toml",
        scanner(
            "run = ['sh', '-c', 'sleep 600 & echo $! > pid; wait', '{input}']\ntimeout = '500ms'",
        ),
    );
    desk.dal(&format!("deposit retry {id}")).exits(1).says("time limit");
    desk.eventually("its child ends too", || {
        desk.shell("grep -q '^State:.[RSD]' /proc/$(cat pid)/status").code != 0
    });

    desk.write(
        "dal-store/dal.toml",
        scanner("run = ['sh', '-c', 'test -z \"$DAL_AUDIT__EVERY\"', '{input}']"),
    );
    let deposit =
        Ran::of(desk.command(&format!("deposit retry {id} --json")).env("DAL_AUDIT__EVERY", "9d"))
            .exits(0)
            .json()
            .remove(0);
    assert_eq!(desk.dip(&deposit, "").len(), 2);
    let events = desk.item(&deposit)["events"].take();
    let kinds: Vec<_> =
        events.as_array().unwrap().iter().map(|event| text(&event["kind"])).collect();
    assert_eq!(
        kinds,
        [
            "unpacking",
            "message digest calculation",
            "format identification",
            "identifier assignment",
            "virus check",
            "ingestion",
            "dissemination"
        ]
    );
}

#[test]
fn a_list_of_services_that_cannot_work_is_named() {
    for (config, words) in [
        (
            "[ingest.service.scan]\nkind = 'command'\nrun = ['true', '{input}']".into(),
            "would never run",
        ),
        (with_services("'scan'", ""), "known kinds are archive, assign, command"),
        (
            with_services("'scan'", "[ingest.service.scan]\nkind = 'command'\nrun = ['true']"),
            "{input} or {folder}",
        ),
        ("archive.entities.kind = 'sql'".into(), "fs, memory, packed"),
    ] {
        let desk = Desk::new();
        desk.write("dal-store/dal.toml", config);
        desk.dal("init").exits(1).says(words);
    }
}
