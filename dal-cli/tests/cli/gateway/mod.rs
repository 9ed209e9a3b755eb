//! The S3 gateway, with real clients. The scripts beside this file are given its address.

use std::process::Command;

use crate::desk::{Desk, Ran};
use crate::server::Serving;

pub(crate) const CONFIG: &str = "[gateway]\nlisten = '127.0.0.1:0'\ndomain = 's3.localhost'\ncors_origins = ['https://data.example']\n";

impl Desk {
    /// One of those scripts. No client finds any key or address but the test's own.
    pub(crate) fn s3_script(&self, interpreter: &str, script: &str, server: &Serving) -> Command {
        let mut command = self.program(interpreter);
        command.arg(format!("{}/tests/cli/gateway/{script}", env!("CARGO_MANIFEST_DIR")));
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("AWS_")) {
            command.env_remove(name);
        }
        command.envs([
            ("no_proxy", "*"),
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("PYTHONDONTWRITEBYTECODE", "1"),
        ]);
        command
            .env("HOME", self.path(""))
            .env("S3_URL", &server.gateway)
            .env("DAL_URL", &server.url);
        command
    }

    fn passes(&self, script: &str, server: &Serving) {
        Ran::of(&mut self.s3_script("python3", script, server)).exits(0);
    }
}

fn with_tls() -> Desk {
    let desk = Desk::with_config(&format!(
        "server = {{ tls_cert = '../cert.pem', tls_key = '../key.pem' }}\n{CONFIG}"
    ));
    desk.shell(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=dal -keyout key.pem \
         -addext subjectAltName=IP:127.0.0.1 -out cert.pem",
    )
    .exits(0);
    desk
}

#[test]
#[ignore = "needs rclone, aws, s3cmd, s3fs and boto3"]
fn the_usual_clients_work_over_http_and_tls() {
    for desk in [Desk::with_config(CONFIG), with_tls()] {
        let server = desk.serve();
        Ran::of(&mut desk.s3_script("bash", "clients.sh", &server)).exits(0);
        desk.passes("systems.py", &server);
    }
}

#[test]
#[ignore = "needs boto3"]
fn each_call_does_what_s3_says() {
    let desk = Desk::with_config(CONFIG);
    desk.passes("calls.py", &desk.serve());
}

#[test]
#[ignore = "needs boto3"]
fn only_a_right_key_with_its_role_and_a_whole_signature_gets_in() {
    let desk = Desk::with_config(CONFIG);
    desk.passes("access.py", &desk.serve());
}

#[test]
#[ignore = "needs boto3 and moto"]
fn random_calls_get_the_answers_that_moto_gives() {
    let desk = Desk::with_config(CONFIG);
    let (server, moto) = (desk.serve(), std::env::var("DAL_TEST_MOTO").expect("use scripts/test"));
    let moto = moto.split('"').find(|part| part.starts_with("http://127.0.0.1:")).unwrap();
    let seeds = std::env::var("DAL_SEEDS").unwrap_or("3".into());
    Ran::of(desk.s3_script("python3", "differential.py", &server).args([moto, &seeds])).exits(0);
}

#[test]
#[ignore = "needs boto3"]
fn a_kill_under_load_loses_nothing_and_one_tier_gives_it_all_back() {
    let desk = Desk::with_config(CONFIG);
    let phase = |name: &str, server: &Serving| {
        Ran::of(
            desk.s3_script("python3", "crashes.py", server).args([name, &server.pid().to_string()]),
        )
        .exits(0)
        .text()
    };
    for _ in 0..2 {
        phase("load", &desk.serve());
    }
    let server = desk.serve();
    phase("check", &server);
    let before = phase("show", &server);
    desk.ok("preserve");
    drop(server);
    desk.rebuild_from_one_tier();
    assert_eq!(phase("show", &desk.serve()), before);
}

#[test]
#[ignore = "needs boto3"]
fn a_restored_index_judges_no_condition() {
    let desk = Desk::with_config(CONFIG);
    desk.write("k", "first");
    desk.shell("dal put k --name old && cp dal-store/index.redb snapshot && dal put k --name shared/k --preserve").exits(0);
    desk.shell("cp snapshot dal-store/index.redb").exits(0);
    let server = desk.serve();
    desk.ok("status");
    Ran::of(desk.s3_script("python3", "crashes.py", &server).arg("behind")).exits(0);
}

#[test]
#[ignore = "needs boto3"]
fn an_upload_that_is_left_expires_with_its_parts() {
    let desk = Desk::with_config(&format!("{CONFIG}keep_uploads = '2s'"));
    let server = desk.serve();
    Ran::of(desk.s3_script("python3", "crashes.py", &server).arg("abandon")).exits(0);
    desk.eventually("its end", || desk.server_log().contains("has expired"));
    desk.eventually("an empty staging", || desk.tree("dal-store/staging/pieces").is_empty());
}

#[test]
#[ignore = "needs boto3"]
fn a_restored_store_does_not_say_that_a_key_is_absent() {
    let desk = Desk::with_config(CONFIG);
    desk.put("early", "early");
    desk.shell("dal preserve; cp dal-store/index.redb old").exits(0);
    desk.shell("dal put early --name theses/late --preserve; cp old dal-store/index.redb").exits(0);
    desk.passes("behind.py", &desk.serve());
}
