//! What a release stored opens, whole, in every later one. The stores are in `tests/fixtures`.

use serde_json::Value;

use crate::desk::*;
use crate::server::block_on;

fn unpacked(store: &str) -> Desk {
    let desk = Desk::new();
    let fixture = format!("{}/tests/fixtures/{store}.tar.gz", env!("CARGO_MANIFEST_DIR"));
    Ran::of(desk.program("tar").args(["-xzf", &fixture])).exits(0);
    desk
}

fn read(desk: &Desk, path: &str) -> String {
    std::fs::read_to_string(desk.path(path)).unwrap().trim().into()
}

/// Whether `now` says all that `then` did. A later release may add fields.
fn keeps(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(_), Value::Object(then)) => {
            then.iter().all(|(field, then)| keeps(&now[field], then))
        }
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| keeps(now, then))
        }
        _ => now == then,
    }
}

/// Compares a command's answer with the one that the release gave.
#[track_caller]
fn assert_answers(desk: &Desk, command: &str, file: &str) {
    let then = read(desk, &format!("answers/{file}.jsonl"));
    let then = then.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect();
    let now = desk.ok(&format!("{command} --json")).json().into();
    assert!(keeps(&now, &then), "{command} gives\n{now}\nand gave\n{then}");
}

fn assert_holds_the_same(desk: &Desk) {
    assert_answers(desk, "ls", "objects");
    assert_answers(desk, "item show novel", "item");
    assert_answers(desk, "entity ls", "entities");
    desk.shell(
        r#"dal aip "$(jq -r '.packages[1].aip' answers/item.jsonl)" -o - | cmp - answers/aip.tar"#,
    )
    .exits(0);
    desk.dal(&format!("get {}", read(desk, "purged"))).exits(1).says("court order");
}

fn assert_opens_whole(desk: &Desk) {
    assert_holds_the_same(desk);
    assert_answers(desk, &format!("log {}", read(desk, "purged")), "purged");
    assert_answers(desk, "deposit ls", "deposits");
    let server = desk.serve();
    let client = dal_server::Client::new(&server.url, &read(desk, "token")).unwrap();
    block_on(client.status()).unwrap();
    drop(server);

    desk.shell("dal preserve; dal audit --all; dal rebuild --check").exits(0);
    desk.write("dal-store/dal.toml", {
        let config = read(desk, "dal-store/dal.toml");
        format!(
            "{}[index]\nkind = 'redb'\npath = 'new.redb'",
            config.split("[index]").next().unwrap()
        )
    });
    desk.shell("rm -r dal-store/entities dal-store/metadata; dal rebuild").exits(0);
    assert_holds_the_same(desk);

    desk.shell("dal tx commit $(cat prepared); dal preserve; dal export out --prefix in/").exits(0);
    assert!(desk.tree("out/in") == desk.tree("in"));
    assert_eq!(desk.ingest("in/empty --contractor dublin --name novel")["package"], 3);
}

#[test]
#[ignore = "needs jq"]
fn a_store_of_format_1_opens_whole() {
    assert_opens_whole(&unpacked("format-1/redb"));
}

#[test]
#[cfg(feature = "postgres")]
#[ignore = "needs Postgres"]
fn a_store_of_format_1_on_postgres_opens_whole() {
    let desk = unpacked("format-1/postgres");
    let keys =
        std::env::var("DAL_TEST_POSTGRES").expect("Postgres is not running: use scripts/test");
    let url = keys.split('"').nth(3).unwrap();
    let drop_old = "DROP SCHEMA IF EXISTS format_1 CASCADE";
    let restore = ["-Xq", "-vON_ERROR_STOP=1", url, "-c", drop_old, "-f", "index.sql"];
    Ran::of(desk.program("psql").args(restore)).exits(0);
    let config = read(&desk, "dal-store/dal.toml");
    desk.write("dal-store/dal.toml", format!("{config}\nurl = '{url}'"));
    assert_opens_whole(&desk);
}

#[test]
fn damage_that_release_1_met_shows_in_each_objects_health() {
    let desk = unpacked("damaged-1/redb");
    let names = |health| desk.ok(&format!("ls --health {health} --json")).column("name");
    let expected = [
        &["early/safe", "early/safe-but-for-display", "late/safe-beside-it"][..],
        &["staged"],
        &["early/at_risk"],
        &["early/lost", "late/lost-in-staging"],
    ];
    assert_eq!(["safe", "staged", "at_risk", "lost"].map(names), expected);
    desk.dal("status --check").exits(3).says("2 objects lost");

    desk.write("found/1", "The bytes of lost;\n");
    desk.write("found/2", "The bytes of lost-in-staging;\n");
    desk.shell("dal repair --from found; dal preserve; dal audit --all; dal status --check")
        .exits(0);
    assert_eq!(names("safe").len(), 7);
}

async fn bucket_names(desk: &Desk) -> Vec<String> {
    let store = dal_backends::open(desk.path("dal-store")).await.unwrap();
    let buckets = dal_core::Repository::new(store.clone()).buckets().await.unwrap();
    store.close().await.unwrap();
    buckets.into_iter().map(|bucket| bucket.name).collect()
}

/// Compares what the records of release 2 say with what that release made of them.
fn assert_holds_what_release_2_did(desk: &Desk) {
    assert_answers(desk, "ls", "objects");
    assert_answers(desk, "ls --removed", "removed");
    assert_answers(desk, "ls --health lost", "lost");
    assert_answers(desk, "history in/run.sh", "history");
    assert_answers(desk, "item ls", "items");
    assert_answers(desk, "item show urn:nbn:de:0000-1871", "item");
    assert_answers(desk, &format!("item show {}", read(desk, "imported")), "imported");
    assert_answers(desk, "entity ls", "entities");
    assert_answers(desk, "formats ls", "formats");
    desk.shell(
        r#"dal aip "$(jq -r '.packages[1].aip' answers/item.jsonl)" -o - | cmp - answers/aip.tar"#,
    )
    .exits(0);
    desk.dal(&format!("item show {}", read(desk, "purged"))).exits(1).says("court order");
    desk.dal("ocfl import forgotten --contractor fedora").exits(1).says("--even-purged");
    assert_eq!(desk.ok("formats identify --json").json().len(), 0, "the signatures are the same");
    assert!(block_on(bucket_names(desk)).contains(&"vacant".to_owned()));

    desk.shell("rm -rf out; dal export out --prefix in/").exits(0);
    assert!(desk.tree("out/in") == desk.tree("in"));
    let modes = desk.shell("cd out/in; stat -c %a private run.sh; test -d empty").exits(0);
    assert_eq!(modes.text(), "700\n750\n");
}

#[test]
#[ignore = "needs jq"]
fn a_store_of_release_2_opens_whole() {
    let desk = unpacked("release-2/redb");
    assert_holds_what_release_2_did(&desk);
    assert_answers(&desk, "token ls", "tokens");
    desk.shell("dal preserve; dal audit --all; dal rebuild --check").exits(0);

    // What a token that may not publish has added stays out of the DIP area.
    desk.shell("rm -r dal-store/areas/dip; dal publish").exits(0);
    let published = desk.shell("ls dal-store/areas/dip/*/*/*/data").exits(0);
    assert_eq!(published.text(), "bees.txt\n");
}

#[test]
#[ignore = "needs jq"]
fn a_store_of_release_2_is_rebuilt_whole_from_one_tier() {
    let desk = unpacked("release-2/redb");
    desk.shell("cd dal-store; rm -r index.redb staging tiers/display/containers").exits(0);
    desk.shell("dal rebuild --take-over; dal repair; dal audit --all").exits(0);
    assert_holds_what_release_2_did(&desk);
}

#[test]
fn a_tier_of_a_newer_format_is_refused_and_left_alone() {
    let desk = unpacked("format-1/redb");
    desk.write("dal-store/tiers/vault/dal-tier.json", r#"{"format": 2, "other": "fields"}"#);
    let before = desk.tree("dal-store/tiers/vault");
    for command in ["preserve", "audit --all", "repair", "tier replace vault", "rebuild"] {
        assert_ne!(desk.dal(command).says("format 2: use a newer DAL").code, 0, "{command}");
    }
    assert!(desk.tree("dal-store/tiers/vault") == before);
}
