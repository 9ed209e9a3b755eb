//! The whole life of a store whose off-site tier is write-once, or locked and then vandalised.

use super::cold::once_restored;
use super::mock::Service;
use super::mock::azure::{Azure, Setup};
use super::mock::s3::S3;
use super::*;

pub(super) const LOCK: &str = "lock = { mode = 'compliance', for = '30 days' }";

/// A store with `vault` and a second tier, and the files `in/0` to `in/3` in two containers.
pub(super) fn filled(vault: &str) -> Desk {
    let desk = Desk::with_config(&config(&place("REDB"), vault, &place("FS")));
    for numbers in [0..3, 3..4] {
        numbers.for_each(|number| desk.write(format!("in/{number}"), content(number)));
        desk.ok("put in --skip-existing --preserve");
    }
    desk
}

pub(super) fn content(number: u64) -> Vec<u8> {
    noise(number, 2000)
}

pub(super) fn purge(desk: &Desk, id: &str) -> Ran {
    once_restored(desk, &format!("purge {id} --reason test --yes"))
}

/// Asks for every copy on the vault, and gives the audit that read the last of them.
pub(super) fn audit(desk: &Desk) -> Ran {
    let first = desk.dal("audit --all --tier vault");
    if !first.text().contains("offline") || first.text().contains("corrupt") {
        return first;
    }
    for _ in 0..100 {
        let ran = desk.dal("audit --tier vault");
        if !ran.text().contains("offline") || ran.text().contains("corrupt") {
            return ran;
        }
        std::thread::sleep(std::time::Duration::from_millis(300));
    }
    panic!("the restores never ended");
}

/// One audit asks for the cold copies, and one more reads them.
pub(super) fn assert_requests_are_foretold(
    desk: &Desk,
    service: &Service,
    is_pending: impl Fn() -> bool,
) {
    let plan = desk.ok("audit --all --tier vault --dry-run --json").json();
    let foretold: u64 = plan.iter().map(|copy| copy["requests"].as_u64().unwrap()).sum();
    service.take_log();
    desk.dal("audit --all --tier vault");
    assert!((0..100).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(400));
        !is_pending()
    }));
    desk.ok("audit --tier vault");
    let made =
        service.take_log().iter().filter(|asked| asked.target.contains(".tar")).count() as u64;
    assert!(foretold.abs_diff(made) <= foretold / 4, "{foretold} for {made}");
}

pub(super) fn lose_the_site(desk: &Desk, vault: &str) {
    std::fs::remove_dir_all(desk.path("dal-store")).unwrap();
    desk.write("dal-store/dal.toml", format!("[tiers.vault]\nrole = 'preservation'\n{vault}"));
}

fn assert_all_is_back(desk: &Desk) {
    let exported = (0..100).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(200));
        desk.shell("rm -rf out; dal export out && echo done || true").text().contains("done")
    });
    assert!(exported && desk.tree("out/in") == desk.tree("in"));
    desk.ok("compare in");
}

fn live_on_a_write_once_tier(vault: &str, rot: impl Fn(&Desk)) {
    let desk = filled(vault);
    rot(&desk);
    audit(&desk).exits(3).says("in/1");
    desk.ok("repair");
    audit(&desk).exits(0);
    purge(&desk, &id_of(&desk, "in/3")).exits(4).says("pending on vault");
    std::fs::remove_file(desk.path("in/3")).unwrap();
    desk.ok("preserve");

    lose_the_site(&desk, vault);
    desk.ok("rebuild --take-over");
    assert_all_is_back(&desk);
    desk.write("in/new", "new");
    desk.ok("put in --skip-existing --preserve");
    audit(&desk).exits(0);
}

#[test]
#[ignore = "needs moto"]
fn a_store_lives_on_a_write_once_bucket() {
    for more in ["", "storage_class = 'GLACIER'\nwrite_once = true"] {
        let s3 = S3::new(false);
        s3.habits.lock().is_write_once = true;
        let direct = format!("{}{more}", s3.direct);
        live_on_a_write_once_tier(&s3.place(more), |desk| {
            damage(desk, &direct, &id_of(desk, "in/1"))
        });
    }
}

#[test]
fn a_store_lives_in_an_immutable_container() {
    for more in ["", "storage_class = 'Archive'"] {
        let azure = Azure::new(Setup { retention: Some(365), ..Setup::default() });
        live_on_a_write_once_tier(&azure.place(more), |_| azure.rot(&content(1)));
    }
}

#[test]
fn the_recipe_finds_a_repaired_copy_beside_the_damaged_one() {
    let desk = filled("kind = 'fs'\npath = 'vault'\nwrite_once = true\n");
    damage(&desk, "kind = 'fs'\npath = 'vault'\n", &id_of(&desk, "in/1"));
    desk.dal("audit --all").exits(3);
    desk.shell("dal repair; dal audit --all; ls dal-store/vault/containers/repaired/1/*.tar")
        .exits(0);
    let restore = "mkdir by-hand; cd by-hand; for tar in ../dal-store/vault/containers/*/*/*.tar; do tar -xf $tar; done; \
                   sed -n '/^  ( set -e/,$p' $(ls */README.txt | head -1) | sh";
    desk.shell(restore).exits(0);
    assert!(desk.tree("by-hand/restored/in") == desk.tree("in"));
}

/// First the site is there, and then it is lost too.
fn come_back_from_vandalism(vault: &str, vandalise: impl Fn(usize)) {
    let desk = filled(vault);
    desk.ok("status").says("DAL locks each file (compliance, for 30 days), at present until 20");
    vandalise(0);
    desk.dal("audit --tier vault").exits(3).says("a delete marker or a newer version hides");
    once_restored(&desk, "repair").exits(0);
    audit(&desk).exits(0);

    vandalise(1);
    lose_the_site(&desk, vault);
    desk.dal("init").exits(1).says("run `dal rebuild`");
    desk.dal("rebuild --take-over")
        .exits(3)
        .says("hidden by a deletion or a newer version: run `dal repair`");
    once_restored(&desk, "repair").exits(0);
    assert_all_is_back(&desk);
    audit(&desk).exits(0);
}

#[test]
#[ignore = "needs moto"]
fn everything_comes_back_from_a_locked_bucket() {
    for more in ["", "storage_class = 'GLACIER'"] {
        let s3 = S3::new(true);
        let vandalise = |round| s3.vandalise(|number| (number / 2 + round) % 2 == 0);
        come_back_from_vandalism(&s3.place(&format!("{LOCK}\n{more}")), vandalise);
    }
}

#[test]
fn everything_comes_back_from_a_container_with_locked_versions() {
    for more in ["", "storage_class = 'Archive'"] {
        let azure = Azure::new(Setup { versioning: true, version_locks: true, ..Setup::default() });
        let overwrite = |_| {
            let mut blobs = azure.blobs.lock();
            let kept: Vec<_> =
                blobs.all.iter().filter(|blob| blobs.is_protected(blob)).cloned().collect();
            blobs.all = kept.clone();
            kept.iter()
                .for_each(|blob| _ = blobs.write(&blob.name, "ransom".into(), "Hot").unwrap());
        };
        come_back_from_vandalism(&azure.place(&format!("{LOCK}\n{more}")), overwrite);
    }
}
