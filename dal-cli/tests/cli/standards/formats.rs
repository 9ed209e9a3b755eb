//! Identifying formats.

use std::collections::BTreeMap;

use crate::desk::{Desk, noise, text};
use crate::ingest::{samples, services::with_services};

/// It knows one format, whose files start with `MAGIC`.
fn write_signatures(desk: &Desk, version: u32, puid: &str) {
    let xml = format!(
        "<FFSignatureFile Version='{version}'><InternalSignatureCollection><InternalSignature ID='1'>\
         <ByteSequence Reference='BOFoffset'><SubSequence SubSeqMaxOffset='0'><Sequence>4D41474943</Sequence>\
         </SubSequence></ByteSequence></InternalSignature></InternalSignatureCollection><FileFormatCollection>\
         <FileFormat ID='1' PUID='{puid}' Name='Magic' MIMEType='image/x-magic'>\
         <InternalSignatureID>1</InternalSignatureID><Extension>mag</Extension></FileFormat>\
         </FileFormatCollection></FFSignatureFile>"
    );
    desk.write(format!("v{version}.xml"), xml);
}

fn identified(desk: &Desk, flags: &str) -> Vec<String> {
    let lines = desk.ok(&format!("formats identify --json {flags}")).json();
    let mut all: Vec<_> = lines
        .iter()
        .map(|line| format!("{} {}", text(&line["name"]), text(&line["puid"])))
        .collect();
    all.sort();
    all
}

#[test]
fn newer_signatures_run_over_old_holdings_and_a_rebuild_keeps_both() {
    let desk = Desk::new();
    desk.put("a.mag", [&b"MAGIC"[..], &noise(1, 3 << 20)].concat());
    desk.put("b.pdf", "%PDF-1.4");
    assert_eq!(identified(&desk, ""), ["a.mag null", "b.pdf null"]);
    assert_eq!(desk.names_from("find --format application/pdf"), ["b.pdf"]);

    write_signatures(&desk, 1, "fmt/1");
    write_signatures(&desk, 2, "fmt/2");
    desk.ok("formats load v1.xml");
    assert_eq!(identified(&desk, ""), ["a.mag fmt/1", "b.pdf null"]);
    assert_eq!(identified(&desk, ""), [""; 0]);
    desk.shell("gzip v2.xml; dal formats load v2.xml.gz v1.xml")
        .exits(0)
        .says("uses PRONOM signatures 2");
    assert_eq!(identified(&desk, "")[0], "a.mag fmt/2");
    assert_eq!(desk.names_from("find --format fmt/1"), [""; 0]);

    desk.rebuild_from_one_tier();
    assert_eq!(desk.names_from("ls"), ["a.mag", "b.pdf"]);
    assert_eq!(desk.names_from("find --format fmt/2"), ["a.mag"]);
    assert_eq!((identified(&desk, "").len(), identified(&desk, "--all").len()), (0, 2));
    assert_eq!(desk.ok("log a.mag").text().matches("identify").count(), 3);
    for command in
        ["stat a.mag", "formats ls", "report", "report --format csv", "report --format premis"]
    {
        desk.ok(command).says("fmt/2");
    }
    desk.ok("formats load v1.xml").says("--reset");
    desk.ok("formats load v1.xml --reset");
    assert_eq!(identified(&desk, "")[0], "a.mag fmt/1");
    desk.ok("stat a.mag").says("fmt/1,");
    desk.ok("purge a.mag --reason law --yes");
    assert_eq!(desk.ok("formats ls --json").column("name"), ["application/pdf"]);
    desk.shell("! grep -rq image/x-magic dal-store/tiers dal-store/staging").exits(0);
}

#[test]
fn what_is_no_signature_file_is_refused_with_the_cause() {
    let desk = Desk::new();
    write_signatures(&desk, 1, "fmt/1");
    desk.write("page.xml", "<html><body>Not found</body></html>");
    desk.shell(
        "gzip -c v1.xml | head -c 100 > cut.gz; head -c 40000000 /dev/zero | gzip > bomb.gz",
    )
    .exits(0);
    for (file, cause) in [("page.xml", "<html>"), ("cut.gz", "cut short"), ("bomb.gz", "32 MiB")] {
        desk.dal(&format!("formats load {file}")).exits(1).says(file).says(cause);
    }
}

#[test]
fn ingest_identifies_and_a_converter_goes_by_the_puid() {
    let copy = "[ingest.service.copy]\nkind = 'command'\nrun = ['cp', '{input}', '{output}']\n\
                formats = ['fmt/1']\nextension = 'mag'";
    let desk = Desk::with_config(&with_services("'copy'", copy));
    desk.write("work/scan.txt", "MAGIC");
    desk.write("work/note.txt", "plain");
    desk.ok("ingest work --name early").says("until `dal formats load` is run");
    write_signatures(&desk, 1, "fmt/1");
    desk.ok("formats load v1.xml");
    desk.ok("ingest work").says("the extension contradicts the content: scan.txt");
    let item = desk.item_shown("work");
    let puids =
        item["files"].as_array().unwrap().iter().map(|file| text(&file["identification"]["puid"]));
    assert_eq!(puids.collect::<Vec<_>>(), ["null", "fmt/1", "fmt/1"]);
    let aip = text(&item["packages"][0]["aip"]);
    desk.shell(&format!("dal aip {aip} -o aip.tar; grep -aq 'formatRegistryKey>fmt/1<' aip.tar"))
        .exits(0);

    assert_eq!(desk.names_from("find --items --format fmt/1"), ["work"]);
    assert_eq!(identified(&desk, "").len(), 2);
    assert_eq!(desk.names_from("find --items --format fmt/1"), ["early", "work"]);
}

#[test]
fn a_server_identifies_what_was_put_unasked() {
    let desk = Desk::new();
    let _server = desk.serve();
    write_signatures(&desk, 1, "fmt/1");
    desk.ok("formats load v1.xml");
    desk.put("a.mag", "MAGIC");
    desk.eventually("identification", || desk.ok("formats ls --json").column("puid") == ["fmt/1"]);
    assert_eq!(identified(&desk, "--all"), ["a.mag fmt/1"]);
}

/// These are told as TIFF, which they are too.
const MISSES: [&str; 2] = [
    // It lacks bytes that its signature asks for, and DROID and siegfried say the same.
    "fmt-1062-signature-id-1435.3fr",
    // Both match, and these signatures give neither priority.
    "fmt-2090-signature-id-3453.tif",
];

#[test]
#[ignore = "needs DAL_SAMPLES"]
fn samples_of_skeletons_get_their_puids() {
    let desk = Desk::new();
    let pronom = samples().join("pronom");
    let script = "tar -xf \"$0\"/skeletons.tar.gz; dal put skeletons/binary skeletons/container; dal formats load \"$0\"/*.xml.gz";
    crate::desk::Ran::of(desk.program("sh").args(["-ec", script]).arg(pronom)).exits(0);
    let lines = desk.ok("formats identify --json").json();
    let mut misses = BTreeMap::new();
    for line in &lines {
        let name = text(&line["name"]).rsplit('/').next().unwrap().to_owned();
        let stem = name.split("-signature").next().unwrap().trim_end_matches("-container");
        let (kind, number) = stem.rsplit_once('-').unwrap();
        if line["puid"] != format!("{kind}/{number}") || line["basis"] == "extension" {
            misses.insert(name, format!("{} by {}", line["puid"], line["basis"]));
        }
    }
    assert!(lines.len() > 1000 && MISSES.len() * 50 < lines.len());
    assert!(misses.keys().eq(MISSES), "{misses:#?}");
}
