//! What the console's corrections and folders do that a browser's walk does not show.

use dal_server::Role;
use serde_json::json;

use crate::site::*;

fn seen_in(page: &str) -> &str {
    &page.split(r#"name="seen" value=""#).nth(1).unwrap()[..64]
}

#[tokio::test]
async fn nobody_publishes_or_purges_what_they_have_not_seen() {
    let site = Site::new().await;
    let item = site.deposit(&site.admin, "name=n&filename=seen.txt", "a").await["item"].take();
    let at = |rest: &str| format!("/console/items/{}/{rest}", text(&item));
    let preview = site.text_of(&site.admin, &at("publish?public=on")).await;
    assert!(preview.contains("seen.txt") && site.public().is_empty());

    site.deposit(&site.admin, "name=n&filename=secret.txt", "b").await;
    let confirm = |rest: &str, page: &str| {
        let fields = format!("seen={}&audiences=public&reason=r&word=purge", seen_in(page));
        site.ask(&format!("POST {}", at(rest))).body(fields)
    };
    confirm("publish", &preview).gets(409).await;
    confirm("purge", &preview).gets(409).await;
    assert!(site.public().is_empty());
    confirm("publish", &site.text_of(&site.admin, &at("publish?public=on")).await).gets(303).await;
    assert_eq!(site.public(), ["secret.txt", "seen.txt"]);
}

#[tokio::test]
async fn a_contractor_sees_and_corrects_no_other_s_items() {
    let site = Site::new().await;
    let soon = (site.store.now() + jiff::SignedDuration::from_hours(72)).strftime("%F");
    let query = format!("name=Bees&contractor=ann&publish=public,institution={soon}");
    let item = site.deposit(&site.admin, &query, "a").await["item"].take();
    let (ann, bob) =
        (site.token(Role::Write, Some("ann")).await, site.token(Role::Write, Some("bob")).await);
    let published =
        async |token| site.text_of(token, "/console/published").await.matches("Bees").count();
    eventually("both lists", async || published(&ann).await == 2).await;
    assert_eq!(published(&bob).await, 0);
    for correction in ["describe", "rename", "publish", "withdraw"] {
        for method in ["GET", "POST"] {
            let request =
                site.anonymous(&format!("{method} /console/items/{}/{correction}", text(&item)));
            request
                .bearer_auth(&bob)
                .body(format!("name=x&audiences=public&seen={}", "0".repeat(64)))
                .gets(404)
                .await;
        }
    }
    site.anonymous("GET /v1/folders/tar?folder=ann").bearer_auth(&bob).gets(404).await;
}

#[tokio::test]
async fn saving_a_description_changes_only_what_was_changed() {
    let site = Site::new().await;
    let item = site.deposit(&site.admin, "name=n", "a").await["item"].take();
    let describe = site.ask(&format!("POST /v1/items/{}/describe", text(&item)));
    describe.json(&json!({ "set": { "a": "one\ntwo ", "b": "gone", "c": "old" } })).gets(200).await;
    let path = format!("/console/items/{}/describe", text(&item));
    let seen = seen_in(&site.text_of(&site.admin, &path).await).to_owned();
    let fields = format!(
        "seen={seen}&kept=one%0D%0Atwo+&kept=&kept=x%0D%0Ay&key=title&value=&key=d&value=new"
    );
    site.ask(&format!("POST {path}")).body(fields).gets(303).await;
    let after = site.ask(&format!("GET /v1/items/{}", text(&item))).gets_json(200).await;
    assert_eq!(after["meta"], json!({ "a": "one\ntwo ", "c": "x\ny", "d": "new" }));
}

#[tokio::test]
async fn a_folder_s_tar_has_each_newest_object_and_unpacks_within_it() {
    let site = Site::new().await;
    let long = format!("box/{}", "x".repeat(300));
    let names = [
        "box/a",
        "box/a",
        "box/a-b",
        "box/a/below",
        "box/../up",
        "box//twice",
        &long,
        "boxes/other",
    ];
    for (number, name) in names.into_iter().enumerate() {
        site.put(name, number.to_string()).await;
    }
    let tar = site.ask("GET /v1/folders/tar?folder=box").gets(200).await.bytes().await.unwrap();
    let out = tempfile::tempdir().unwrap();
    tar::Archive::new(&tar[..]).unpack(&out).unwrap();
    let files = std::fs::read_dir(out.path().join("box")).unwrap();
    let mut contents: Vec<_> =
        files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    contents.sort();
    assert_eq!(contents, ["1", "2", "3", "4", "5", "6"]);
    assert_eq!(std::fs::read(out.path().join("box/a")).unwrap(), b"1");
}
