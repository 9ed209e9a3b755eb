//! `dal compare`

use super::both_ways;
use crate::desk::*;
use crate::inputs::awkward_names;

#[track_caller]
fn results(desk: &Desk, arguments: &str, exit: i32) -> Vec<String> {
    desk.dal(&format!("compare {arguments} --json")).exits(exit).column("result")
}

#[test]
fn a_source_may_go_only_while_every_file_is_safe() {
    both_ways(|desk| {
        ["a", "b", "c"].iter().for_each(|name| desk.write(format!("in/{name}"), name.repeat(9)));
        assert_eq!(results(desk, "in", 1), ["absent"; 3]);
        desk.ok("put in");
        assert_eq!(results(desk, "in", 4), ["staged"; 3]);
        desk.ok("preserve");
        assert_eq!(results(desk, "in", 0), ["safe"; 3]);

        desk.write("in/a", "edited");
        desk.write("in/d", "new");
        assert_eq!(results(desk, "in", 1), ["differs", "safe", "safe", "absent"]);
        desk.damage("preservation", &desk.id_of("in/b"), 0);
        desk.lose("in/c");
        assert_eq!(results(desk, "in", 3), ["differs", "at_risk", "lost", "absent"]);
        desk.dal("compare in").says("Keep the source");
    });
}

#[test]
fn files_are_named_as_a_put_names_them() {
    both_ways(|desk| {
        awkward_names(desk);
        desk.ok("put in --name gifts/1871 --preserve");
        let files = desk.tree("in").len();
        assert_eq!(results(desk, "in/ --name gifts/1871", 0), vec!["safe"; files]);
        assert_eq!(results(desk, "in", 1), vec!["absent"; files]);
    });
}

#[test]
fn a_manifest_of_sha256sum_finds_the_files_of_an_item_by_digest() {
    both_ways(|desk| {
        desk.write("work/two\nlines", "one");
        desk.write("work/back\\slash", "two");
        desk.ingest("work --preserve");
        for options in ["", "--binary", "--tag", "--zero"] {
            desk.shell(&format!("sha256sum {options} work/* > sums")).exits(0);
            let names = desk.ok("compare --manifest sums --json").column("name");
            assert_eq!(names, ["work/back\\slash", "work/two\nlines"], "{options}");
        }
        desk.shell("echo three > work/z; sha256sum work/* > sums; md5sum work/z > md5").exits(0);
        assert_eq!(results(desk, "--manifest sums", 1), ["safe", "safe", "absent"]);
        desk.dal("compare --manifest md5").exits(1).says("line 1");
    });
}

#[test]
fn nothing_to_compare_is_no_proof() {
    let desk = Desk::with_config("");
    desk.shell("mkdir unmounted; touch sums").exits(0);
    for arguments in ["unmounted", "--manifest sums", "mistyped"] {
        desk.dal(&format!("compare {arguments}")).exits(1);
    }
}
