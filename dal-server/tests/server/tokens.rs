//! Tokens that end, and tokens that may not publish.

use dal_server::{Role, TokenOptions};
use serde_json::{Value, json};

use crate::site::*;

const PUBLIC: &str = "<premis><rightsGranted xmlns='http://www.danrw.de/contract/v1'>\
    <publicationRight><audience>PUBLIC</audience></publicationRight></rightsGranted></premis>";

impl Site {
    async fn barred(&self, role: Role) -> String {
        let mut options = TokenOptions::new(role);
        options.no_publish = true;
        self.server.tokens().create_token(options).await.unwrap().token
    }

    /// The names of the files that are public.
    pub(crate) fn public(&self) -> Vec<String> {
        let files = self.files("areas/dip/public").into_iter();
        let payload = files.filter(|path| path.parent().unwrap().ends_with("data"));
        let mut names: Vec<String> =
            payload.map(|path| path.file_name().unwrap().to_str().unwrap().into()).collect();
        names.sort();
        names
    }

    async fn publish(&self, deposit: &Value) {
        let line = format!("POST /v1/items/{}/publish", text(&deposit["item"]));
        self.ask(&line).json(&json!({ "audiences": ["public"] })).gets(200).await;
    }
}

#[tokio::test]
async fn a_token_ends_at_its_time_and_so_does_its_session() {
    let site = Site::new().await;
    let make = |expires: jiff::Timestamp| {
        site.ask("POST /v1/tokens").json(&json!({ "role": "read", "expires": expires }))
    };
    make(site.store.now()).gets_refused(400, "expired").await;
    let made = make(site.store.now() + std::time::Duration::from_secs(5)).gets_json(201).await;
    let ask = || site.anonymous("GET /v1/objects").bearer_auth(text(&made["token"]));
    ask().gets(200).await;
    let signed_in = site
        .anonymous("POST /console/sign-in")
        .body(format!("token={}", text(&made["token"])))
        .gets(303)
        .await;
    let cookie = signed_in.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();

    eventually("its end", async || ask().send().await.unwrap().status() == 401).await;
    ask().gets_refused(401, "expired").await;
    site.anonymous("GET /console/objects").header("cookie", cookie).gets(401).await;
    site.ask(&format!("DELETE /v1/tokens/{}", text(&made["id"]))).gets(200).await;
}

#[tokio::test]
async fn a_barred_token_cannot_ask_to_publish_and_can_withdraw() {
    let site = Site::new().await;
    let token = site.barred(Role::Write).await;
    let thesis = site.deposit(&site.admin, "name=thesis&publish=public", "text").await;
    let ask =
        |line: &str| site.anonymous(&line.replace("ID", text(&thesis["item"]))).bearer_auth(&token);
    ask("POST /v1/deposits?name=thesis&publish=institution")
        .body("x")
        .gets_refused(403, "may not publish")
        .await;
    ask("POST /v1/items/ID/publish")
        .json(&json!({ "audiences": ["public"] }))
        .gets_refused(403, "may not publish")
        .await;
    ask("POST /v1/items/ID/withdraw").gets(200).await;
    assert!(site.public().is_empty());
    site.ask("POST /v1/tokens")
        .json(&json!({ "role": "admin", "no_publish": true }))
        .gets_refused(400, "admin")
        .await;
}

#[tokio::test]
async fn a_barred_tokens_premis_is_withheld_until_someone_publishes() {
    let site = Site::new().await;
    let token = site.barred(Role::Deposit).await;
    let thesis = site.deposit(&site.admin, "name=thesis&filename=thesis.txt", "text").await;
    for query in ["", "&no_publish=false", "&replace=false"] {
        let delta =
            site.deposit(&token, &format!("name=thesis&filename=premis.xml{query}"), PUBLIC).await;
        assert!(
            delta["status"] == "archived" && delta["warnings"].to_string().contains("withheld"),
            "{delta}"
        );
        assert!(site.public().is_empty());
    }
    site.publish(&thesis).await;
    assert_eq!(site.public(), ["thesis.txt"]);
}

#[tokio::test]
async fn a_barred_tokens_transfer_publishes_nothing() {
    let site = Site::new().await;
    let folder = site.folder.path().join("areas/user/default/box");
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join("premis.xml"), PUBLIC).unwrap();
    std::fs::write(folder.join("a.txt"), "text").unwrap();
    let submit = site.anonymous("POST /v1/transfers?contractor=default&file=box");
    let made = submit.bearer_auth(site.barred(Role::Deposit).await).gets_json(202).await;
    let ended = site.client().await_deposit(text(&made["id"]).parse().unwrap()).await.unwrap();
    assert!(ended.item.is_some() && site.public().is_empty());
}

#[tokio::test]
async fn what_a_barred_token_adds_to_a_public_item_waits() {
    let site = Site::new().await;
    let token = site.barred(Role::Deposit).await;
    let thesis =
        site.deposit(&site.admin, "name=thesis&filename=thesis.txt&publish=public", "text").await;
    // It joins only through its default name, so it is held back.
    site.deposit(&site.admin, "filename=thesis.doc", "notes").await;
    for file in ["more.txt", "thesis.doc", "premis.xml"] {
        let delta = site.deposit(&token, &format!("name=thesis&filename={file}"), PUBLIC).await;
        assert!(delta["warnings"].to_string().contains("may not publish"), "{delta}");
        assert_eq!(site.public(), ["thesis.txt"]);
    }
    site.publish(&thesis).await;
    assert_eq!(site.public(), ["more.txt", "thesis.doc", "thesis.txt"]);
}

#[tokio::test]
async fn a_withheld_grant_takes_nothing_down_and_beats_no_embargo() {
    let site = Site::new().await;
    site.deposit(&site.admin, "name=n&filename=old.txt&publish=institution", "text").await;
    site.deposit(&site.barred(Role::Deposit).await, "name=n&filename=premis.xml", PUBLIC).await;
    assert!(!site.files("areas/dip/institution").is_empty());
    let later = site
        .deposit(&site.admin, "name=n&filename=new.txt&publish=public=2999-01-01", "text")
        .await;
    assert!(later["warnings"].to_string().contains("stays withheld"), "{later}");
    assert!(site.public().is_empty());
}
