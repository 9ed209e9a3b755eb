//! Finding and correcting over HTTP, each contractor within its own.

use dal_server::Role;
use serde_json::{Value, json};

use crate::site::{Expect, Site, text};

async fn find(site: &Site, token: &str, search: Value) -> Value {
    site.anonymous("POST /v1/find").bearer_auth(token).json(&search).gets_json(200).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_contractor_finds_and_corrects_only_its_own() {
    let site = Site::new().await;
    let ann = site.token(Role::Write, Some("ann")).await;
    let theirs = site.put("anna/Brief secret", "x").await;
    site.put("ann/Müller Brief 1871.jpg", "y").await;

    let found = find(&site, &ann, json!({ "words": ["brief"], "limit": 2 })).await;
    assert_eq!((found["objects"].as_array().unwrap().len(), &found["next"]), (1, &Value::Null));
    for search in [json!({ "sha256": theirs.sha256 }), json!({ "prefix": "anna/" })] {
        assert_eq!(find(&site, &ann, search).await["objects"], json!([]));
    }
    let page = site.text_of(&ann, "/console/objects?q=brief").await;
    assert!(page.contains("1871") && !page.contains("secret"));

    let ask = |line: &str| site.anonymous(line).bearer_auth(&ann);
    for name in ["anna/Brief secret", "anna/none", "anna"] {
        for path in ["/v1/names", "/v1/names/history"] {
            ask(&format!("GET {path}?name={name}")).gets_refused(404, "there is no object").await;
        }
        let removal = json!({ "names": [name], "recursive": true });
        ask("POST /v1/names/remove").json(&removal).gets_refused(404, "there is no object").await;
    }
    ask(&format!("POST /v1/objects/{}/meta", theirs.id))
        .json(&json!({ "set": { "a": "b" } }))
        .gets(404)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_move_the_old_contractor_reaches_nothing() {
    let site = Site::new().await;
    let (old, new) =
        (site.token(Role::Write, Some("old")).await, site.token(Role::Write, Some("new")).await);
    let request = site.anonymous("POST /v1/deposits?filename=secret.txt").bearer_auth(&old);
    let deposit = request.header("dal-meta", "title=Secret+bees").body("x").gets_json(202).await;
    let deposit =
        json!(site.client().await_deposit(text(&deposit["id"]).parse().unwrap()).await.unwrap());
    site.put("old/zebra", "stays").await;
    let [deposit, item, aip] = ["id", "item", "aip"].map(|field| text(&deposit[field]));
    let detail = site.ask(&format!("GET /v1/items/{item}")).gets_json(200).await;
    assert_eq!(detail["meta"]["title"], "Secret bees");
    let object = text(&detail["files"][0]["id"]);

    let (line, to) = (format!("POST /v1/items/{item}/move"), json!({ "contractor": "new" }));
    site.anonymous(&line).bearer_auth(&old).json(&to).gets(403).await;
    site.ask(&line).json(&to).gets(200).await;

    let entities = site.ask("GET /v1/entities").gets_json(200).await["entities"].take();
    let entities = entities
        .as_array()
        .unwrap()
        .iter()
        .map(|entity| format!("/v1/entities/{}", text(&entity["id"])));
    let paths = [
        format!("/v1/items/{item}"),
        format!("/v1/items/{item}/dip"),
        format!("/v1/aips/{aip}"),
        format!("/v1/objects/{object}"),
        format!("/v1/objects/{object}/log"),
        format!("/v1/deposits/{deposit}"),
        format!("/sword/deposits/{deposit}/media"),
        format!("/console/objects/{object}"),
        "/v1/names/item?name=secret".into(),
    ];
    for path in paths {
        site.text_of(&new, &path).await;
        site.anonymous(&format!("GET {path}")).bearer_auth(&old).gets(404).await;
    }
    for path in entities {
        let answer =
            site.anonymous(&format!("GET {path}?dip=tree")).bearer_auth(&old).send().await.unwrap();
        assert!(!answer.text().await.unwrap().contains("secret"), "{path}");
    }
    let listings = "/v1/deposits /v1/items /v1/objects /v1/objects?limit=1 /v1/objects?one_level=true /v1/folders \
                    /v1/entities /console/deposits /console/items /console/items?q=bees /console/objects /console/objects?q=txt";
    for path in listings.split_whitespace() {
        let listing = site.text_of(&old, path).await;
        assert!(!listing.contains("secret") && !listing.contains(item), "{path}: {listing}");
    }
    assert_eq!(find(&site, &old, json!({ "limit": 1 })).await["objects"][0]["name"], "old/zebra");
    let sought = json!({ "files": [{ "sha256": dal_core::Digest::of("x") }] });
    let compared =
        site.anonymous("POST /v1/compare").bearer_auth(&old).json(&sought).gets_json(200).await;
    assert_eq!(compared, json!([{ "result": "absent" }]));
    site.anonymous(&format!("POST /v1/objects?name=old/{item}/more"))
        .bearer_auth(&old)
        .body("x")
        .gets(403)
        .await;
    site.anonymous(&format!("POST /v1/items/{item}/withdraw")).bearer_auth(&old).gets(404).await;
    assert!(site.text_of(&new, "/console/items?q=bees").await.contains("Secret bees"));
}
