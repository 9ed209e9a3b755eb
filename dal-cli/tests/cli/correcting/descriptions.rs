//! Reading a description from what senders write, and handing it on.

use serde_json::{Value, json};

use crate::desk::Desk;

fn description(desk: &Desk, name: &str, path: &str, content: impl AsRef<[u8]>) -> Value {
    desk.write(format!("{name}/objects/a.txt"), "a");
    desk.write(format!("{name}/{path}"), content);
    desk.ok(&format!("ingest {name}"));
    desk.item_shown(name)["meta"].take()
}

#[test]
fn a_table_says_the_same_however_a_spreadsheet_saves_it() {
    let plain = "filename,dc.title,dc.subject,dc.subject\nobjects,\"Müller, Briefe\",Post,Ernte\n";
    let semicolons = "filename;dc.title;dc.subject;dc.subject;;\r\nobjects/;Müller, Briefe;Post;Ernte;;\r\n;;;;;\r\n";
    let tabs = format!("\u{FEFF}{}", semicolons.replace(';', "\t"));
    let forms = [
        plain.as_bytes().to_vec(),
        format!("Finding aid, 2026,,\n\n{plain}").into_bytes(),
        format!("\u{FEFF}sep=;\r\n{semicolons}").into_bytes(),
        semicolons.chars().map(|c| c as u8).collect(),
        tabs.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        plain.replace('\n', "\r").into_bytes(),
    ];
    let desk = Desk::new();
    for (number, form) in forms.iter().enumerate() {
        let meta = description(&desk, &format!("w{number}"), "metadata/metadata.csv", form);
        assert_eq!(
            meta,
            json!({ "title": "Müller, Briefe", "subject": "Post\nErnte" }),
            "{number}"
        );
    }
    assert_eq!(desk.names_from("find --items muller ernte").len(), forms.len());
    assert_eq!(desk.names_from("find --items --meta subject=ernte").len(), forms.len());

    description(
        &desk,
        "files",
        "metadata.csv",
        "filename,dc.title\nobjects/a.txt,Harvest\nobjects,All\n",
    );
    assert!(desk.names_from("find harvest")[0].ends_with("objects/a.txt"));
}

#[test]
fn xml_gives_a_title_and_identifiers_and_a_broken_one_only_warns() {
    let desk = Desk::new();
    let dc = "<dc xmlns:dc='http://purl.org/dc/elements/1.1/'><dc:title>A &amp; B</dc:title>\
              <dc:identifier>doi:10.1000/1</dc:identifier></dc>";
    let expected = json!({ "title": "A & B", "identifier": "doi:10.1000/1" });
    assert_eq!(description(&desk, "dc", "dc.xml", dc), expected);
    let mets = "<mets xmlns='http://www.loc.gov/METS/'><dmdSec ID='d'><mdWrap><xmlData>\
        <mods xmlns='http://www.loc.gov/mods/v3'><titleInfo><title>Maps</title></titleInfo>\
        <identifier type='urn'>urn:nbn:de:1-2</identifier></mods></xmlData></mdWrap></dmdSec></mets>";
    assert_eq!(description(&desk, "mets", "mets.xml", mets)["title"], "Maps");
    assert_eq!(desk.item_shown("urn:nbn:de:1-2")["name"], "mets");
    desk.write("broken/dc.xml", "<dc><title>");
    desk.ok("ingest broken").says("not read as a description");
}

#[test]
fn a_dip_keeps_the_depositor_s_fields() {
    let desk = Desk::new();
    desk.write("bag/data/a.txt", "a");
    desk.write("bag/bagit.txt", "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n");
    desk.write("bag/manifest-sha256.txt", format!("{}  data/a.txt\n", dal_core::Digest::of("a")));
    desk.write("bag/bag-info.txt", "External-Identifier: hdl:20.500.1/7\nTitle: Letters of\n  1871\nBagging-Date: 2001-01-01\n");
    desk.ok("ingest bag --meta Contact-Name=Reading-Room");
    desk.ok("item ls").says("Letters of 1871");
    desk.ok("dip 20.500.1/7 -o out");
    let info = std::fs::read_to_string(desk.path("out/bag-info.txt")).unwrap();
    for line in [
        "External-Identifier: hdl:20.500.1/7",
        "Title: Letters of 1871",
        "Contact-Name: Reading-Room",
    ] {
        assert!(info.lines().any(|own| own == line), "{info}");
    }
    assert!(
        info.matches("External-Identifier").count() == 1 && !info.contains("2001-01-01"),
        "{info}"
    );
}
