//! Azure's immutability, versions, soft delete, tokens and bills.

use super::cold::once_restored;
use super::mock::azure::{Azure, Setup};
use super::mock::refusal;
use super::scenario::{
    LOCK, assert_requests_are_foretold, audit, content, filled, lose_the_site, purge,
};
use super::*;

const ARCHIVE: &str = "storage_class = 'Archive'";

fn init(vault: &str) -> Ran {
    let desk = Desk::new();
    desk.write("dal-store/dal.toml", format!("[tiers.vault]\nrole = 'preservation'\n{vault}"));
    desk.dal("init")
}

/// The scratch blobs and versions that could be deleted.
fn litter(azure: &Azure) -> usize {
    let blobs = azure.blobs.lock();
    blobs
        .all
        .iter()
        .filter(|blob| blob.name.starts_with("p/restored") && !blobs.is_protected(blob))
        .count()
}

#[test]
fn a_year_of_audits_makes_the_restores_foretold_and_leaves_no_scratch() {
    let versioned = Setup { versioning: true, ..Setup::default() };
    for setup in [versioned, Setup { retention: Some(100), ..Setup::default() }] {
        let azure = Azure::new(setup);
        let (desk, mut foretold) = (filled(&azure.place(ARCHIVE)), 0);
        for _ in 0..4 {
            azure.blobs.lock().age(91);
            let plan = desk.ok("audit --all --tier vault --dry-run --json").json();
            foretold += plan.iter().map(|copy| copy["restores"].as_u64().unwrap()).sum::<u64>();
            audit(&desk).exits(0);
            assert_eq!(azure.blobs.lock().restores, foretold);
            assert_eq!(litter(&azure), 0);
        }
        assert!(foretold >= 8);
        azure.blobs.lock().age(91);
        assert_requests_are_foretold(&desk, &azure.service, || false);
        desk.ok("audit --all --dry-run").says("REQUESTS").says("RESTORES");
    }
}

#[test]
fn an_old_restored_blob_that_cannot_be_deleted_serves_a_read_and_no_audit() {
    let azure = Azure::new(Setup { retention: Some(3650), ..Setup::default() });
    let (vault, desk) = (azure.place(ARCHIVE), filled(&azure.place(ARCHIVE)));
    desk.ok("status").says("On tier vault, object lock is off, it is write-once");
    audit(&desk).exits(0);
    // Release 1 named them after the blob alone.
    for blob in &mut azure.blobs.lock().all {
        blob.name = blob.name.split("--").next().unwrap().into();
    }
    azure.blobs.lock().age(40);
    azure.rot(&content(1));
    lose_the_site(&desk, &vault);
    desk.ok("rebuild --take-over");
    let restores = azure.blobs.lock().restores;
    assert_exports(&desk);
    assert_eq!(azure.blobs.lock().restores, restores);
    audit(&desk).exits(3).says("in/1");
}

#[test]
fn a_purge_deletes_every_version_or_says_until_when_it_waits() {
    let versioned = Setup { versioning: true, ..Setup::default() };
    for (setup, more, waits) in [
        (versioned, ARCHIVE, None),
        (Setup { version_locks: true, ..versioned }, LOCK, Some("a lock keeps it until 20")),
        (Setup { soft_delete: true, ..versioned }, "", Some("soft delete keeps it until 20")),
        (Setup { retention: Some(30), ..Setup::default() }, "", Some("locked with no known end")),
    ] {
        let azure = Azure::new(setup);
        let desk = filled(&azure.place(more));
        let id = id_of(&desk, "in/1");
        if let Some(cause) = waits {
            purge(&desk, &id).exits(4).says(cause);
            desk.ok("status").says("superseded copies that cannot be deleted until");
            desk.shell("dal repair; dal status --check").exits(0);
            assert!(azure.traces(&content(1)) > 0);
            azure.blobs.lock().age(31);
        }
        purge(&desk, &id).exits(0).says("all deleted");
        assert_eq!(azure.traces(&content(1)), 0, "{waits:?}");
    }
}

#[test]
fn a_blob_that_soft_delete_keeps_is_taken_back() {
    let azure = Azure::new(Setup { soft_delete: true, ..Setup::default() });
    let desk = filled(&azure.place(""));
    desk.shell("rm -r dal-store/t*/containers").exits(0);
    for blob in azure.blobs.lock().all.iter_mut().filter(|blob| blob.name.ends_with(".tar")) {
        (blob.is_current, blob.is_soft_deleted) = (false, true);
    }
    desk.ok("repair");
    assert_exports(&desk);
}

#[test]
fn every_upload_names_the_scope_and_every_restore_its_token_and_speed() {
    let azure = Azure::new(Setup::default());
    let token = "sas_token = 'https://a.example/archive?sv=2022-11-02&sp=racwdl&sig=a%2Bb/c+d='";
    let vault =
        azure.place(&format!("{token}\n{ARCHIVE}\nencryption = 'ours'\nrestore_speed = 'high'"));
    let desk = filled(&vault);
    desk.write("in/large", noise(9, 9 * BLOCK));
    desk.ok("put in/large --preserve");
    for asked in azure.service.take_log() {
        assert_eq!((asked.query("sig"), asked.header("authorization")), (Some("a+b/c+d="), None));
        let is_upload = asked.method == "PUT" && !asked.body.is_empty();
        assert_eq!(
            asked.header("x-ms-encryption-scope"),
            is_upload.then_some("ours"),
            "{}",
            asked.target
        );
    }
    let speeds = || {
        let log = azure.service.take_log();
        let restores = log.iter().filter(|asked| {
            asked.header("x-ms-copy-source").is_some_and(|url| url.contains("sig="))
        });
        restores
            .map(|asked| asked.header("x-ms-rehydrate-priority").unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    audit(&desk).exits(0);
    assert_eq!(speeds()[..3], ["Standard"; 3]);
    desk.shell("rm -r dal-store/t*/containers").exits(0);
    once_restored(&desk, &format!("get {} -o copy", id_of(&desk, "in/1"))).exits(0);
    assert_eq!(speeds(), ["High"]);
}

#[test]
#[ignore = "needs Azurite"]
fn azurite_takes_a_real_token_and_the_signature_over_a_scope() {
    let vault = place("AZURE");
    filled(&format!("{vault}encryption = 'ours'\n")).ok("audit --all");

    let key = vault.lines().find(|line| line.starts_with("access_key")).unwrap();
    let sign = r#"node -e '
        const fields = ["racwdl", "", "2099-01-01T00:00:00Z", "/blob/devstoreaccount1/archive", "", "", "", "2019-12-12", "c", "", "", "", "", "", ""];
        const mac = require("crypto").createHmac("sha256", Buffer.from(process.argv[1], "base64"));
        console.log(encodeURIComponent(mac.update(fields.join("\n")).digest("base64")))'"#;
    let signature =
        Desk::new().shell(&format!("{sign} {}", key.split('"').nth(1).unwrap())).exits(0).text();
    let with = |signature: &str| {
        let token = format!(
            "sas_token = 'sv=2019-12-12&sr=c&sp=racwdl&se=2099-01-01T00:00:00Z&sig={signature}'"
        );
        place("AZURE").replace(key, &token)
    };
    let desk = filled(&with(signature.trim()));
    desk.ok("audit --all");
    purge(&desk, &id_of(&desk, "in/1")).exits(0);
    assert!(!init(&with("hunter2")).exits(1).stderr.contains("hunter2"));
}

#[test]
fn init_names_what_the_account_lacks_and_a_wrong_clock() {
    let azure = Azure::new(Setup { lacks_archive: true, ..Setup::default() });
    init(&azure.place(ARCHIVE)).exits(1).says("moving a blob to the class Archive");
    init(&azure.place(LOCK)).exits(1).says("does not have version-level immutability");
    assert!(azure.blobs.lock().all.is_empty());

    // "Authorize with Shared Key": a request older than 15 minutes is refused.
    azure
        .service
        .rule(|_| Some(refusal(403, "AuthenticationFailed", "Request date header too old: 'x'")));
    init(&azure.place("")).exits(1).says("this machine's clock is wrong");
}
