//! Two servers on one Postgres and one S3 bucket.

use std::collections::BTreeSet;

use rustix::process::Signal;

use super::*;
use crate::server::Serving;

/// Two desks, each with a server, and the place of their preservation tier.
fn cluster(settings: &str) -> ([(Desk, Serving); 2], String) {
    let (index, vault) = (place("POSTGRES") + "timeout = '5s'\n", place("S3"));
    let config = format!("node.lease = '3s'\n{settings}\n{}", config(&index, &vault, &place("S3")));
    let nodes = [(); 2].map(|()| {
        let desk = Desk::with_config(&config);
        let server = desk.serve();
        (desk, server)
    });
    (nodes, vault)
}

fn own_row(desk: &Desk, node: &serde_json::Value) -> serde_json::Value {
    desk.ok("node ls --json").json().into_iter().find(|row| row["id"] == *node).unwrap()
}

#[test]
#[ignore = "needs SeaweedFS and Postgres"]
fn what_one_node_stages_is_reached_through_the_other() {
    let ([(one, _first), (other, _second)], _) = cluster("containers.close_at = 'never'");
    let film = noise(1, 3 * BLOCK);
    let id = text(&one.put("film", &film)["id"]);
    assert!(other.ok(&format!("get {id}")).stdout == film);
    assert_eq!(other.ok(&format!("get {id} --range 5-6")).stdout, film[5..7]);
    other.ok(&format!("verify {id}")).says("staging");

    let tx = one.ok("tx begin").text();
    other.write("late", noise(2, 2 * BLOCK));
    let late = other.ok(&format!("put late --tx {tx} --json")).json().remove(0);
    other.ok(&format!("tx commit {tx}"));
    assert_eq!(one.ok("ls --json").column("name"), ["film", "late"]);
    assert_eq!(late["who"], whoami::username().unwrap());
    assert_eq!(own_row(&other, &one.status()["node"])["unpreserved_objects"], 2);
    assert_eq!(other.staged_bytes(), 0);

    other.ok(&format!("purge {id} --reason law --yes"));
    one.ok("preserve");
    assert!(other.ok(&format!("get {}", text(&late["id"]))).stdout == noise(2, 2 * BLOCK));
    other.shell("dal audit --all && dal rebuild --check").exits(0);
}

#[test]
#[ignore = "needs SeaweedFS and Postgres"]
fn a_node_that_is_given_up_is_named_with_what_only_it_held_and_can_return() {
    let ([(one, first), (other, _second)], _) = cluster("containers.close_at = 'never'");
    let (node, id) = (text(&one.status()["node"]), text(&one.put("letter", "text")["id"]));
    drop(first);
    other.dal(&format!("get {id}")).exits(1).says(&node);
    assert_eq!(other.ok(&format!("node forget {node} --json")).column("id"), [&*id]);
    assert_eq!(other.ok("node ls --json").json().len(), 1);
    other.ok("status").says("was given up");

    let _first = one.serve();
    assert_eq!(other.ok(&format!("get {id}")).text(), "text");
}

#[test]
#[ignore = "needs SeaweedFS and Postgres"]
fn one_takes_over_from_another_that_is_paused_or_killed() {
    let ([(one, first), (other, second)], vault) =
        cluster("audit.every = '1s'\ncontainers.close_at = 'never'");
    some_files(&other);
    other.ok("put in --preserve");
    let (id, node) = (id_of(&other, "in/7"), one.status()["node"].take());
    let heals = || {
        let healed = second.metric("dal_copies_repaired_total");
        damage(&other, &vault, &id);
        other.eventually("the other heals it", || {
            second.metric("dal_copies_repaired_total") > healed
        });
    };
    let pause_in_mid_audit = || {
        other.eventually("it is paused with the lease", || {
            first.signal(Signal::STOP);
            let holds =
                own_row(&other, &node)["leases"].as_array().unwrap().contains(&"audit".into());
            first.signal(if holds { Signal::STOP } else { Signal::CONT });
            holds
        });
    };
    pause_in_mid_audit();
    heals();
    assert!(other.server_log().contains("takes over the audit"));
    first.signal(Signal::CONT);
    one.eventually("the paused one stands down", || {
        one.server_log().contains("another node has taken over")
            || own_row(&other, &node)["leases"] != serde_json::json!([])
    });
    pause_in_mid_audit();
    drop(first);
    heals();

    other.ok("audit --all");
    assert_exports(&other);
    // Two audits of one copy at a time would give two checks of one generation. Only the checks that
    // the paused one was writing may land late, and they outrank none. It reads 2 copies at once.
    let index = std::fs::read_to_string(other.path("dal-store/dal.toml")).unwrap();
    let index = index.split("[index]\n").nth(1).unwrap().split_once('\n').unwrap().1;
    let checks = psql(
        &other,
        &format!("kind = \"\"\n{index}"),
        "SELECT container, tier, generation FROM container_audit WHERE method = 'object'",
    );
    let (all, distinct) = (checks.lines().count(), checks.lines().collect::<BTreeSet<_>>().len());
    assert!(all > 4 && all - distinct <= 2, "{checks}");
}

#[test]
#[ignore = "needs SeaweedFS and Postgres"]
fn an_upload_goes_on_and_is_used_through_either_node() {
    let ([(one, first), (_other, second)], _) = cluster("");
    let (token, near, far) = (&first.token, &first.url, &second.url);
    let script = format!(
        r#"set -e
        ask() {{ curl -sf --noproxy '*' -H 'Authorization: Bearer {token}' -H 'Tus-Resumable: 1.0.0' "$@"; }}
        send() {{
            path=$(ask -i -X POST -H 'Upload-Length: 4' {near}/v1/tus | sed -n 's/^location: \(.*\)\r/\1/p')
            ask -X PATCH -H 'Upload-Offset: 0' -H 'Content-Type: application/offset+octet-stream' -d text {far}$path
            ask -I {far}$path | grep -q 'upload-offset: 4'
            echo ${{path##*/}}
        }}
        ask -X POST "{far}/v1/deposits?name=n&upload=$(send)" | grep -q '"size":4'
        tx=$(ask -X POST {far}/v1/transactions | jq -r .id)
        ask -X POST "{far}/v1/objects?name=letter&tx=$tx&upload=$(send)"
        dal tx commit $tx"#
    );
    one.shell(&script).exits(0);
    assert_eq!(one.ok("get letter").text(), "text");
}

#[cfg(feature = "gateway")]
#[test]
#[ignore = "needs SeaweedFS, Postgres and boto3"]
fn either_node_s_gateway_answers_for_both() {
    let ([(one, first), (_other, second)], _) = cluster(crate::gateway::CONFIG);
    Ran::of(one.s3_script("python3", "nodes.py", &first).arg(&second.gateway)).exits(0);
}
