//! Folders, tars and single files as people bring them.

use super::*;

const WORK: &[(&str, &str)] = &[("a.txt", "first"), ("scans/b.txt", "second")];

#[test]
#[ignore = "needs zip and bzip2"]
fn every_form_gives_the_same_item_with_or_without_a_top_folder() {
    let desk = Desk::new();
    desk.write_all("work", WORK);
    desk.shell(
        "touch -d '1999-12-31 23:59:58 UTC' work/a.txt; tar -cf top.tar work; tar -czf top.tgz work; tar -cjf top.tar.bz2 work; zip -qr top.zip work
         cd work; tar -cf ../flat.TAR .; tar -czf ../flat.tar.gz *; zip -qr ../flat.ZIP .; cd ..
         cp top.zip wrong.tgz; cp top.tgz wrong.zip; cp top.tar.bz2 none",
    )
    .exits(0);
    for (number, form) in "work top.tar top.tgz top.tar.bz2 top.zip flat.TAR flat.tar.gz flat.ZIP wrong.tgz wrong.zip none".split(' ').enumerate() {
        let deposit = desk.ingest(&format!("{form} --contractor c{number}"));
        assert_eq!((desk.dip(&deposit, ""), &deposit["warnings"]), (files(WORK), &serde_json::json!([])), "{form}");
        assert_eq!(deposit["name"], form.split('.').next().unwrap());
        assert_eq!(desk.shell("date -ur dip/data/a.txt +%FT%T").text(), "1999-12-31T23:59:58\n", "{form}");
    }
}

#[test]
#[ignore = "needs zip"]
fn a_single_file_is_the_payload_and_a_document_is_not_unpacked() {
    let desk = Desk::new();
    desk.write_all(
        "parts",
        &[
            ("[Content_Types].xml", "<a/>"),
            ("word/document.xml", "<b/>"),
            ("mimetype", "application/epub+zip"),
        ],
    );
    desk.shell(
        "echo text > notes.txt; gzip -k notes.txt; : > empty; cp notes.txt ._odd; cd parts
         zip -qr ../letter.docx . -x mimetype; zip -q0X ../book.epub mimetype; cp ../letter.docx ../renamed.zip; zip -qr ../plain.zip word",
    )
    .exits(0);
    for file in [
        "notes.txt",
        "notes.txt.gz",
        "empty",
        "._odd",
        "letter.docx",
        "book.epub",
        "renamed.zip",
        "plain.zip --packaging binary",
    ] {
        let (deposit, name) = (desk.ingest(file), file.split(' ').next().unwrap());
        assert_eq!(desk.dip(&deposit, "").into_keys().collect::<Vec<_>>(), [name]);
        desk.shell(&format!("cmp {name} dip/data/{name}")).exits(0);
    }
    assert_eq!(desk.ok("item show notes --json").json()[0]["files"][0]["format"], "text/plain");
    assert_eq!(
        desk.ok("item show book --json").json()[0]["files"][0]["format"],
        "application/epub+zip"
    );
}

#[test]
fn an_empty_folder_comes_back_and_a_top_folder_makes_no_difference() {
    let desk = Desk::new();
    desk.write_all("g", &[("scans/x", "x"), ("scans/y", "y")]);
    desk.shell("mkdir g/empty; tar -cf with.tar g; tar -cf without.tar -C g scans empty").exits(0);
    for tar in ["with.tar", "without.tar"] {
        let deposit = desk.ingest(tar);
        assert_eq!(desk.dip(&deposit, ""), desk.texts("g"));
        assert!(desk.path("dip/data/empty").is_dir());
    }
    desk.write("game.z80", noise(1, 3000));
    assert_eq!(desk.dip(&desk.ingest("game.z80"), "").len(), 1);
}

#[test]
#[ignore = "needs bagit.py"]
fn tars_of_every_dialect_keep_names_and_bytes() {
    let desk = Desk::new();
    let long = format!("{}/{}.txt", "folder".repeat(15), "é".repeat(40));
    let odd = [
        (&*long, "long"),
        ("new\nline", "newline"),
        ("100% \"of\" <it> #1?", "signs"),
        ("a%0Ab", "escape"),
    ];
    for (format, pairs) in
        [("gnu", &odd[..3]), ("pax", &odd[..3]), ("ustar", &odd[..1]), ("posix", &odd[3..])]
    {
        desk.write_all(format, pairs);
        desk.write(format!("{format}/one"), "linked");
        desk.shell(&format!(
            "ln {format}/one {format}/two; tar --format={format} -cf {format}.tar {format}"
        ))
        .exits(0);
        let deposit = desk.ingest(&format!("{format}.tar"));
        assert_eq!(desk.dip(&deposit, ""), desk.texts(format), "{format}");
        // bagit.py undoes no %25, so our own reader judges that one.
        if format == "posix" {
            assert_eq!(desk.dip(&desk.ingest("dip"), ""), desk.texts(format))
        } else {
            desk.assert_valid_bag("dip")
        }
    }
}

#[test]
fn what_is_cut_short_or_cannot_be_archived_is_refused_by_name() {
    let desk = Desk::new();
    desk.write_all("work", WORK);
    desk.write("work/z", noise(1, 200_000));
    desk.shell(
        "tar --sort=name -cf whole.tar work; tar -czf whole.tgz work
         head -c 1536 whole.tar > boundary.tar; head -c 1030 whole.tar > within.tar; head -c 300 whole.tar > header.tar
         head -c 100000 whole.tgz > half.tgz; head -c -4 whole.tgz > trailer.tgz; cat whole.tar whole.tar > two.tar
         cp whole.tar twice.tar; tar -rf twice.tar work/z --transform s,z,a.txt,
         tar -cf clash.tar work/a.txt; tar -rf clash.tar work/z --transform s,z,a.txt/z,
         tar -cPf climbs.tar work/a.txt --transform s,work,../..,; tar -cPf absolute.tar \"$PWD/work/a.txt\"
         tar -cf deep.tar work/a.txt --transform \"s,work,$(printf 'folder/%.0s' $(seq 500)),\"
         tar -cf wide.tar work/a.txt --transform \"s,work,$(printf 'w%.0s' $(seq 300)),\"
         mkdir linked piped nothing; ln -s ../work/a.txt linked/link; tar -cf linked.tar linked; mkfifo piped/pipe",
    )
    .exits(0);
    for (submissions, words) in [
        ("boundary.tar within.tar header.tar half.tgz trailer.tgz", "cut short"),
        ("two.tar", "more after its end"),
        ("twice.tar clash.tar", "same path"),
        ("climbs.tar absolute.tar", "leaves the submission"),
        ("deep.tar wide.tar", "past the limit"),
        ("linked linked.tar", "is a symlink"),
        ("piped", "a pipe"),
        ("nothing", "holds no file"),
    ] {
        submissions.split(' ').for_each(|submission| desk.refuses(submission, words));
    }
}

#[test]
fn a_submission_past_a_limit_is_refused_before_it_is_unpacked() {
    let desk = Desk::with_config("ingest.max_files = 3");
    desk.write_all("many", &[("a", ""), ("b", ""), ("c", ""), ("d", "")]);
    desk.refuses("many", "limit of 3");
    desk.shell(
        "truncate -s 7G zeros; (tar -cf - zeros || true) | head -c 1000000 | gzip > bomb.tgz",
    )
    .exits(0);
    desk.refuses("bomb.tgz", "expansion is past the limit");
}

#[test]
fn system_litter_is_left_out_with_a_warning_and_an_event() {
    let desk = Desk::new();
    desk.write_all("work", WORK);
    desk.write_all(
        ".",
        &[
            ("__MACOSX/work/._a.txt", "x"),
            (".DS_Store", "x"),
            ("work/scans/Thumbs.db", "x"),
            ("work/._a.txt", "x"),
        ],
    );
    desk.shell("tar -cf mac.tar work __MACOSX .DS_Store").exits(0);
    let deposit = desk.ingest("mac.tar");
    assert_eq!(desk.dip(&deposit, ""), files(WORK));
    assert!(
        has(&deposit["warnings"], "Thumbs.db") && has(&desk.item(&deposit)["events"], "__MACOSX")
    );
}

#[test]
fn a_store_within_the_folder_is_passed_over() {
    let desk = Desk::new();
    desk.write("a.txt", "first");
    assert_eq!(desk.dip(&desk.ingest(". --name here"), ""), files(&WORK[..1]));
}
