//! S3's versions, locks, checksums, permissions and bills. Documents are named by their titles in the S3 User Guide.

use super::cold::once_restored;
use super::mock::s3::{Lie, S3};
use super::mock::{Asked, refusal};
use super::scenario::{LOCK, assert_requests_are_foretold, filled, lose_the_site, purge};
use super::*;

const GLACIER: &str = "storage_class = 'GLACIER'";

fn alone(vault: &str) -> Desk {
    let desk = Desk::new();
    desk.write("dal-store/dal.toml", format!("[tiers.vault]\nrole = 'preservation'\n{vault}"));
    desk
}

fn deny(s3: &S3, is_denied: fn(&Asked) -> bool) {
    s3.service
        .rule(move |asked| is_denied(asked).then(|| refusal(403, "AccessDenied", "Access Denied")));
}

/// The object `in/1`, and the container that it is in.
fn secret(desk: &Desk) -> (String, String) {
    let id = id_of(desk, "in/1");
    let container = desk.ok(&format!("stat {id} --json")).column("container").remove(0);
    (id, container)
}

fn versions_of(s3: &S3, container: &str) -> Vec<(String, String)> {
    s3.versions().into_iter().filter(|(key, _)| key.contains(container)).collect()
}

#[test]
#[ignore = "needs moto"]
fn a_purge_deletes_every_version_also_those_that_release_1_only_hid() {
    let s3 = S3::versioned();
    let desk = filled(&s3.place(""));
    desk.ok("status").says("On tier vault, versioning is on, object lock is off.");
    desk.ok("report -o report.html");
    desk.shell("grep -q 'On tier vault, versioning is on' report.html").exits(0);
    let (id, container) = secret(&desk);
    let (tar, _) = versions_of(&s3, &container).remove(0);
    damage(&desk, &s3.direct, &id);
    purge(&desk, &id).exits(0).says("all deleted");
    assert_eq!(versions_of(&s3, &container), []);

    s3.admin("PUT", &format!("/{tar}"), &[], "what release 1 left");
    s3.admin("DELETE", &format!("/{tar}"), &[], "");
    desk.ok("repair");
    assert_eq!(versions_of(&s3, &container), []);
}

#[test]
#[ignore = "needs moto"]
fn a_key_that_cannot_list_or_delete_versions_works_and_its_purge_is_pending() {
    let lists: fn(&Asked) -> bool = |asked| {
        ["versions", "versioning", "object-lock"].iter().any(|name| asked.query(name).is_some())
    };
    let deletes: fn(&Asked) -> bool =
        |asked| asked.method == "DELETE" && asked.query("versionId").is_some();
    for (is_denied, permission) in
        [(lists, "s3:ListBucketVersions"), (deletes, "s3:DeleteObjectVersion")]
    {
        let s3 = S3::versioned();
        deny(&s3, is_denied);
        let desk = filled(&s3.place(""));
        let (id, container) = secret(&desk);
        purge(&desk, &id).exits(4).says(permission);
        assert!(!s3.admin("GET", "?list-type=2", &[], "").contains(&container));
        purge(&desk, &id).exits(4);
        deny(&s3, |_| false);
        desk.ok("preserve");
        assert_eq!(versions_of(&s3, &container), []);
    }
}

#[test]
#[ignore = "needs moto"]
fn every_file_is_locked_and_a_purge_gives_the_date() {
    let s3 = S3::new(true);
    let desk = filled(&s3.place(LOCK));
    let retention =
        |(key, id): &(String, String)| s3.admin("HEAD", &format!("/{key}?versionId={id}"), &[], "");
    let day = |days: i64| {
        (SystemClock.now() + jiff::SignedDuration::from_hours(24 * days))
            .strftime("%Y-%m")
            .to_string()
    };
    assert!(s3.versions().iter().all(|version| retention(version).contains("COMPLIANCE")));

    let (id, container) = secret(&desk);
    purge(&desk, &id).exits(4).says(&format!("pending on vault, locked until {}", day(30)));
    let config = std::fs::read_to_string(desk.path("dal-store/dal.toml")).unwrap();
    desk.write(
        "dal-store/dal.toml",
        config.replace("30 days", "400 days").replace("compliance", "governance"),
    );
    desk.ok("audit");
    for version in s3.versions() {
        let (lock, days) =
            (retention(&version), if version.0.contains(&container) { 30 } else { 400 });
        assert!(
            lock.contains(&format!("until-date\": \"{}", day(days))) && lock.contains("COMPLIANCE"),
            "{version:?}: {lock}"
        );
    }
}

#[test]
#[ignore = "needs SeaweedFS"]
fn seaweedfs_locks_and_gives_back_what_was_deleted() {
    let (desk, vault) = (Desk::new(), place("S3"));
    let bucket = format!("l{:x}", SystemClock.random());
    let curl = format!(
        "curl -fsS --noproxy '*' --aws-sigv4 aws:amz:us-east-1:s3 --user testkey:testsecret \
         -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' http://127.0.0.1:{}/{bucket}",
        port_of(&vault)
    );
    desk.shell(&format!("{curl} -X PUT -H 'x-amz-bucket-object-lock-enabled: true'")).exits(0);
    let vault = format!("{}{LOCK}\n", vault.replace("\"archive\"", &format!("\"{bucket}\"")));
    let desk = filled(&vault);
    let keys = format!("{curl} | tr '<' '\\n' | sed -n 's/^Key>//p'");
    desk.shell(&format!("for key in $({keys}); do {curl}/$key -X DELETE; done")).exits(0);
    lose_the_site(&desk, &vault);
    desk.dal("rebuild --take-over").exits(3);
    desk.ok("repair");
    assert_exports(&desk);
    purge(&desk, &id_of(&desk, "in/1")).exits(4).says("locked until 20");
}

/// "Checking object integrity": a multipart upload's checksum is that of its parts' checksums, with their count.
#[test]
#[ignore = "needs moto"]
fn a_cold_upload_counts_only_with_our_checksum_count_and_size_and_is_not_repeated() {
    const CHECKSUM: &str = "x-amz-checksum-sha256";
    let lies: [Lie; 4] = [
        (CHECKSUM, |_| String::new()),
        (CHECKSUM, |_| "47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=-2".into()),
        (CHECKSUM, |stated| format!("{}-3", stated.split('-').next().unwrap())),
        ("content-length", |size| format!("{size}0")),
    ];
    for lie in lies {
        let s3 = S3::new(false);
        let desk = alone(&s3.place(GLACIER));
        desk.write("large", noise(1, 9 * BLOCK));
        desk.shell("dal init; dal put large").exits(0);
        s3.habits.lock().falsified = Some(lie);
        s3.service.take_log();
        for _ in 0..4 {
            desk.dal("preserve").exits(1).says("so it does not count");
        }
        let log = s3.service.take_log();
        let uploads =
            log.iter().filter(|asked| asked.method == "POST" && asked.query("uploads").is_some());
        assert!(uploads.count() <= 3 && desk.staged_bytes() > 9 * BLOCK);
        s3.habits.lock().falsified = None;
        desk.ok("repair");
        assert_eq!(desk.staged_bytes(), 0);
    }
}

#[test]
#[ignore = "needs moto"]
fn init_and_tier_add_try_what_the_tier_will_need() {
    let s3 = S3::new(false);
    alone(&s3.place("storage_class = 'DEEP_ARCHIV'"))
        .dal("init")
        .exits(1)
        .says("no such `storage_class`");
    alone(&s3.place(LOCK)).dal("init").exits(1).says("does not have Object Lock");
    deny(&s3, |asked| asked.query("restore").is_some());
    let desk = Desk::with_config(&config(&place("REDB"), &place("FS"), &place("FS")));
    let more = format!("[tiers.far]\nrole = 'preservation'\n{}", s3.place(GLACIER));
    desk.write(
        "dal-store/dal.toml",
        std::fs::read_to_string(desk.path("dal-store/dal.toml")).unwrap() + &more,
    );
    desk.dal("tier add far").exits(1).says("s3:RestoreObject");
    assert_eq!(s3.versions(), []);
    deny(&s3, |_| false);
    desk.ok("tier add far").says("On tier far, versioning is off, object lock is off.");
}

/// "Understanding archive retrieval options": Bulk is the cheapest.
#[test]
#[ignore = "needs moto"]
fn audits_restore_in_bulk_and_are_no_failed_checks_and_reads_take_the_speed_that_is_set() {
    let s3 = S3::new(false);
    let desk = filled(
        &s3.place(&format!("{GLACIER}\nrestore_speed = 'expedited'\nencryption = 'alias/ours'")),
    );
    for asked in s3
        .service
        .take_log()
        .iter()
        .filter(|asked| asked.query("uploads").is_some() && asked.method == "POST")
    {
        assert_eq!(asked.header("x-amz-server-side-encryption-aws-kms-key-id"), Some("alias/ours"));
    }
    let restores = || {
        let log =
            s3.service.take_log().into_iter().filter(|asked| asked.query("restore").is_some());
        log.map(|asked| String::from_utf8_lossy(&asked.body).into_owned()).collect::<String>()
    };
    let (id, container) = secret(&desk);
    desk.dal(&format!("audit --container {container} --tier vault")).exits(4);
    assert_eq!(restores().matches("<Tier>Bulk</Tier>").count(), 1);
    let premis = desk.ok("report --format premis").text();
    assert!(
        !premis.contains("failure") && premis.contains("<agentIdentifierValue>dal<"),
        "{premis}"
    );

    desk.shell("rm -r dal-store/t*/containers").exits(0);
    let get = format!("get {} -o copy", id_of(&desk, "in/3"));
    deny(&s3, |asked| asked.query("restore").is_some());
    desk.dal(&get).exits(1).says("asking for a restore: access is denied");
    deny(&s3, |_| false);
    once_restored(&desk, &get).exits(0);
    assert_eq!(restores().matches("<Tier>Expedited</Tier>").count(), 2, "{id}");
}

#[test]
#[ignore = "needs moto"]
fn a_dry_run_is_near_to_the_requests_that_an_audit_makes() {
    for more in ["", GLACIER] {
        let s3 = S3::new(false);
        let desk = filled(&s3.place(more));
        let is_pending = |(key, _): &(String, String)| {
            s3.admin("HEAD", &format!("/{key}"), &[], "").contains("true")
        };
        // moto counts a restore's two seconds from the upload, unless they have passed.
        std::thread::sleep(std::time::Duration::from_millis(2100));
        assert_requests_are_foretold(&desk, &s3.service, || s3.versions().iter().any(is_pending));
    }
}

#[test]
#[ignore = "needs moto"]
fn a_call_that_the_service_lacks_is_named_and_holds_up_no_purge() {
    let s3 = S3::new(false);
    let desk = filled(&s3.place(""));
    let lacks = |asked: &Asked| {
        asked.method == "GET" && asked.target.contains('?') && asked.query("list-type").is_none()
    };
    s3.service.rule(move |asked| lacks(asked).then(|| refusal(501, "NotImplemented", "")));
    purge(&desk, &id_of(&desk, "in/1"))
        .exits(0)
        .says("all deleted")
        .says("does not offer this call");
}

#[test]
#[ignore = "needs moto"]
fn a_bucket_with_a_default_retention_takes_uploads_and_is_described() {
    let s3 = S3::new(true);
    let rule = "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention>\
                <Mode>GOVERNANCE</Mode><Days>3</Days></DefaultRetention></Rule></ObjectLockConfiguration>";
    s3.admin("PUT", "?object-lock", &[], rule);
    let desk = filled(&s3.place(""));
    desk.ok("status").says("the service locks new files (governance, for 3 days)");
    purge(&desk, &id_of(&desk, "in/1")).exits(4).says("locked until 20");
    desk.shell("printf '[tiers.more]\\nrole = \"preservation\"\\nkind = \"fs\"\\npath = \"more\"' >> dal-store/dal.toml").exits(0);
    desk.shell("dal tier add more; dal repair; dal tier retire vault")
        .exits(0)
        .says("copies that were to be deleted");
}

#[test]
#[ignore = "needs moto"]
fn an_audit_reads_a_copy_early_if_any_file_of_it_was_hidden() {
    let s3 = S3::versioned();
    let desk = filled(&s3.place(""));
    let tars: Vec<_> =
        s3.versions().into_iter().map(|(key, _)| key).filter(|key| key.ends_with(".tar")).collect();
    s3.admin("DELETE", &format!("/{}.sha256", tars[0]), &[], "");
    damage(&desk, &s3.direct, &id_of(&desk, "in/3"));
    s3.admin(
        "DELETE",
        &format!("/{}dal-tier.json", tars[0].split("containers").next().unwrap()),
        &[],
        "",
    );
    let ran = desk.dal("audit --json").exits(3).says("deleted or overwritten the marker");
    assert_eq!(ran.column("result"), ["corrupt"; 2]);
    desk.shell("dal repair; dal audit").exits(0).says("No copy is due");
}
