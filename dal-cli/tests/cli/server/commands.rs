//! Commands beside a server, and the documented walk-through.

use std::os::unix::fs::PermissionsExt;

use super::script_in;
use crate::desk::*;

#[test]
#[ignore = "needs curl, jq and openssl"]
fn the_walk_through_prints_what_its_comments_say() {
    let (desk, script) = (Desk::new(), script_in(include_str!("../../../../docs/server.md")));
    let server = desk.serve();
    let printed = desk
        .shell(&format!("URL={}; export no_proxy=127.0.0.1\n{script}", server.url))
        .exits(0)
        .text();
    let promised: Vec<_> =
        script.lines().filter_map(|line| Some(line.split_once("  # ")?.1)).collect();
    assert_eq!((printed.lines().collect::<Vec<_>>(), promised.len()), (promised, 7));
}

/// What differs between any two runs becomes a placeholder.
fn normalised(desk: &Desk, ran: &Ran) -> String {
    let said = format!("{}\n{}{}", ran.code, ran.text(), ran.stderr)
        .replace(desk.path("").to_str().unwrap(), "");
    let varies = |word: &str| {
        let word = word.trim_end_matches(['.', ':']);
        word.len() >= 16 && word.chars().all(|c| c.is_ascii_hexdigit() || "-:.TZ".contains(c))
    };
    let words = said.split_inclusive(|c: char| !c.is_ascii_alphanumeric() && !"-:.".contains(c));
    words.map(|word| if varies(&word[..word.len() - 1]) { "… " } else { word }).collect()
}

fn a_days_work(desk: &Desk) -> Vec<(String, String)> {
    desk.write("in/a.txt", "first");
    desk.write("in/film", noise(1, 2 * BLOCK + 7));
    let mut transcript = Vec::new();
    let mut run = |arguments: &str| {
        let ran = desk.dal(arguments);
        transcript.push((arguments.split(' ').next().unwrap().to_owned(), normalised(desk, &ran)));
        ran
    };
    let id = run("put in/a.txt --meta by=Smith --json").column("id").remove(0);
    let tx = run("tx begin").text();
    for arguments in [
        "init",
        "put in/a.txt --tx TX",
        "put in/film --name in/film --tx TX",
        "tx ls",
        "tx prepare TX",
        "tx commit TX",
        "tx rollback TX",
        "put in --skip-existing",
        "put nothing",
        "ls",
        "ls --prefix a.txt --json",
        "stat ID",
        "preserve",
        "get ID",
        "get ID --range 9-",
        "export out",
        "containers",
        "log ID",
        "stat ID --json",
    ] {
        run(&arguments.replace("TX", &tx).replace("ID", &id));
    }
    assert!(desk.tree("out/in") == desk.tree("in"));
    desk.damage("display", &id, 1);
    let config = std::fs::read_to_string(desk.path("dal-store/dal.toml")).unwrap();
    desk.write(
        "dal-store/dal.toml",
        config + "\ntiers.third = { role = 'preservation', kind = 'fs', path = 'tiers/third' }",
    );
    for arguments in [
        "audit --dry-run --all",
        "audit --all",
        "verify ID",
        "repair --dry-run",
        "tier add third",
        "repair",
        "tier retire display",
        "tier retire display",
        "rebuild --check",
        "purge ID --reason law",
        "purge ID --reason law --yes",
        "get ID",
        "token revoke ID",
        "node forget ID",
    ] {
        run(&arguments.replace("ID", &id));
    }
    transcript
}

#[test]
fn commands_say_the_same_with_a_server_as_without() {
    let config = "audit.repair = false\ntiers.vault = { role = 'preservation', kind = 'fs', path = 'tiers/vault' }\n\
                  tiers.display = { role = 'display', kind = 'fs', path = 'tiers/display' }";
    let (alone, served) = (Desk::with_config(config), Desk::with_config(config));
    let _server = served.serve();
    for (without, with) in a_days_work(&alone).into_iter().zip(a_days_work(&served)) {
        assert_eq!(without, with);
    }
    served.dal("rebuild").exits(1).says("stop it");
    served.dal("serve --listen 127.0.0.1:0").exits(1).says("is already running on this store");
}

#[test]
fn a_remote_command_needs_only_the_address_and_a_token_that_suffices() {
    let (home, away) = (Desk::new(), Desk::new());
    let server = home.serve();
    for file in ["admin.token", "server.json"] {
        assert_eq!(
            home.path("dal-store").join(file).metadata().unwrap().permissions().mode() & 0o777,
            0o600
        );
    }
    let token = home.ok("token create --role write --name scanner --json").json().remove(0);
    let remote = |arguments: &str| {
        Ran::of(
            away.command(arguments)
                .args(["--server", &server.url])
                .env("DAL_TOKEN", text(&token["token"])),
        )
    };
    away.write("a.txt", "text");
    assert!(remote("put a.txt --preserve --json").exits(0).column("who")[0].starts_with("scanner"));
    assert!(!away.path("dal-store").exists() && home.status()["unpreserved_objects"] == 0);
    remote("audit").exits(1).says("role admin");
    away.dal(&format!("ls --server {}", server.url)).exits(1).says("DAL_TOKEN");
    home.ok(&format!("token revoke {}", text(&token["id"])));
    remote("ls").exits(1).says("revoked");

    let bound = home.ok("token create --role deposit --contractor cork").text();
    let mut ingest = away.command("ingest a.txt --json");
    let ran = Ran::of(ingest.args(["--server", &server.url]).env("DAL_TOKEN", bound.trim()));
    assert_eq!(ran.exits(0).column("contractor"), ["cork"]);
}

#[test]
#[ignore = "needs curl and openssl"]
fn https_is_served_and_local_commands_need_no_certificate() {
    let desk = Desk::with_config("server = { tls_cert = 'cert.pem', tls_key = 'key.pem' }");
    desk.dal("serve --listen 127.0.0.1:0").exits(1).says("cert.pem");
    desk.shell(
        "cd dal-store; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=dal -keyout key.pem \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE -out cert.pem",
    )
    .exits(0);
    let server = desk.serve();
    desk.shell(&format!(
        "curl -fsS --noproxy '*' --cacert dal-store/cert.pem {}/readyz",
        server.url
    ))
    .exits(0)
    .says("ready");
    desk.put("a.txt", "text");
    let remote = format!("DAL_TOKEN={} dal ls --server {}", server.token, server.url);
    desk.shell(&remote).exits(1).says("certificate");
    desk.shell(&format!("SSL_CERT_FILE=dal-store/cert.pem {remote}")).exits(0).says("a.txt");
}
