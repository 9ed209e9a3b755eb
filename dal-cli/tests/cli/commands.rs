//! The everyday commands, and the conventions that all share.

use crate::desk::*;

#[test]
fn a_real_tree_is_preserved_and_exported_in_both_packing_modes() {
    let real = ["/usr/share/doc", env!("CARGO_MANIFEST_DIR")]
        .into_iter()
        .find(|path| std::path::Path::new(path).is_dir())
        .unwrap();
    for packing in ["direct", "deferred"] {
        let desk =
            Desk::with_config(&format!("[containers]\nmax_size = '32 MiB'\npacking = '{packing}'"));
        let stored = desk.ok(&format!("put {real} --name tree --preserve --json")).json();
        desk.ok("export out");
        let original = desk.tree(real);
        assert!(!original.is_empty() && desk.tree("out/tree") == original);
        assert_eq!((stored.len(), desk.staged_bytes()), (original.len(), 0));
    }
}

#[test]
fn the_default_store_is_made_by_put_and_a_named_one_never() {
    let desk = Desk::new();
    desk.write("a", "a");
    desk.dal("ls").exits(1).says("dal init");
    desk.dal("--store elsewhere put a").exits(1).says("there is no store at elsewhere");
    desk.dal("put absent").exits(1).says("absent: No such file");
    assert!(!desk.path("elsewhere").exists() && !desk.path("dal-store").exists());
    desk.ok("put a").says("Created a new store in ./dal-store").says("Stored 1 object (1 B)");
    desk.shell("mv dal-store moved; DAL_STORE=moved dal ls; dal ls --store moved --json")
        .exits(0)
        .says("\"name\":\"a\"");
}

#[test]
fn json_lines_have_their_fields() {
    let desk = Desk::new();
    let has = |arguments: &str, fields: &str| {
        let lines = desk.ok(&format!("{arguments} --json")).json();
        assert!(
            !lines.is_empty()
                && lines.iter().all(|line| fields.split(' ').all(|field| !line[field].is_null())),
            "{arguments}: {lines:?}"
        );
    };
    let object = desk.put("a", "abc");
    assert_eq!(
        object["sha256"],
        "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    );
    let id = text(&object["id"]);
    has("preserve", "container sha256");
    has("ls", "id name size sha256 container offset");
    has(&format!("stat {id}"), "id name size sha256 container offset copies");
    has("containers", "id state size sha256 copies");
    has("status", "objects bytes");
    has(&format!("verify {id}"), "object tier result");
    has(&format!("log {id}"), "time kind result who");
    has(&format!("log {}", text(&object["container"])), "time kind result who");
    has("audit --all", "container tier result objects");
    has("tx begin", "id state");
    has("tx ls", "id state");
}

#[test]
fn put_takes_standard_input_a_name_metadata_and_a_digest() {
    let desk = Desk::new();
    let sha256 = "BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD";
    desk.shell(&format!("printf abd | dal put - --sha256 {sha256}"))
        .exits(1)
        .says("not the stated");
    let id = &desk
        .shell(&format!("printf abc | dal put - --name n/a --meta k=v=w --sha256 {sha256} --json"))
        .exits(0)
        .column("id")[0];
    assert_eq!(desk.ok("ls --json").column("meta"), [r#"{"k":"v=w"}"#]);
    desk.ok(&format!("stat {}", id.to_uppercase()))
        .says("n/a")
        .says("k=v=w")
        .says("only in staging");
    desk.dal("put a b --name c").exits(2);
    desk.dal("put - --meta k").exits(2);
    desk.dal("get nonsense").exits(1).says("no object with the id or the name");
}

#[test]
fn skip_existing_stores_only_what_changed_and_export_gives_the_newest() {
    let desk = Desk::new();
    desk.write("f/same", noise(1, BLOCK + 1));
    desk.write("f/changed", "old");
    desk.write("other", "x");
    desk.ok("put f other --each");
    desk.write("f/changed", "new");
    desk.shell("touch -d '1965-02-03 04:05:06.789' f/changed").exits(0);
    assert_eq!(
        desk.ok("put f/ --skip-existing --json").says("Passed over 1 file").column("name"),
        ["f/changed"]
    );
    assert_eq!(desk.ok("ls --prefix f/c --json").json().len(), 2);
    desk.ok("export out --prefix f/").says("Exported 2 files");
    assert_eq!(desk.tree("out/f"), desk.tree("f"));
    let modified = |path| desk.path(path).metadata().unwrap().modified().unwrap();
    assert_eq!(modified("out/f/changed"), modified("f/changed"));
}

#[test]
fn skip_existing_stores_again_what_was_lost_with_staging() {
    let desk = Desk::new();
    desk.write("f/preserved", "one");
    desk.ok("put f --preserve");
    desk.write("f/lost", "two");
    let lost = desk.ok("put f --skip-existing --json").column("id").concat();
    assert!(desk.ok("put f --skip-existing --json").json().is_empty());
    desk.shell("rm -r dal-store/staging").exits(0);
    desk.dal("rebuild").exits(3).says(&format!("object {lost} is lost"));
    assert_eq!(desk.ok("put f --skip-existing --json").json().len(), 1);
    desk.shell(&format!("dal purge {lost} --reason lost --yes; dal preserve")).exits(0);
    desk.ok("export out --prefix nothing").says("no name starts with");
}

#[test]
fn a_transaction_spans_processes() {
    let desk = Desk::with_config("");
    let [kept, dropped] = ["kept", "dropped"].map(|name| {
        let tx = desk.ok("tx begin").text().trim().to_owned();
        desk.write(name, name.repeat(9));
        desk.ok(&format!("put {name} --tx {tx}"));
        tx
    });
    desk.ok(&format!("tx prepare {kept}"));
    assert_eq!(desk.ok("tx ls --json").column("state"), ["prepared", "open"]);
    desk.ok(&format!("tx rollback {dropped}"));
    desk.ok("preserve").says("Waiting in staging");
    desk.shell("! grep -r droppeddropped dal-store").exits(0);
    assert_eq!(desk.ok("ls").text(), "");
    desk.ok(&format!("tx commit {kept}"));
    desk.dal(&format!("tx commit {dropped}")).exits(1).says("is rolled back");
    assert_eq!(desk.ok("ls --json").column("name"), ["kept"]);
}

#[test]
fn get_falls_back_on_another_copy_and_never_gives_a_wrong_byte() {
    let (desk, content) = (Desk::new(), noise(1, 3 * BLOCK));
    let id = text(&desk.put("a", &content)["id"]);
    desk.ok("preserve");
    desk.damage("display", &id, BLOCK as u64 + 5);
    assert!(desk.ok(&format!("get {id}")).says("on display is corrupt").stdout == content);
    let range = format!("get {id} --range {}-{}", BLOCK - 2, BLOCK + 9);
    assert_eq!(desk.ok(&range).stdout, content[BLOCK - 2..=BLOCK + 9]);
    assert_eq!(
        desk.ok(&format!("get {id} --range {}-", 3 * BLOCK - 2)).stdout,
        content[3 * BLOCK - 2..]
    );
    desk.dal(&format!("get {id} --range {}-", 3 * BLOCK)).exits(1).says("has only");

    desk.damage("preservation", &id, BLOCK as u64 + 6);
    assert!(
        desk.dal(&format!("get {id}")).exits(3).says("no good copy of a").stdout
            == content[..BLOCK]
    );
    assert_eq!(desk.dal(&range).exits(3).stdout, content[BLOCK - 2..BLOCK]);
    desk.write("out/earlier", "kept");
    desk.dal(&format!("get {id} -o out/new")).exits(3);
    desk.dal(&format!("get {id} -o out/earlier")).exits(3);
    desk.dal("export out").exits(3).says("a was not exported");
    assert_eq!(desk.tree("out"), [("earlier".into(), "kept".into())].into());
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_pipeline_does_not_wait_for_itself() {
    let desk = Desk::new();
    (0..600).for_each(|number| desk.write(format!("f/{number}"), "x"));
    let id = text(&desk.put("large", noise(1, 2 * BLOCK))["id"]);
    desk.ok("put f");
    let ran = desk.shell(&format!("dal ls --json | head -c 1; dal get {id} | head -c 0; dal ls --json | {{ read -r line; dal get {id} -o copy; }}"));
    assert_eq!((ran.code, ran.stderr.as_str()), (0, ""));
    assert_eq!(desk.path("copy").metadata().unwrap().len(), 2 << 20);
}

#[test]
fn commands_that_run_at_once_take_turns() {
    let desk = Desk::with_config("");
    desk.shell("for n in 1 2 3 4 5 6; do echo $n | dal put - --name $n & done; wait").exits(0);
    assert_eq!(desk.ok("ls --json").column("name"), ["1", "2", "3", "4", "5", "6"]);
}

#[test]
fn status_warns_when_the_tiers_share_a_disk() {
    Desk::with_config("").ok("status").says("warning: tiers display and preservation share a disk");
}

#[test]
fn completions_and_man_pages_need_no_store() {
    let desk = Desk::new();
    let complete = "source <(dal completions bash); COMP_WORDS=(dal reb); COMP_CWORD=1; _dal dal reb dal; echo $COMPREPLY";
    assert_eq!(Ran::of(desk.program("bash").args(["-c", complete])).text(), "rebuild\n");
    desk.ok("man pages");
    desk.shell("cat pages/dal.1 pages/dal-tier-add.1")
        .exits(0)
        .says(".SH SYNOPSIS")
        .says("Exit status");
    assert!(!desk.path("dal-store").exists());
}

#[test]
#[ignore = "needs jq"]
fn the_tutorial_does_what_it_says() {
    let (desk, script) =
        (Desk::new(), crate::server::script_in(include_str!("../../../docs/tutorial.md")));
    let ran = desk.shell(&script).exits(0).says("share a disk").says("The audit exits with 3.");
    ran.says("Dear Sir, the harvest is in.").says("1871.txt\n1872.txt\n1873.txt");
    assert_eq!(desk.tree("dal-store/areas/dip/public").len(), 3 + 4);
}
