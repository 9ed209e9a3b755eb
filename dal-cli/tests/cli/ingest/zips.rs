//! Zips from Windows, and zips that are broken.

use super::*;

/// A zip of members that are not compressed, each a raw name, an extra field and a content.
pub(super) fn zip(members: &[(&[u8], &[u8], &[u8])]) -> Vec<u8> {
    let (mut body, mut list) = (Vec::new(), Vec::new());
    for &(name, extra, content) in members {
        let (size, lengths) = (
            (content.len() as u32).to_le_bytes(),
            [name, extra].map(|field| (field.len() as u16).to_le_bytes()),
        );
        let common =
            [&[20, 0, 0, 0, 0, 0, 0, 0, 33, 0][..], &crc(content), &size, &size, &lengths.concat()]
                .concat();
        list.extend(
            [
                b"PK\x01\x02\x14\0",
                &common[..],
                &[0; 10],
                &(body.len() as u32).to_le_bytes(),
                name,
                extra,
            ]
            .concat(),
        );
        body.extend([b"PK\x03\x04", &common[..], name, extra, content].concat());
    }
    let (count, places) = (
        (members.len() as u16).to_le_bytes(),
        [list.len(), body.len()].map(|at| (at as u32).to_le_bytes()),
    );
    [&body[..], &list, b"PK\x05\x06\0\0\0\0", &count, &count, &places.concat(), &[0; 2]].concat()
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

#[test]
fn names_from_windows_are_read_right() {
    let desk = Desk::new();
    let unicode = [&b"\x75\x70\x0B\0\x01"[..], &crc(b"??"), "東京".as_bytes()].concat();
    desk.write(
        "names.zip",
        zip(&[
            (b"M\x81ller.txt", b"", b"1"),
            (b"??", &unicode, b"2"),
            (b"scans\\b.txt", b"", b"3"),
            (b"empty\\", b"", b""),
        ]),
    );
    let deposit = desk.ingest("names.zip --encoding cp437");
    assert_eq!(
        desk.dip(&deposit, ""),
        files(&[("Müller.txt", "1"), ("東京", "2"), ("scans/b.txt", "3")])
    );
    assert!(desk.path("dip/data/empty").is_dir());
    desk.write("dropbox.zip", zip(&[(b"/", b"", b""), ("é".as_bytes(), b"", b"4")]));
    assert_eq!(desk.dip(&desk.ingest("dropbox.zip"), ""), files(&[("é", "4")]));
}

#[test]
fn the_directory_is_read_to_its_end_and_no_byte_is_passed_over() {
    let desk = Desk::new();
    let whole = zip(&[(b"a", b"", b"1"), (b"b", b"", b"2"), (b"c", b"", b"3")]);
    let (body, list, end) = (&whole[..96], &whole[96..237], &whole[237..]);
    let ending = |count: u8, size: u8, offset: u8| {
        [&end[..8], &[count, 0, count, 0, size, 0, 0, 0, offset, 0, 0, 0, 0, 0]].concat()
    };
    desk.write("low.zip", [body, list, &ending(1, 47, 96)].concat());
    desk.write("gap.zip", [body, b"a secret", list, &ending(3, 141, 104)].concat());
    desk.write("after.zip", [&whole[..], b"a signature"].concat());
    for name in ["low.zip", "gap.zip", "after.zip"] {
        let deposit = desk.ingest(name);
        assert_eq!(desk.dip(&deposit, ""), files(&[("a", "1"), ("b", "2"), ("c", "3")]));
        match name {
            "low.zip" => assert_warns(&deposit, "states 1 members and lists 3"),
            _ => desk.assert_keeps_whole(&deposit, name),
        }
    }
    for (bytes, words) in [
        (
            [body, &list[..94], &ending(2, 94, 96)].concat(),
            "holds \"c\", which its directory does not list",
        ),
        ([body, list, &ending(4, 141, 96)].concat(), "states 4 members, and lists 3"),
        ([body, list, &list[..47], &ending(4, 188, 96)].concat(), "overlap"),
        ([&whole[..], &whole].concat(), "list of members is not valid"),
        ([body, &list[..10], &[14], &list[11..], end].concat(), "method LZMA, which is not read"),
    ] {
        desk.write("bad.zip", bytes);
        desk.refuses("bad.zip", words);
    }
}

#[test]
fn a_count_that_wraps_loses_no_member() {
    let desk = Desk::new();
    let folders: Vec<_> = (0..65_536).map(|number| format!("__MACOSX/{number}/")).collect();
    let mut members: Vec<_> =
        folders.iter().map(|name| (name.as_bytes(), &b""[..], &b""[..])).collect();
    members.push((b"last", b"", b"kept"));
    desk.write("many.zip", zip(&members));
    let deposit = desk.ingest("many.zip");
    assert_eq!(
        (desk.dip(&deposit, ""), desk.ledger(&deposit, "folder").len()),
        (files(&[("last", "kept")]), 65_536)
    );
}

#[test]
fn every_field_for_a_time_is_read() {
    let desk = Desk::new();
    let (old, windows) =
        ((-157_766_400i32).to_le_bytes(), (11_644_473_600u64 - 157_766_400) * 10_000_000);
    let fields = [
        [&b"UT\x05\0\x01"[..], &old].concat(),
        [&b"UX\x08\0\0\0\0\0"[..], &old].concat(),
        [&b"\x0D\0\x0C\0\0\0\0\0"[..], &old, &[0; 4]].concat(),
        [&b"\x0A\0\x20\0\0\0\0\0\x01\0\x18\0"[..], &windows.to_le_bytes(), &[0; 16]].concat(),
    ];
    for field in fields {
        desk.write("old.zip", zip(&[(b"a", &field, b"1")]));
        assert_eq!(
            desk.item(&desk.ingest("old.zip"))["files"][0]["modified"],
            "1965-01-01T00:00:00Z"
        );
    }
}

#[test]
#[ignore = "needs zip and 7z"]
fn deflate64_zip64_and_sizes_after_the_data_are_read_right() {
    let desk = Desk::new();
    desk.write("work/long", noise(1, 40_000).repeat(5));
    desk.write("work/short", "text");
    desk.shell("7z a -tzip -mm=Deflate64 d64.zip work; zip -qr -fz z64.zip work; zip -qr - work | cat > piped.zip; 7z l -slt d64.zip | grep -q Deflate64").exits(0);
    for name in ["d64.zip", "z64.zip", "piped.zip"] {
        desk.dip(&desk.ingest(name), "");
        assert!(desk.tree("dip/data") == desk.tree("work"), "{name}");
    }
}

#[test]
#[ignore = "needs zip"]
fn a_zip_that_cannot_be_read_whole_is_refused_saying_why() {
    let desk = Desk::new();
    desk.write("work/a", noise(1, 300_000));
    desk.shell(
        "zip -qr whole.zip work; head -c 200000 whole.zip > cut.zip; zip -qr -P secret locked.zip work; zip -qr -s 100k parts.zip work
         ln -s a work/link; zip -qry linked.zip work; head -c 400M /dev/zero | zip -q bomb.zip -",
    )
    .exits(0);
    let (plain, inner) = (zip(&[(b"a", b"", b"content")]), zip(&[(b"inner", b"", b"x")]));
    let outer = zip(&[(b"inner.zip", b"", &inner), (b"b", b"", b"lost")]);
    desk.write("nested.zip", &outer[..30 + "inner.zip".len() + inner.len()]);
    desk.write("flipped.zip", [&plain[..32], b"X", &plain[33..]].concat());
    desk.write("twice.zip", zip(&[(b"same", b"", b"1"), (b"same", b"", b"2")]));
    desk.write("slashes.zip", zip(&[(b"a/b", b"", b"1"), (b"a\\b", b"", b"2")]));
    for (number, name) in [&b"../a"[..], b"..\\a", b"/etc/a", b"C:\\a"].into_iter().enumerate() {
        desk.write(format!("{number}.zip"), zip(&[(name, b"", b"x")]));
    }
    for (submissions, words) in [
        ("cut.zip nested.zip", "cut short"),
        ("flipped.zip", "damaged"),
        ("locked.zip", "password"),
        ("parts.z01 parts.z02 parts.zip", "split zip"),
        ("twice.zip slashes.zip", "same path"),
        ("linked.zip", "symlink"),
        ("bomb.zip", "expansion"),
        ("0.zip 1.zip 2.zip 3.zip", "leaves the submission"),
    ] {
        submissions.split(' ').for_each(|submission| desk.refuses(submission, words));
    }
}

#[test]
#[ignore = "needs zip"]
fn a_split_zip_that_fitted_into_one_part_is_archived() {
    let desk = Desk::new();
    desk.write("a", "one");
    desk.shell("zip -s 1m one.zip a").exits(0);
    let deposit = desk.ingest("one.zip");
    assert_quiet(&deposit);
    assert_eq!(desk.dip(&deposit, ""), files(&[("a", "one")]));
}
