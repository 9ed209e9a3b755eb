//! Ingest on the simulated machine.

use std::{path::Path, sync::Arc};

use dal_core::archive::Archive;
use dal_core::backend::{async_trait, stream_of};
use dal_core::ingest::{
    Areas, Bootstrap, DepositInfo, DepositOptions, DepositStatus, Ingest, IngestService, Inline,
    ItemQuery, Report, SipRef, services,
};
use dal_core::{Result, Store};
use futures::TryStreamExt;

use crate::rig::*;
use crate::sim::Fault;

/// The one file, and what a package says of it.
const OBJECTS_OF_A_PACKAGE: u64 = 7;

/// In memory where there is such a place, since every deposit syncs many files.
pub(crate) fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

pub(crate) fn pipeline(store: &Store, areas: &Path) -> Ingest {
    Ingest::builder(Archive::new(store), Areas::within(areas))
        .bootstrap(Arc::new(Inline::default()))
        .build()
}

async fn deposit(ingest: &Ingest, content: &'static str) -> Result<DepositInfo> {
    let mut options = DepositOptions::of_file("work.txt".parse().unwrap());
    options.publish = Some(vec!["public".parse().unwrap()]);
    ingest.deposit(stream_of(content), options).await
}

/// Gives whether the fault struck.
async fn deposit_through(fault: Fault, calls: u64) -> bool {
    let ((rig, mut store), areas) = (Rig::started().await, scratch());
    let mut ingest = pipeline(&store, areas.path());
    rig.world.arm(fault, calls);
    let acknowledged = deposit(&ingest, "first").await.is_ok();
    let struck = rig.world.disarm();
    if matches!(struck, Some(Fault::Kill | Fault::PowerCut)) {
        rig.kill();
        struck.filter(|&fault| fault == Fault::PowerCut).inspect(|_| rig.staging.lose_power());
        store = rig.open().await;
        ingest = pipeline(&store, areas.path());
    }
    // Another deposit of the item comes first, and must cope with whatever was left.
    assert_eq!(deposit(&ingest, "second").await.unwrap().status, DepositStatus::Archived);
    ingest.resume().await.unwrap();
    let deposits: Vec<_> = ingest.deposits(None, None).try_collect().await.unwrap();
    assert!(deposits.len() == 2 || !acknowledged);
    for deposit in &deposits {
        if deposit.status == DepositStatus::Failed {
            assert_eq!(
                store.status().await.unwrap().objects,
                OBJECTS_OF_A_PACKAGE,
                "a failed deposit stored something"
            );
        }
        let ended = ingest.retry_deposit(deposit.id).await.unwrap();
        assert_eq!(ended.status, DepositStatus::Archived, "{ended:?}");
        ingest
            .aip(&ended.aip.unwrap())
            .await
            .unwrap()
            .into_tar()
            .try_collect::<Vec<_>>()
            .await
            .unwrap();
    }
    let items: Vec<_> = ingest.items(ItemQuery::default()).try_collect().await.unwrap();
    assert_eq!((items.len(), items[0].packages.len()), (1, deposits.len()));
    assert_eq!(store.status().await.unwrap().objects, OBJECTS_OF_A_PACKAGE * deposits.len() as u64);
    ingest
        .archive()
        .entity_dip(&items[0].id.to_string(), "tree", &Default::default())
        .await
        .map(drop)
        .unwrap();
    store.preserve().await.unwrap();
    assert_eq!(drill(&store).await, [""; 0]);
    struck.is_some()
}

#[test]
fn a_failure_or_a_power_cut_at_any_call_ends_in_one_package_for_each_deposit() {
    for fault in [Fault::Error, Fault::PowerCut] {
        let is_struck = |&calls: &u64| {
            let outcome = std::panic::catch_unwind(|| simulate(deposit_through(fault, calls)));
            outcome.unwrap_or_else(|_| panic!("with {fault:?} after {calls} calls"))
        };
        assert!((0..).take_while(is_struck).count() > 100);
    }
}

#[test]
fn a_deposit_that_was_acknowledged_outlasts_the_index() {
    simulate(async {
        let ((mut rig, store), areas) = (Rig::started().await, scratch());
        let options = DepositOptions::of_file("a.txt".parse().unwrap());
        let id =
            pipeline(&store, areas.path()).receive(stream_of("text"), options).await.unwrap().id;
        rig.kill();
        rig.index = crate::sim::SimIndex::new(&rig.world);
        rig.rebuild(Default::default()).await;
        let ingest = pipeline(&rig.open().await, areas.path());
        ingest.resume().await.unwrap();
        assert_eq!(ingest.deposit_info(id).await.unwrap().package, Some(1));
    });
}

#[test]
fn the_three_hundredth_delta_stores_no_more_than_the_second() {
    simulate(async {
        let ((_, store), areas) = (Rig::started().await, scratch());
        let (ingest, mut growth) = (pipeline(&store, areas.path()), Vec::new());
        let staged = async || containers(&store).await.iter().map(|row| row.size).sum::<u64>();
        for _ in 0..300 {
            let before = staged().await;
            deposit(&ingest, "text").await.unwrap();
            growth.push(staged().await - before);
        }
        // Its number has two more digits, which can take another sector here and there.
        assert!(growth[299] <= growth[1] + 4 * 512, "{} against {}", growth[299], growth[1]);
    });
}

struct Counter;

#[async_trait]
impl IngestService for Counter {
    async fn execute(&self, sip: &SipRef) -> Result<Report> {
        Ok(Report::new("counting", format!("It has {}.", sip.load().await?.files.len())))
    }
}

#[test]
fn an_orchestrator_can_run_each_service_alone_and_again_with_one_of_its_own() {
    simulate(async {
        let ((_, store), areas, mut list) = (Rig::started().await, scratch(), services::built_in());
        list.insert(1, ("count".into(), Arc::new(Counter)));
        let ingest = Ingest::builder(Archive::new(&store), Areas::within(&areas))
            .services(list)
            .bootstrap(Arc::new(Inline::default()))
            .build();
        let id = ingest
            .receive(stream_of("text"), DepositOptions::of_file("a.txt".parse().unwrap()))
            .await
            .unwrap()
            .id;
        let sip = ingest.sip(id).await.unwrap();
        for (name, service) in ingest.services() {
            let reports = [
                service.execute(&sip).await.unwrap().detail,
                service.execute(&sip).await.unwrap().detail,
            ];
            assert!(
                reports[0] == reports[1] && (name != "count" || reports[0] == "It has 1."),
                "{reports:?}"
            );
        }
        let deposit = ingest.retry_deposit(id).await.unwrap();
        assert_eq!(
            (deposit.package, store.status().await.unwrap().objects),
            (Some(1), OBJECTS_OF_A_PACKAGE)
        );
        let archive = ingest.archive();
        let files = archive
            .list_entities(Some(dal_core::archive::EntityType::File), None, 9)
            .await
            .unwrap();
        let contents = futures::future::try_join_all(
            files.iter().map(async |file| archive.content(&file.id).await?.bytes().await),
        );
        assert!(contents.await.unwrap().contains(&"text".into()));
    });
}

/// Leaves every deposit queued, as a crash does.
struct Crashed;

#[async_trait]
impl Bootstrap for Crashed {
    async fn start(&self, _: &SipRef, _: futures::future::BoxFuture<'static, ()>) {}
}

#[test]
fn a_submission_is_taken_for_an_interrupted_one_only_while_that_still_stands() {
    for overtaken in [false, true] {
        simulate(async {
            let ((_, store), areas) = (Rig::started().await, scratch());
            let before = Ingest::builder(Archive::new(&store), Areas::within(areas.path()));
            let interrupted =
                deposit(&before.bootstrap(Arc::new(Crashed)).build(), "first").await.unwrap();
            let ingest = pipeline(&store, areas.path());
            ingest.resume().await.unwrap();
            if overtaken {
                deposit(&ingest, "second").await.unwrap();
            }
            let again = deposit(&ingest, "first").await.unwrap();
            assert_eq!(
                (again.id == interrupted.id, again.package),
                (!overtaken, Some(if overtaken { 3 } else { 1 }))
            );
        });
    }
}
