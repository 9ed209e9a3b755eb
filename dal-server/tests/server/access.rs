//! Who may use which route.

use std::collections::BTreeSet;

use dal_server::{Role, Role::*, TokenOptions};
use serde_json::json;

use crate::site::*;

/// Every route, with the least role that may use it and whether a contractor's token may.
const ROUTES: &[(&str, Option<Role>, bool)] = &[
    ("GET /healthz", None, true),
    ("GET /readyz", None, true),
    ("GET /openapi.json", None, true),
    ("GET /v1/objects", Some(Read), true),
    ("GET /v1/objects/{id}", Some(Read), true),
    ("HEAD /v1/objects/{id}", Some(Read), true),
    ("GET /v1/objects/{id}/info", Some(Read), true),
    ("GET /v1/objects/{id}/log", Some(Read), true),
    ("POST /v1/objects", Some(Write), true),
    ("POST /v1/objects/{id}/verify", Some(Write), true),
    ("DELETE /v1/objects/{id}", Some(Admin), false),
    ("GET /v1/objects/{id}/item", Some(Read), true),
    ("POST /v1/compare", Some(Read), true),
    ("GET /v1/losses", Some(Read), true),
    ("POST /v1/originals", Some(Admin), false),
    ("GET /v1/formats", Some(Read), true),
    ("POST /v1/formats/signatures", Some(Admin), false),
    ("DELETE /v1/formats/signatures", Some(Admin), false),
    ("GET /v1/folders", Some(Read), true),
    ("GET /v1/folders/tar", Some(Read), true),
    ("POST /v1/folders", Some(Write), true),
    ("GET /v1/transactions", Some(Write), true),
    ("POST /v1/transactions", Some(Write), true),
    ("GET /v1/transactions/{id}", Some(Write), true),
    ("POST /v1/transactions/{id}/prepare", Some(Write), true),
    ("POST /v1/transactions/{id}/commit", Some(Write), true),
    ("POST /v1/transactions/{id}/rollback", Some(Write), true),
    ("GET /v1/jobs", Some(Write), false),
    ("POST /v1/jobs", Some(Write), false),
    ("GET /v1/jobs/{id}", Some(Write), false),
    ("GET /v1/jobs/{id}/output", Some(Write), false),
    ("GET /v1/status", Some(Read), false),
    ("GET /v1/containers", Some(Read), false),
    ("GET /v1/containers/{id}", Some(Read), false),
    ("GET /metrics", Some(Read), false),
    ("POST /v1/deposits", Some(Deposit), true),
    ("GET /v1/deposits", Some(Read), true),
    ("GET /v1/deposits/{id}", Some(Read), true),
    ("POST /v1/deposits/{id}/retry", Some(Deposit), true),
    ("DELETE /v1/deposits/{id}", Some(Write), true),
    ("POST /v1/uploads", Some(Deposit), true),
    ("OPTIONS /v1/tus", None, true),
    ("POST /v1/tus", Some(Deposit), true),
    ("HEAD /v1/tus/{id}", Some(Deposit), true),
    ("PATCH /v1/tus/{id}", Some(Deposit), true),
    ("DELETE /v1/tus/{id}", Some(Deposit), true),
    ("POST /v1/tus/{id}", Some(Deposit), true),
    ("GET /v1/transfers", Some(Deposit), true),
    ("POST /v1/transfers", Some(Deposit), true),
    ("GET /v1/items", Some(Read), true),
    ("GET /v1/items/{id}", Some(Read), true),
    ("GET /v1/items/{id}/dip", Some(Read), true),
    ("GET /v1/items/{id}/ocfl", Some(Read), true),
    ("GET /v1/names/imported", Some(Read), true),
    ("GET /v1/aips/{address}", Some(Read), true),
    ("GET /v1/names", Some(Read), true),
    ("GET /v1/names/history", Some(Read), true),
    ("GET /v1/names/item", Some(Read), true),
    ("POST /v1/names/remove", Some(Write), true),
    ("POST /v1/find", Some(Read), true),
    ("POST /v1/find/items", Some(Read), true),
    ("POST /v1/objects/{id}/meta", Some(Write), true),
    ("POST /v1/items/{id}/describe", Some(Write), true),
    ("POST /v1/items/{id}/rename", Some(Write), true),
    ("POST /v1/items/{id}/publish", Some(Write), true),
    ("POST /v1/items/{id}/withdraw", Some(Write), true),
    ("POST /v1/items/{id}/move", Some(Admin), false),
    ("POST /v1/entities", Some(Write), false),
    ("GET /v1/entities", Some(Read), true),
    ("GET /v1/entities/{entity}", Some(Read), true),
    ("GET /v1/entities/{entity}/content", Some(Read), true),
    ("POST /v1/nodes/piece", Some(Admin), false),
    ("GET /v1/nodes/keys/{id}", Some(Admin), false),
    ("GET /v1/tokens", Some(Admin), false),
    ("POST /v1/tokens", Some(Admin), false),
    ("DELETE /v1/tokens/{id}", Some(Admin), false),
    ("GET /v1/report", Some(Read), false),
    ("GET /sword/servicedocument", Some(Deposit), true),
    ("POST /sword/collections/{contractor}", Some(Deposit), true),
    ("GET /sword/deposits/{id}", Some(Read), true),
    ("GET /sword/deposits/{id}/statement", Some(Read), true),
    ("GET /sword/deposits/{id}/media", Some(Read), true),
    ("GET /", Some(Read), true),
    ("GET /console/overview", Some(Read), true),
    ("GET /console/assets/{file}", None, true),
    ("GET /console/sign-in", None, true),
    ("POST /console/sign-in", None, true),
    ("GET /console/oidc/start", None, true),
    ("GET /console/oidc/callback", None, true),
    ("POST /console/group", Some(Read), true),
    ("POST /console/sign-out", Some(Read), true),
    ("GET /console/containers", Some(Read), false),
    ("GET /console/containers/{id}", Some(Read), false),
    ("GET /console/objects", Some(Read), true),
    ("GET /console/objects/{id}", Some(Read), true),
    ("GET /console/items", Some(Read), true),
    ("GET /console/items/{id}", Some(Read), true),
    ("GET /console/items/{id}/describe", Some(Write), true),
    ("POST /console/items/{id}/describe", Some(Write), true),
    ("GET /console/items/{id}/rename", Some(Write), true),
    ("POST /console/items/{id}/rename", Some(Write), true),
    ("GET /console/items/{id}/publish", Some(Write), true),
    ("POST /console/items/{id}/publish", Some(Write), true),
    ("GET /console/items/{id}/withdraw", Some(Write), true),
    ("POST /console/items/{id}/withdraw", Some(Write), true),
    ("GET /console/items/{id}/move", Some(Admin), false),
    ("POST /console/items/{id}/move", Some(Admin), false),
    ("GET /console/items/{id}/purge", Some(Admin), false),
    ("POST /console/items/{id}/purge", Some(Admin), false),
    ("GET /console/tokens", Some(Admin), false),
    ("POST /console/tokens", Some(Admin), false),
    ("GET /console/tokens/{id}", Some(Admin), false),
    ("POST /console/tokens/{id}", Some(Admin), false),
    ("GET /console/published", Some(Read), true),
    ("GET /console/formats", Some(Read), false),
    ("GET /console/deposits", Some(Read), true),
    ("GET /console/deposits/{id}", Some(Read), true),
    ("POST /console/deposits/{id}/retry", Some(Deposit), true),
    ("POST /console/transfers", Some(Deposit), true),
    ("GET /console/jobs", Some(Write), false),
    ("POST /console/jobs", Some(Write), false),
    ("GET /console/jobs/{id}", Some(Write), false),
];

#[tokio::test]
async fn the_table_has_every_route() {
    let document = Site::new().await.anonymous("GET /openapi.json").gets_json(200).await;
    let served = document["paths"].as_object().unwrap().iter().flat_map(|(path, methods)| {
        methods
            .as_object()
            .unwrap()
            .keys()
            .map(move |method| format!("{} {path}", method.to_uppercase()))
    });
    assert_eq!(
        served.collect::<BTreeSet<_>>(),
        ROUTES.iter().map(|route| route.0.to_owned()).collect()
    );
    for reference in document.to_string().split("#/components/schemas/").skip(1) {
        let name = reference.split('"').next().unwrap();
        assert!(document["components"]["schemas"][name].is_object(), "{name} is not defined");
    }
}

#[tokio::test]
async fn each_route_admits_exactly_those_that_the_table_says() {
    let site = Site::new().await;
    let revoked = site.server.tokens().create_token(TokenOptions::new(Admin)).await.unwrap();
    site.server.tokens().revoke_token(revoked.info.id).await.unwrap();
    let mut tokens = Vec::new();
    for (role, contractor) in [Read, Deposit, Write, Admin]
        .map(|role| (role, None))
        .into_iter()
        .chain([Read, Deposit, Write].map(|role| (role, Some("c"))))
    {
        tokens.push((role, contractor.is_some(), site.token(role, contractor).await));
    }
    for &(route, least, for_contractors) in ROUTES {
        let line = route
            .replace("{id}", "01900000-0000-7000-8000-000000000000")
            .replace("{contractor}", "c")
            .replace(['{', '}'], "");
        let status = async |token: Option<&str>| {
            let request = token
                .into_iter()
                .fold(site.anonymous(&line), |request, token| request.bearer_auth(token));
            request.send().await.unwrap().status().as_u16()
        };
        for stranger in [None, Some(&*revoked.token), Some("dal_made_up")] {
            assert_eq!(status(stranger).await == 401, least.is_some(), "{route} with {stranger:?}");
        }
        for (role, bound, token) in &tokens {
            let (status, allowed) =
                (status(Some(token)).await, Some(*role) >= least && (for_contractors || !bound));
            assert!(status < 500 && status != 401, "{route} as {role}: {status}");
            assert_eq!(status != 403, allowed, "{route} as {role}, bound: {bound}");
        }
    }
}

#[tokio::test]
async fn a_writer_may_preserve_and_start_no_other_job() {
    let site = Site::new().await;
    let writer = site.token(Write, None).await;
    let submit = |task| site.anonymous("POST /v1/jobs").bearer_auth(&writer).json(&task);
    submit(json!({ "kind": "preserve" })).gets(202).await;
    for task in [
        json!({ "kind": "audit" }),
        json!({ "kind": "repair" }),
        json!({ "kind": "purge", "ids": [], "reason": "x" }),
    ] {
        submit(task).gets_refused(403, "role admin").await;
    }
    submit(json!({ "kind": "preserve", "everything": true })).gets_refused(400, "everything").await;
}

#[tokio::test]
async fn tokens_are_kept_hashed_and_named_in_the_records() {
    let site = Site::new().await;
    let made = site
        .ask("POST /v1/tokens")
        .json(&json!({ "role": "write", "name": "scanner" }))
        .gets_json(201)
        .await;
    let (secret, who) = (text(&made["token"]), format!("scanner (token {})", text(&made["id"])));
    let ask = |line: &str| site.anonymous(line).bearer_auth(secret);
    let id = ask("POST /v1/objects?name=a").body("x").gets_json(201).await["id"].take();
    ask(&format!("POST /v1/objects/{}/verify", text(&id))).gets(200).await;
    let log = ask(&format!("GET /v1/objects/{}/log", text(&id))).gets_json(200).await;
    assert_eq!(
        log.as_array().unwrap().iter().map(|event| text(&event["who"])).collect::<Vec<_>>(),
        [&who, &who]
    );

    assert!(!site.ask("GET /v1/tokens").gets_json(200).await.to_string().contains(secret));
    let index = std::fs::read(site.folder.path().join("index.redb")).unwrap();
    let holds = |text: &str| index.windows(text.len()).any(|bytes| bytes == text.as_bytes());
    assert!(holds("scanner") && !holds(&secret[4..]));
    site.ask(&format!("DELETE /v1/tokens/{}", text(&made["id"]))).gets(200).await;
    ask("GET /v1/objects").gets_refused(401, "revoked").await;
}

#[tokio::test]
async fn an_ordinary_token_cannot_act_for_another_caller() {
    use base64::prelude::*;
    let site = Site::new().await;
    let claim = BASE64_STANDARD.encode(json!({ "who": "root", "role": "admin" }).to_string());
    let request = site.anonymous("GET /v1/tokens").bearer_auth(site.token(Read, None).await);
    request.header("dal-acting-as", claim).gets_refused(403, "role admin").await;
}

#[tokio::test]
async fn a_contractor_reaches_only_its_own_objects_and_transactions() {
    let site = Site::new().await;
    let (own, other) = (site.put("ann/1", "own").await.id, site.put("anna/1", "other").await.id);
    let (token, theirs) =
        (site.token(Write, Some("ann")).await, site.store.begin().await.unwrap().id);
    let ask = |line: String| site.anonymous(&line).bearer_auth(&token);
    for route in [
        "GET /v1/objects/ID",
        "HEAD /v1/objects/ID",
        "GET /v1/objects/ID/info",
        "GET /v1/objects/ID/log",
        "POST /v1/objects/ID/verify",
        "GET /v1/objects?after=ID",
    ] {
        ask(route.replace("ID", &own.to_string())).gets(200).await;
        ask(route.replace("ID", &other.to_string())).gets(404).await;
    }
    for (prefix, count) in [("", 1), ("an", 1), ("ann/", 1), ("anna", 0)] {
        let page = ask(format!("GET /v1/objects?prefix={prefix}")).gets_json(200).await;
        assert_eq!(page["objects"].as_array().unwrap().len(), count, "{prefix}");
    }
    ask("POST /v1/objects?name=anna/2".into()).gets_refused(403, "ann/").await;
    for route in [
        "POST /v1/objects?name=ann/2&tx=ID",
        "GET /v1/transactions/ID",
        "POST /v1/transactions/ID/rollback",
    ] {
        ask(route.replace("ID", &theirs.to_string())).gets(404).await;
    }
    let tx = ask("POST /v1/transactions".into()).gets_json(201).await["id"].take();
    ask(format!("POST /v1/objects?name=ann/2&tx={}", text(&tx))).gets(201).await;
    assert_eq!(
        ask("GET /v1/transactions".into()).gets_json(200).await.as_array().unwrap().len(),
        1
    );
    ask(format!("POST /v1/transactions/{}/commit", text(&tx))).gets(200).await;
}

#[tokio::test]
async fn a_host_can_bind_its_caller_to_a_contractor() {
    use dal_server::axum::{Extension, serve};
    let site = Site::new().await;
    let (own, other) = (site.put("ann/1", "own").await.id, site.put("bob/1", "other").await.id);
    let caller = dal_server::Caller::new("ann", Read).only_for("ann".parse().unwrap());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(serve(listener, site.server.router().layer(Extension(caller))).into_future());
    let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    http.get(format!("{url}/v1/objects/{own}")).gets(200).await;
    http.get(format!("{url}/v1/objects/{other}")).gets(404).await;
}
