//! Deposits that join, replace or miss by accident.

use dal_core::ingest::{DepositOptions, Right};

use super::pipeline::Pipeline;
use super::rights::{PUBLIC, premis};
use super::*;
use crate::server::block_on;

#[test]
fn a_file_that_joins_through_a_default_name_waits_until_someone_says_so() {
    for (served, word) in
        [(false, "--name report"), (true, "--name report"), (true, "--publish public")]
    {
        let desk = Desk::with_config("");
        let _server = served.then(|| desk.serve());
        desk.write_all(".", &[("report.pdf", "open"), ("report.txt", "closed"), ("more", "named")]);
        desk.ingest("report.pdf --publish public");
        let joined = desk.ingest("report.txt");
        assert_warns(&joined, "--name \"report\"");
        assert_eq!(
            (desk.dip(&joined, "").len(), desk.item(&joined)["held_back"].take()),
            (2, vec![2].into())
        );

        desk.write("report.pdf", "newer");
        assert_quiet(&desk.ingest("report.pdf --publish public"));
        assert_quiet(&desk.ingest("more --name report"));
        desk.shell("dal preserve; dal rebuild --check; dal publish").exits(0);
        assert_eq!(
            desk.published("public"),
            [files(&[("report.pdf", "newer"), ("more", "named")])]
        );

        assert_warns(
            &desk.ingest(&format!("report.txt {word}")),
            "now fall under the item's rights",
        );
        assert_eq!(desk.published("public"), [desk.dip(&joined, "")]);
    }
}

#[test]
fn rights_that_come_under_a_default_name_do_not_publish_another_source() {
    let desk = Desk::new();
    desk.write_all(".", &[("report.pdf", "closed"), ("report.txt", "open")]);
    desk.ingest("report.pdf");
    assert_warns(&desk.ingest("report.txt --publish public"), "package 1 (report.pdf)");
    assert_eq!(desk.published("public"), [files(&[("report.txt", "open")])]);
    desk.ingest("report.txt --name report --publish public");
    assert_eq!(desk.published("public")[0].len(), 2);
}

fn tar_of(files: &[(String, String)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (path, content) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        header.set_mode(0o644);
        builder.append_data(&mut header, path, content.as_bytes()).unwrap();
    }
    builder.into_inner().unwrap()
}

/// Every file holds the name of its source. Only the first deposit may ask for publication.
#[test]
fn no_sequence_of_deposits_makes_public_a_file_of_another_source() {
    let embargo = format!("{PUBLIC}<startDate>2999-01-01</startDate>");
    let contracts =
        [&[][..], &[PUBLIC], &[PUBLIC], &["<audience>INSTITUTION</audience>"], &[&embargo]];
    let mut published = 0;
    for seed in packers::seeds(40) {
        let (desk, mut random) = (Desk::new(), fastrand::Rng::with_seed(seed));
        block_on(async {
            let (pipeline, mut before) = (Pipeline::at(&desk).await, Files::new());
            let mut has_asked = std::collections::BTreeSet::new();
            for round in 0..8 {
                let source = random
                    .choice(["report.pdf", "report.txt", "report.tar", "report.tar.gz", "report"])
                    .unwrap();
                let mut options = DepositOptions::of_file(source.parse().unwrap());
                let content = format!("{source} {round}");
                let mut members = vec![(format!("{}.txt", random.u8(..3)), content.clone())];
                let contract =
                    random.choice(contracts).filter(|_| source.contains(".tar") && random.bool());
                members.extend(contract.map(|rights| ("premis.xml".into(), premis(rights))));
                options.publish =
                    (round == 0 && random.bool()).then(|| Right::parse_list("public").unwrap());
                let asks =
                    contract == Some(&[PUBLIC]) || contract.is_none() && options.publish.is_some();
                has_asked.extend((asks || options.publish.is_some()).then_some(source));
                let bytes =
                    if source.contains(".tar") { tar_of(&members) } else { content.clone().into() };
                assert_eq!(pipeline.deposit(bytes, options).await.package, Some(round + 1));

                let now = desk.published("public").pop().unwrap_or_default();
                for (path, own) in &now {
                    let (of, _) = own.split_once(' ').unwrap();
                    assert!(
                        before.get(path) == Some(own) || of == source,
                        "seed {seed}: {content} published {own}"
                    );
                    assert!(has_asked.contains(of), "seed {seed}: nobody asked to publish {own}");
                }
                assert!(
                    !asks || now.values().any(|own| *own == content),
                    "seed {seed}: {content} is held back"
                );
                published += now.len();
                before = now;
            }
        });
    }
    assert!(published > 0);
}

#[test]
fn a_delta_says_what_it_replaces_and_warns_of_another_top_folder() {
    let desk = Desk::new();
    desk.write_all(
        ".",
        &[("1998/report.txt", "1998"), ("1999/report.txt", "1999"), ("2000/other.txt", "2000")],
    );
    desk.ingest("1998 --name minutes");
    let same = desk.ingest("1998 --name minutes");
    assert_quiet(&same);
    assert!(has(&same["steps"], "It replaces 1 file: report.txt."));

    let other = desk.ingest("1999 --name minutes");
    assert_warns(&other, "package 2 (\"1998\"), and it replaces report.txt");
    assert!(has(&desk.ledger(&other, "note").into(), "replaces the file of package 2"));
    assert_warns(&desk.ingest("2000 --name minutes"), "now lie together");
}

#[test]
fn new_refuses_to_join_and_keeps_nothing() {
    let desk = Desk::with_config("ingest.bootstrap.workers = 4");
    desk.write("a.txt", "text");
    desk.ingest("a.txt --new");
    desk.dal("ingest a.txt --new").exits(1).says("has an item \"a\" already");
    assert_eq!(desk.ok("deposit ls --json").json().len(), 1);

    let _server = desk.serve();
    desk.shell("for n in 1 2 3 4; do dal ingest a.txt --name race --new & done; wait");
    assert_eq!(desk.ok("item show race --json").json()[0]["packages"].as_array().unwrap().len(), 1);
}

#[test]
fn a_withdrawal_that_misses_says_so_to_those_who_may_know() {
    let desk = Desk::with_config("");
    desk.write("a.txt", "text");
    let item = text(&desk.ingest("a.txt --name oral --contractor dublin --publish public")["item"]);
    assert_warns(&desk.ingest("a.txt --name oral --publish none"), "does not change: dublin");
    desk.dal(&format!("ingest a.txt --name {item} --contractor cork --publish none"))
        .exits(1)
        .says("not one of the contractor cork");

    let server = desk.serve();
    let again = desk.ingest("a.txt --name oral --contractor cork --publish none");
    assert_warns(&again, "dublin");
    let token =
        desk.ok("token create --role write --contractor cork --json").column("token").remove(0);
    let as_cork = format!("export DAL_TOKEN={token}; alias dal='dal --server {}'", server.url);
    let all = format!(
        "{as_cork}\ndal ingest a.txt --name oral --publish none; dal deposit show {}; dal item show oral",
        text(&again["deposit"])
    );
    let seen = desk.shell(&all).exits(0);
    assert!(!seen.text().contains("dublin") && !seen.stderr.contains("dublin"));
}

#[test]
fn a_withdrawal_that_makes_a_new_item_says_so() {
    let desk = Desk::new();
    desk.write("oral.txt", "a");
    desk.ingest("oral.txt --publish public");
    assert_warns(
        &desk.ingest("oral.txt --name orl --publish none"),
        "no earlier item was withdrawn",
    );
    assert_quiet(&desk.ingest("oral.txt --name oral --publish none"));
}
