//! How tars end, and what their writers put in them.

use super::*;

const WORK: &[(&str, &str)] = &[("a.txt", "first"), ("scans/b.txt", "second")];

/// Has `work.tar`, with no more than its closing blocks after its members.
fn desk() -> Desk {
    let desk = Desk::new();
    desk.write_all("work", WORK);
    desk.write("other/c.txt", "third");
    desk.shell("tar -b1 -cf work.tar work; tar -b1 -cf other.tar other").exits(0);
    desk
}

#[test]
#[ignore = "needs bzip2"]
fn padding_after_the_end_is_no_news_and_is_in_the_ledger() {
    let desk = desk();
    desk.shell(
        "(cat work.tar; echo) > newline.tar; (cat work.tar; printf '\\r\\n\\032') > dos.tar; head -c -512 work.tar > one-block.tar
         gzip < work.tar > padded.tgz; bzip2 < work.tar > padded.tbz2; truncate -s 10240 padded.*
         (head -c 1000 work.tar | gzip; tail -c +1001 work.tar | gzip; echo) > streams.tgz",
    )
    .exits(0);
    for name in
        ["newline.tar", "dos.tar", "one-block.tar", "padded.tgz", "padded.tbz2", "streams.tgz"]
    {
        let deposit = desk.ingest(&format!("{name} --name {name}"));
        assert_quiet(&deposit);
        assert_eq!(desk.dip(&deposit, ""), files(WORK), "{name}");
        let parts = desk.ledger(&deposit, "bytes").remove(0)["parts"].take();
        let sum: u64 =
            parts.as_object().unwrap().values().map(|bytes| bytes.as_u64().unwrap()).sum();
        assert_eq!(sum, desk.path(name).metadata().unwrap().len(), "{name}");
    }
}

#[test]
fn what_could_be_members_after_the_end_is_kept_and_a_second_tar_is_refused() {
    let desk = desk();
    desk.shell(
        "(cat work.tar; head -c 1536 other.tar) > stale.tar; cp stale.tar filled.tar; truncate -s 10240 filled.tar
         (cat work.tar; tail -c +1025 other.tar) > middle.tar; (gzip < work.tar; echo signed) > signed.tgz
         cat work.tar other.tar > two.tar; (gzip < work.tar; head -c 99 /dev/zero; gzip < other.tar) > two.tgz",
    )
    .exits(0);
    for name in ["stale.tar", "filled.tar", "middle.tar", "signed.tgz"] {
        let deposit = desk.ingest(name);
        assert_eq!(desk.dip(&deposit, ""), files(WORK), "{name}");
        desk.assert_keeps_whole(&deposit, name);
    }
    ["two.tar", "two.tgz"].iter().for_each(|name| desk.refuses(name, "several tars"));

    let file = text(&desk.ok("item show stale --json").json()[0]["files"][0]["id"]);
    desk.ok(&format!("purge {file} --reason court --yes"))
        .says("submitted/stale.tar")
        .says("purge it too");
}

#[test]
#[ignore = "needs bagit.py"]
fn a_tar_with_no_closing_blocks_is_archived_only_if_a_manifest_proves_it_whole() {
    let desk = desk();
    desk.shell(
        "head -c -1024 work.tar > plain.tar; bagit.py work; tar -b1 -cf - work | head -c -1024 > bag.tar; gzip -k bag.tar
         tar -b1 -cf - work/bagit.txt work/manifest* work/data/a.txt | head -c -1024 > short.tar
         tar -b1 -cf - work/bagit.txt | head -c -1024 > first.tar",
    )
    .exits(0);
    for name in ["bag.tar", "bag.tar.gz"] {
        let deposit = desk.ingest(name);
        assert_warns(&deposit, "no closing blocks");
        assert_eq!(desk.dip(&deposit, ""), files(WORK));
    }
    ["plain.tar", "short.tar", "first.tar"].iter().for_each(|name| desk.refuses(name, "cut short"));
}

#[test]
#[ignore = "needs bsdtar"]
fn a_file_that_is_there_again_is_taken_once_and_an_incremental_tar_names_what_it_lacks() {
    let desk = desk();
    desk.shell(
        "tar -cf link.tar work work/a.txt; bsdtar -cf again.tar work work/a.txt; tar -V 'Tape 7' -cf label.tar work
         tar -g state -cf full.tar work; tar --format=pax -g pax-state -cf pax-full.tar work; sleep 1; echo new > work/new.txt
         tar -g state -cf level.tar work; tar --format=pax -g pax-state -cf pax-level.tar work",
    )
    .exits(0);
    for name in ["link.tar", "again.tar", "label.tar", "full.tar", "pax-full.tar"] {
        let deposit = desk.ingest(name);
        assert_quiet(&deposit);
        assert_eq!(desk.dip(&deposit, ""), files(WORK), "{name}");
    }
    for name in ["level.tar", "pax-level.tar"] {
        assert_warns(&desk.ingest(name), "does not hold: work/a.txt, work/scans/b.txt");
    }
}

#[test]
#[ignore = "needs bsdtar"]
fn a_sparse_member_past_the_limit_is_refused_within_a_cap_on_memory_time_and_disk() {
    let desk = Desk::with_config("");
    desk.shell(
        "truncate -s 1T hole; echo end >> hole; tar -Scf gnu.tar hole; tar --format=pax -Scf pax.tar hole; bsdtar -cf bsd.tar hole
         tar --format=pax --sparse-version=0.1 -Scf old.tar hole; rm hole",
    )
    .exits(0);
    for name in ["gnu.tar", "pax.tar", "bsd.tar", "old.tar"] {
        let capped = format!("ulimit -d 500000; ulimit -t 20; ulimit -f 100000; dal ingest {name}");
        desk.shell(&capped).exits(1).says("expansion is past the limit");
    }
}

#[test]
fn a_date_that_cannot_be_kept_gets_a_warning_on_the_way_in_and_out() {
    let desk = desk();
    desk.shell("tar --format=pax --mtime=@910692730085 -cf far.tar work").exits(0);
    let deposit = desk.ingest("far.tar");
    assert_warns(&deposit, "past the year 9999");
    assert!(text(&desk.item(&deposit)["files"][0]["modified"]).starts_with("9999-12-3"));
    let written = desk.ok("dip far -o dip");
    assert!(
        written.stderr.contains("its modification time")
            || desk.shell("date -ur dip/data/a.txt +%Y").text() == "9999\n"
    );
}

#[test]
fn a_work_is_kept_whole_and_so_is_an_archive_with_an_unknown_extension() {
    let desk = desk();
    desk.shell(
        "cp work.tar machine.OVA; cp work.tar project.xyz; printf '\\3757zXZ\\0more' > bag.dat",
    )
    .exits(0);
    let work = desk.ingest("machine.OVA");
    assert_quiet(&work);
    assert!(has(&work["steps"], "Kept whole") && !has(&work["steps"], "states no checksums"));
    assert_eq!(desk.dip(&work, "").into_keys().collect::<Vec<_>>(), ["machine.OVA"]);

    let unknown = desk.ingest("project.xyz");
    assert_eq!(desk.dip(&unknown, ""), files(WORK));
    desk.assert_keeps_whole(&unknown, "project.xyz");
    assert_warns(&desk.ingest("bag.dat"), "kept whole, as a xz file");
    assert_warns(&desk.ingest("work.tar --packaging binary"), "kept whole, as a tar file");
}

#[test]
fn a_member_that_is_there_again_has_its_later_mode_and_date() {
    let desk = Desk::new();
    desk.write("z/a", "one");
    desk.shell("tar cf z.tar z; chmod 600 z/a; touch -d @1000 z/a; tar rf z.tar z/a").exits(0);
    let found =
        desk.shell("dal ingest z.tar >&2; dal dip z -o out >&2; stat -c '%a %Y' out/data/a");
    assert_eq!(found.exits(0).text().trim(), "600 1000");
}
