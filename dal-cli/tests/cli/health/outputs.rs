//! One lost file among a thousand is exactly one, by name, wherever health is shown.

use serde_json::Value;

use super::STILL;
use crate::desk::*;

const LOST: &str = "page-0417.txt";

/// Gives the deposit, before anything is damaged.
fn a_thousand_pages(desk: &Desk) -> Value {
    (0..1000)
        .for_each(|page| desk.write(format!("diary/page-{page:04}.txt"), format!("Day {page}")));
    let deposit = desk.ingest("diary");
    assert_eq!(healths(desk, &deposit), ["staged"; 2]);
    desk.ok("preserve");
    assert_eq!(healths(desk, &deposit), ["safe"; 2]);
    deposit
}

/// That of the deposit, and that of its item.
fn healths(desk: &Desk, deposit: &Value) -> [String; 2] {
    ["deposit", "item"].map(|noun| {
        desk.ok(&format!("{noun} show {} --json", text(&deposit[noun]))).column("health").remove(0)
    })
}

#[track_caller]
fn assert_names_only_the_lost_page(output: &str) {
    let pages: Vec<_> =
        output.match_indices("page-0").map(|(at, _)| &output[at..][..LOST.len()]).collect();
    assert!(!pages.is_empty() && pages.iter().all(|page| *page == LOST), "{output}");
}

fn assert_commands_show_it(desk: &Desk, deposit: &Value, id: &str) {
    let status = desk.status();
    assert_eq!([&status["lost_objects"], &status["at_risk_objects"]], [1, 0]);
    assert_eq!([desk.health_of(LOST), desk.health_of("page-0418.txt")], ["lost", "safe"]);
    assert_eq!(healths(desk, deposit), ["lost"; 2]);
    assert_eq!(desk.ok("ls --health lost --json").column("id"), [id]);
    assert_eq!(desk.ok("ls --health safe --json").json().len() + 1, status["objects"]);
    assert_names_only_the_lost_page(&desk.ok("status").says("diary").text());
    assert_names_only_the_lost_page(
        &desk.dal("status --check").exits(3).says("1 object lost").text(),
    );
    assert_names_only_the_lost_page(&desk.ok("report").says("diary").text());

    let csv = desk.ok("report --format csv").text();
    let lost: Vec<_> = csv.lines().filter(|line| line.contains(",\"lost\",")).collect();
    assert!(matches!(lost[..], [line] if line.contains(LOST) && line.contains("item diary")));
    let premis = desk.ok("report --format premis").says(&format!("{id}:loss")).text();
    assert_eq!(
        premis.matches("significantPropertiesValue>lost<").count(),
        2,
        "the file and its item"
    );
}

#[test]
fn the_commands_and_reports_name_it_before_and_after_a_repair() {
    let desk = Desk::with_config(STILL);
    let deposit = a_thousand_pages(&desk);
    let id = desk.lose(LOST);
    assert_commands_show_it(&desk, &deposit, &id);
    desk.dal("repair").exits(3);
    assert_commands_show_it(&desk, &deposit, &id);
}

#[test]
fn a_server_names_it_in_routes_pages_metrics_and_alerts() {
    let desk = Desk::with_config(&format!("{STILL}audit.command = ['tee', 'told.json']"));
    let server = desk.serve();
    let deposit = a_thousand_pages(&desk);
    let id = desk.lose(LOST);
    assert_commands_show_it(&desk, &deposit, &id);
    assert_eq!(["dal_lost_objects", "dal_at_risk_objects"].map(|name| server.metric(name)), [1, 0]);
    for path in ["/v1/losses", "/v1/objects?health=lost", "/", "/console/objects?health=lost"] {
        assert_names_only_the_lost_page(&server.get(path));
    }
    let told = || std::fs::read_to_string(desk.path("told.json")).unwrap_or_default();
    desk.eventually("the alert counts it", || told().contains(r#""lost_objects":1"#));
    assert_names_only_the_lost_page(&told());
}
