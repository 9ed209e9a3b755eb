//! Operations, which must do the same in this process and through the server.

use dal_core::operations::{
    Commit, GetStatus, ListLosses, ListTransactions, Log, Preserve, Purge, Repair, Stat,
};
use dal_core::{ErrorKind, Repository};
use dal_server::{Client, Offered, Role};
use serde_json::{Value, json};

use crate::site::*;

/// What both sides gave, which must be the same: the outcome, or the kind of the error.
async fn on_both<O: Offered + Clone>(
    (here, client): &(Repository, Client),
    operation: O,
) -> Result<Value, ErrorKind> {
    let comparable = |outcome: dal_core::Result<O::Outcome>| {
        outcome.map(|outcome| json!(outcome)).map_err(|error| error.kind())
    };
    let local = comparable(here.run(operation.clone()).await);
    assert_eq!(local, comparable(client.run(operation).await));
    local
}

#[tokio::test]
async fn a_contractor_reaches_the_same_with_a_server_and_without() {
    let site = Site::new().await;
    let own = site.put("museum/letter.txt", "Dear Sir").await;
    let other = site.put("library/letter.txt", "Dear Madam").await;
    let others_transaction = site.store.begin().await.unwrap().id;
    let here = Repository::new(site.store.acting_as("curator"));
    let token = site.token(Role::Write, Some("museum")).await;
    let sides = (here.seen_by("museum".parse().ok()), Client::new(&site.url, &token).unwrap());

    let described = on_both(&sides, Stat::new(own.id)).await.unwrap();
    assert_eq!(described["name"], "museum/letter.txt");
    assert_eq!(on_both(&sides, Stat::new(other.id)).await, Err(ErrorKind::NotFound));
    assert_eq!(on_both(&sides, Log::new(other.id.into())).await, Err(ErrorKind::NotFound));
    assert_eq!(on_both(&sides, Commit::new(others_transaction)).await, Err(ErrorKind::NotFound));
    assert_eq!(on_both(&sides, ListTransactions::new()).await, Ok(json!([])));
    assert_eq!(on_both(&sides, ListLosses::new().limit(Some(5))).await, Ok(json!([])));

    assert_eq!(on_both(&sides, GetStatus::new()).await, Err(ErrorKind::Refused));
    assert_eq!(on_both(&sides, Preserve::new()).await, Err(ErrorKind::Refused));
    let purge = Purge::new(vec![own.id], "by mistake".into());
    assert_eq!(on_both(&sides, purge).await, Err(ErrorKind::Refused));
    assert_eq!(site.objects().await, 2);
}

#[tokio::test]
async fn a_job_that_is_misspelt_does_not_run() {
    let site = Site::new().await;
    for (body, words) in [
        (r#"{"kind": "repair", "dryrun": true}"#, "unknown field `dryrun`"),
        (r#"{"kind": "mend"}"#, "is not one of: preserve, audit, repair"),
        (r#"{"dry_run": true}"#, "missing field `kind`"),
        (r#"{"kind": "purge", "ids": []}"#, "missing field `reason`"),
        ("[]", "the JSON is wrong"),
    ] {
        site.ask("POST /v1/jobs").body(body).gets_refused(400, words).await;
    }
    assert_eq!(site.ask("GET /v1/jobs").gets_json(200).await, json!([]));
    assert_eq!(site.client().run(Repair::new().dry_run(true)).await.unwrap().planned, 0);
}

#[tokio::test]
async fn what_release_1_did_not_read_of_a_request_is_still_not_read() {
    let site = Site::new().await;
    site.ask("GET /v1/status?_=17").gets(200).await;
    site.ask("POST /v1/jobs").body(r#"{"kind": "publish", "note": "mine"}"#).gets(202).await;
    let tx = site.store.begin().await.unwrap().id;
    let commit = site.ask(&format!("POST /v1/transactions/{tx}/commit")).body("no JSON");
    assert_eq!(commit.gets_json(200).await["state"], "committed");
}

#[tokio::test]
async fn an_operations_arguments_are_checked() {
    let site = Site::new().await;
    site.ask("GET /v1/losses?limit=").gets(200).await;
    site.ask("GET /v1/losses?limit=many").gets_refused(400, "the parameters are wrong").await;
    site.ask("GET /v1/losses?limt=1").gets_refused(400, "unknown field `limt`").await;
    site.ask("GET /v1/items/seven").gets_refused(400, "ids are UUIDs").await;
    site.ask("POST /v1/compare").body("{}").gets_refused(400, "missing field `files`").await;
}
