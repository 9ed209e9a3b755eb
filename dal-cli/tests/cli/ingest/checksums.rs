//! Checksums that a sender states in lists, and in bags within a submission.

use super::*;

/// Makes a folder with `a.txt` and `sub/b.txt`, and runs `changes` in it.
fn folder(desk: &Desk, number: usize, changes: &str) -> String {
    let name = format!("f{number}");
    desk.write_all(&name, &[("a.txt", "first"), ("sub/b.txt", "second")]);
    desk.shell(&format!("cd {name}; {changes}")).exits(0);
    name
}

const LISTS: [&str; 18] = [
    "b2sum a.txt > checksums.txt",
    "b2sum -l 256 a.txt > B2SUMS",
    "sha256sum a.txt > hashes.txt",
    "md5sum -z sub/* a.txt > files.md5",
    "md5sum a.txt | sed 's/  /  5  /' > files.md5",
    "md5sum a.txt | sed 's/$/   # master/' > files.md5",
    "md5sum a.txt sub/* > files.md5",
    "sha256sum -b ./a.txt sub/* > SHA256SUMS",
    "touch MD5SUMS; md5sum MD5SUMS a.txt > m; mv m MD5SUMS",
    "sha1sum --tag a.txt > CHECKSUMS",
    "b2sum a.txt > B2SUMS",
    "sha512sum a.txt | cut -c-128 > a.txt.sha512",
    "md5sum < a.txt > a.txt.md5",
    "sha256sum \"$PWD/a.txt\" > sha256sum.txt",
    "(echo '; by a program'; md5sum a.txt sub/*) | tr 'a-f/' 'A-F\\\\' | sed 's/A.txt/a.txt/; s/suB.B/sub\\\\b/; s/$/\\r/' | iconv -t UTF-16 > all.MD5",
    "mkdir metadata; md5sum a.txt > metadata/checksum.md5",
    "mkdir metadata; (cd metadata; sha1sum ../a.txt > checksum.sha1)",
    "md5sum a.txt > manifest-md5.txt",
];

#[test]
fn a_list_for_the_whole_submission_is_checked_and_refuses_it() {
    let desk = Desk::new();
    for (number, list) in LISTS.into_iter().enumerate() {
        let name = folder(&desk, number, list);
        let deposit = desk.ingest(&name);
        assert_quiet(&deposit);
        assert!(has(&deposit["steps"], "all of it is right"), "{list}: {deposit}");
        desk.write(format!("{name}/a.txt"), "changed");
        desk.refuses(&name, "does not have the stated checksum");
    }
    desk.refuses(
        &folder(&desk, 99, "md5sum a.txt sub/* > files.md5; rm -r sub"),
        "\"sub/b.txt\" is missing",
    );
}

#[test]
fn a_deeper_list_warns_by_name_and_so_does_what_cannot_be_checked() {
    let desk = Desk::new();
    for (number, (changes, words)) in [
        ("cd sub; md5sum b.txt > MD5SUMS; echo >> b.txt", "sub/MD5SUMS: \"b.txt\" does not have"),
        (
            "md5sum a.txt | sed s/a.txt/disk.iso/ > disk.iso.md5",
            "\"disk.iso\" is not in the submission",
        ),
        ("echo 'MD5Version 10' > mesh.md5", "lines that are not a checksum and a path: 1"),
    ]
    .into_iter()
    .enumerate()
    {
        let deposit = desk.ingest(&folder(&desk, number, changes));
        assert_warns(&deposit, words);
        assert!(has(&desk.ledger(&deposit, "note").into(), &words.replace('"', "\\\"")));
    }
}

#[test]
#[ignore = "needs bagit.py"]
fn a_bag_within_a_submission_is_judged_and_keeps_what_it_lists() {
    let desk = Desk::new();
    let name = folder(&desk, 0, "echo x > sub/.DS_Store; bagit.py sub");
    let sound = desk.ingest(&name);
    assert_quiet(&sound);
    assert!(desk.dip(&sound, "").contains_key("sub/data/.DS_Store"));

    desk.write("f0/sub/data/b.txt", "SECOND");
    let beside = desk.ingest(&name);
    desk.shell("bagit.py f0").exits(0);
    for deposit in [beside, desk.ingest(&name)] {
        assert_warns(&deposit, "\"data/b.txt\" does not have the checksum");
        assert!(!has(&desk.item(&deposit)["events"], "states no checksums"));
    }
}

#[test]
#[ignore = "needs bagit.py"]
fn bags_in_every_algorithm_of_bagit_py_and_with_no_payload_are_archived() {
    let desk = Desk::new();
    for (number, algorithm) in
        ["sha3_224", "sha3_256", "sha3_384", "sha3_512", "blake2b", "blake2s"]
            .into_iter()
            .enumerate()
    {
        let name = folder(&desk, number, &format!("bagit.py --{algorithm} ."));
        assert_quiet(&desk.ingest(&name));
        desk.write(format!("{name}/data/a.txt"), "FIRST");
        desk.refuses(&name, &format!("checksum that manifest-{algorithm}.txt states"));
    }
    desk.shell("mkdir empty; bagit.py empty; echo {} > empty/record.json").exits(0);
    let deposit = desk.ingest("empty");
    desk.aip(&deposit);
    assert_eq!(
        (desk.dip(&deposit, ""), &desk.texts("aip/submitted")["record.json"]),
        (files(&[]), &"{}\n".into())
    );
    desk.assert_valid_bag("aip");

    let plain = folder(&desk, 9, "mv sub data; echo 'sample 1' > manifest-of-samples.txt");
    assert_eq!(desk.dip(&desk.ingest(&plain), ""), desk.texts(plain));
}

#[test]
fn a_list_in_a_form_that_is_not_read_gets_a_warning() {
    let desk = Desk::new();
    let lists = ["echo a.txt 9271EE57 > x.sfv", "md5sum a.txt | sed 's/  /,/' > md5sums.csv"];
    for (number, list) in lists.into_iter().enumerate() {
        assert_warns(&desk.ingest(&folder(&desk, number, list)), "could be checked");
    }
}
