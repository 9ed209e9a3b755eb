//! `dal report`

use super::NASTY;
use crate::desk::*;
use crate::ingest::samples;

const SITES: &str = r#"
tiers.preservation = { role = "preservation", kind = "fs", path = "tiers/preservation", site = "Dublin", media = "disk" }
tiers.display = { role = "display", kind = "fs", path = "tiers/display", site = "<Cork>", media = "flash" }
"#;

/// One object is healed and another purged, in a store with an item.
fn a_store_with_a_past() -> Desk {
    let desk = Desk::with_config(SITES);
    desk.write("a", "text");
    let put = Ran::of(desk.command("put a --json --name").arg(NASTY)).exits(0).column("id");
    let doomed = text(&desk.put("doomed", "gone")["id"]);
    desk.ingest("a --preserve");
    desk.damage("display", &put[0], 0);
    desk.dal("audit --all").exits(3);
    assert!(words(&desk, "").contains("Of that number, 1 is still open."));
    desk.ok("repair");
    Ran::of(desk.command(&format!("purge {doomed} --yes --reason")).arg("<script>court")).exits(0);
    desk
}

/// The page's text, with a space for its tags.
fn words(desk: &Desk, options: &str) -> String {
    let page = desk.ok(&format!("report {options}")).text();
    assert!(
        !page.contains("<script") && !page.contains("src=") && !page.contains("href="),
        "{page}"
    );
    let texts = page.split('<').filter_map(|part| Some(part.split_once('>')?.1));
    texts.filter(|text| !text.is_empty()).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_page_shows_what_the_records_say_and_no_more() {
    let desk = a_store_with_a_past();
    let check = || {
        let page = words(&desk, "");
        for expected in [
            "It certifies nothing",
            "display 90 days",
            "display display &lt;Cork&gt; flash",
            "1 incident in which a copy was corrupt or missing. Of that number, 1 was repaired.",
            "&lt;script&gt;court",
            "Two whole copies, kept in different places shown",
            "Three whole copies, one of them in another region not shown",
            "read-back A new copy was read back",
        ] {
            assert!(page.contains(expected), "no {expected:?} in {page}");
        }
        let before = words(&desk, "--since 2001-01-01 --until 2001-12-31");
        assert!(
            before.contains("(0%)")
                && !before.contains("(100%)")
                && before.contains("No check in the period"),
            "{before}"
        );
        desk.dal("report --since 2002-01-01 --until 2001-01-01").exits(1).says("must start before");
    };
    check();
    let _server = desk.serve();
    check();
    desk.ok("audit --all");
    assert_eq!(words(&desk, "").matches("(100%)").count(), 4);
}

#[test]
fn the_inventory_has_each_object_and_no_formula() {
    let desk = a_store_with_a_past();
    desk.ok("report --format csv -o all.csv");
    let rows: Vec<_> = csv::Reader::from_path(desk.path("all.csv"))
        .unwrap()
        .records()
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        rows.iter().map(|row| &row[0]).collect::<Vec<_>>(),
        desk.ok("ls --json").column("id")
    );
    assert_eq!(
        [&rows[0][1], &rows[0][8], &rows[0][9]],
        [&format!("'{NASTY}"), "2", "display preservation"]
    );
}

#[test]
#[ignore = "needs xmllint and the public samples"]
fn samples_the_events_are_valid_premis() {
    let schema =
        std::fs::read_dir(samples().join("premis")).unwrap().map(|entry| entry.unwrap().path());
    let schema = schema
        .filter(|path| path.extension().is_some_and(|extension| extension == "xsd"))
        .max()
        .unwrap();
    let validated = |desk: &Desk| {
        desk.ok("report --format premis -o events.xml");
        desk.shell(&format!("xmllint --nonet --noout --schema {} events.xml", schema.display()))
            .exits(0);
    };
    validated(&Desk::with_config(""));
    let desk = a_store_with_a_past();
    validated(&desk);
    let texts = |name| {
        desk.shell(&format!("xmllint --xpath \"//*[local-name()='{name}']/text()\" events.xml"))
            .exits(0)
    };
    for kind in ["ingestion", "replication", "fixity check", "recovery", "deletion", "unpacking"] {
        texts("eventType").says(kind);
    }
    texts("eventOutcome").says("failure");
    texts("originalName").says("&lt;script&gt;alert(1)");

    desk.put("only", "It has no twin.");
    desk.ok("preserve");
    let id = desk.lose("only");
    validated(&desk);
    desk.ok(&format!("repair --accept-loss {id} --reason burnt --yes"));
    validated(&desk);
    texts("eventDetail").says("burnt");
}

#[test]
fn the_files_ending_chooses_the_format_unless_one_is_stated() {
    let desk = Desk::with_config("");
    for (arguments, format) in
        [("r.CSV", "csv"), ("r.xml", "premis"), ("r", "html"), ("r.xml --format html", "html")]
    {
        assert_eq!(desk.ok(&format!("report --json -o {arguments}")).column("format"), [format]);
    }
}
