//! Names in code pages, and what is not file content.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::zips::zip;
use super::*;

const COVER: &[u8] = b"\x95\x5C\x8E\x86.txt";

#[test]
fn the_flag_decides_and_without_it_the_bytes_are_kept() {
    let desk = Desk::with_config("");
    let _server = desk.serve();
    desk.write(
        "japan.zip",
        zip(&[(COVER, b"", b"1"), (&[b"\x95\x5C\\", COVER].concat(), b"", b"2")]),
    );
    let read = desk.ingest("japan.zip --encoding cp932");
    assert_quiet(&read);
    assert_eq!(desk.dip(&read, ""), files(&[("表紙.txt", "1"), ("表/表紙.txt", "2")]));
    assert!(has(&desk.ledger(&read, "note").into(), "from the bytes 955c8e862e747874"));

    let kept = desk.ingest("japan.zip --name kept");
    assert_warns(&kept, "--encoding");
    desk.dip(&kept, "");
    let paths: Vec<_> = desk
        .tree("dip/data")
        .into_keys()
        .map(|path| path.as_os_str().as_bytes().to_vec())
        .collect();
    assert_eq!(paths, [[b"\x95\x5C/", COVER].concat(), COVER.into()]);

    desk.write("short.zip", zip(&[(b"\x95", b"", b"1")]));
    desk.refuses("short.zip --encoding cp932", "is not in Shift_JIS");
    desk.dal("ingest short.zip --encoding klingon").exits(2).says("cp850");
}

#[test]
fn a_long_name_in_a_code_page_is_archived_in_a_folder_and_by_itself() {
    let desk = Desk::new();
    let odd = [&[0xFF; 100][..], b".txt"].concat();
    desk.write(PathBuf::from("old").join(OsStr::from_bytes(&odd)), "1");
    desk.write("old/уже.txt", "2");
    desk.shell("dal ingest old; dal dip old -o dip; diff -r old dip/data; cd dip; sha256sum -c manifest-sha256.txt").exits(0);

    let name = "я".repeat(100) + ".txt";
    let read = desk.ingest("old --encoding cp1251 --name read");
    assert_eq!(desk.dip(&read, ""), files(&[(&name, "1"), ("уже.txt", "2")]));
    desk.shell("rm old/уже.txt; dal ingest old/*").exits(0);
    let alone = desk.shell("dal ingest old/* --encoding cp1251 --json").exits(0).json().remove(0);
    assert_eq!(
        (text(&alone["name"]), desk.dip(&alone, "")),
        ("я".repeat(100), files(&[(&name, "1")]))
    );
}

#[test]
#[ignore = "needs bagit.py"]
fn a_manifest_tells_the_code_page_of_names_and_names_tell_that_of_a_manifest() {
    let desk = Desk::new();
    desk.write_all("bag", &[("письмо.txt", "1"), ("caf\u{FFFD}E9", "2")]);
    desk.shell("bagit.py --md5 bag; rm bag/tag*").exits(0);
    let (sound, tags) = (desk.ingest("bag"), desk.tree("bag"));
    assert_quiet(&sound);
    assert_eq!(desk.dip(&sound, ""), desk.texts("bag/data"));
    desk.assert_valid_bag("dip");

    let manifest = desk.shell("grep txt bag/manifest-md5.txt").exits(0).stdout;
    let declaration = (&b"bagit.txt"[..], &b""[..], &tags[&PathBuf::from("bagit.txt")][..]);
    let in_cp866 = b"data/\xAF\xA8\xE1\xEC\xAC\xAE.txt";
    desk.write(
        "names.zip",
        zip(&[declaration, (b"manifest-md5.txt", b"", &manifest), (in_cp866, b"", b"1")]),
    );
    let odd_manifest = [&manifest[..34], in_cp866].concat();
    for (file, name) in [("list.zip", "data/письмо.txt"), ("wrong.zip", "data/другое.txt")]
    {
        desk.write(
            file,
            zip(&[
                declaration,
                (b"manifest-md5.txt", b"", &odd_manifest),
                (name.as_bytes(), b"", b"1"),
            ]),
        );
    }
    for file in ["names.zip", "list.zip"] {
        let deposit = desk.ingest(file);
        assert_warns(&deposit, "read as IBM866");
        assert_eq!(desk.dip(&deposit, ""), files(&[("письмо.txt", "1")]));
    }
    desk.refuses("wrong.zip", "manifest-md5.txt is not UTF-8");
}

fn apple_double(kind: u8, content: &[u8]) -> Vec<u8> {
    let entry = [kind.into(), 38, content.len() as u32].map(u32::to_be_bytes).concat();
    [&[0, 5, 0x16, 7, 0, 2, 0, 0][..], &[0; 16], &[0, 1], &entry, content].concat()
}

#[test]
fn a_resource_fork_is_kept_and_every_name_that_is_left_out_is_in_the_ledger() {
    let desk = Desk::new();
    let mut blank = [&[0; 16][..], b"This resource fork intentionally left blank"].concat();
    blank.resize(286, 0);
    let (fork, notes, blank) =
        (apple_double(2, b"glyphs"), apple_double(9, &[0; 32]), apple_double(2, &blank));
    let litter: Vec<_> = (0..50).map(|number| format!("top/{number}/.DS_Store")).collect();
    let mut members = vec![
        (&b"top/Font"[..], &b""[..], &b""[..]),
        (b"__MACOSX/top/._Font", b"", &fork),
        (b"top/._Sound", b"", &fork),
        (b"top/._notes", b"", &notes),
        (b"top/._blank", b"", &blank),
    ];
    members.extend(litter.iter().map(|name| (name.as_bytes(), &b""[..], &b"x"[..])));
    desk.write("mac.zip", zip(&members));
    let deposit = desk.ingest("mac.zip");
    assert_eq!(
        desk.dip(&deposit, "").into_keys().collect::<Vec<_>>(),
        ["._Font", "._Sound", "Font"]
    );
    assert!(desk.path("dip/data/49").is_dir());
    assert_warns(&deposit, "and 32 more");
    let lines = desk.ledger(&deposit, "file");
    assert_eq!(
        (lines.len(), lines.iter().filter(|line| line["left_out"].is_string()).count()),
        (55, 52)
    );
}

#[test]
fn a_purge_of_its_last_file_takes_a_folder_out_of_what_is_published() {
    let desk = Desk::new();
    desk.write_all("work", &[("keep", "harmless"), ("Secret Person/letter", "words")]);
    desk.shell(
        "mkdir work/Drafts; chmod 700 work/keep work/Drafts; dal ingest work --publish public",
    )
    .exits(0);
    desk.ok(&format!("purge {} --reason court --yes", desk.id_of("letter")));
    let listing = desk.shell("cd dal-store/areas/dip/public/*/*/data; stat -c '%n %A' *").exits(0);
    assert_eq!(listing.text(), "Drafts drwxr-xr-x\nkeep -rwxr-xr-x\n");
}

#[test]
#[ignore = "needs script"]
fn no_name_drives_a_terminal() {
    let desk = Desk::new();
    desk.write("work/\u{1b}[2Jgpj.\u{202E}exe\u{9b}", "text");
    let item = text(&desk.ingest("work")["item"]);
    let id = text(&desk.ok("item show work --json").json()[0]["files"][0]["id"]);
    let commands = format!(
        "dal ls; dal ls --json; dal stat {id}; dal item show work; dal report --format csv; dal report --format premis; dal report; dal entity get {item} --dip tree"
    );
    let shown =
        desk.shell(&format!("script -qec '{commands}' /dev/null")).exits(0).says("gpj.").text();
    assert!(!shown.contains("\u{1b}[2Jgpj") && !shown.contains(['\u{202E}', '\u{9b}']), "{shown}");
    desk.ok("report --format csv").says("\u{1b}[2Jgpj.\u{202E}exe");
}
