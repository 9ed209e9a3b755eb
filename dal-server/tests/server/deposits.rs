//! Deposits over HTTP, and what one contractor can see of another's.

use dal_backends::Registry;
use dal_core::Digest;
use dal_server::Role;
use serde_json::Value;

use crate::site::*;

fn document(files: &[String]) -> String {
    format!(
        "<dcp xmlns='http://dataconservancy.org/schemas/dcp/1.0'>\
         <DeliverableUnits><DeliverableUnit id='tmp:unit'><title>Letters</title></DeliverableUnit></DeliverableUnits>\
         <Manifestations><Manifestation id='tmp:scan'><deliverableUnit ref='tmp:unit'/>\
         <manifestationFile ref='tmp:a'><path>/1871/</path></manifestationFile></Manifestation></Manifestations>\
         <Files>{}</Files></dcp>",
        files.concat()
    )
}

fn file(name: &str, source: &str, extant: bool, more: &str) -> String {
    format!(
        "<File id='tmp:{name}' src='{source}'><fileName>{name}</fileName><extant>{extant}</extant>{more}</File>"
    )
}

async fn upload(site: &Site, token: &str, content: &'static str) -> String {
    let staged =
        site.anonymous("POST /v1/uploads").bearer_auth(token).body(content).gets_json(201).await;
    text(&staged["reference"]).into()
}

const DCP: &str = "name=letters&packaging=dcp";

#[tokio::test]
async fn a_document_claims_uploads_and_its_ids_become_permanent() {
    let site = Site::new().await;
    let reference = upload(&site, &site.admin, "Dear Sir").await;
    let fixity = format!("<fixity algorithm='SHA-256'>{}</fixity>", Digest::of("Dear Sir"));
    let files = [
        file("a", &reference, true, &fixity),
        file("far", "http://example.invalid/far", false, ""),
    ];
    let deposit = site.deposit(&site.admin, DCP, document(&files)).await;
    assert_eq!(deposit["status"], "archived", "{deposit}");

    let item = site.ask(&format!("GET /v1/items/{}", text(&deposit["item"]))).gets_json(200).await;
    assert_eq!(
        item["files"]
            .as_array()
            .unwrap()
            .iter()
            .map(|file| text(&file["path"]))
            .collect::<Vec<_>>(),
        ["1871/a"]
    );
    let (mut described, mut contents) = (String::new(), Vec::new());
    for entity in site.client().list_entities(None, None, 1000).await.unwrap() {
        assert!(!entity.id.starts_with("tmp:"), "{}", entity.id);
        described += &site.text_of(&site.admin, &format!("/v1/entities/{}", entity.id)).await;
        let content =
            site.ask(&format!("GET /v1/entities/{}/content", entity.id)).send().await.unwrap();
        if content.status() == 200 {
            contents.push(content.text().await.unwrap());
        }
    }
    assert!(
        described.contains("src=\"http://example.invalid/far\"")
            && !described.contains("ref=\"tmp:"),
        "{described}"
    );
    assert!(contents.contains(&"Dear Sir".into()), "{contents:?}");
}

#[tokio::test]
async fn wrong_fixity_fails_and_no_address_or_path_is_opened() {
    let site = Site::new().await;
    let reference = upload(&site, &site.admin, "Dear Sir").await;
    let wrong = format!("<fixity algorithm='MD5'>{}</fixity>", "0".repeat(32));
    let deposit =
        site.deposit(&site.admin, DCP, document(&[file("a", &reference, true, &wrong)])).await;
    assert!(deposit["status"] == "failed" && text(&deposit["error"]).contains("MD5"), "{deposit}");

    let bait = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    bait.set_nonblocking(true).unwrap();
    let path = site.folder.path().join("admin.token").display().to_string();
    for source in
        [format!("http://{}/a", bait.local_addr().unwrap()), format!("file://{path}"), path]
    {
        let request = site
            .ask(&format!("POST /v1/deposits?{DCP}"))
            .body(document(&[file("a", &source, true, "")]));
        request.gets_refused(400, "nothing is fetched").await;
    }
    assert!(bait.accept().is_err());
    assert_eq!(site.objects().await, 0);
}

#[tokio::test]
async fn many_references_to_one_upload_count_as_expansion() {
    let site = Site::with("ingest.max_expansion = 1", Registry::default()).await;
    let staged = site.ask("POST /v1/uploads").body(vec![0; 140 * BLOCK]).gets_json(201).await;
    let files = ["a", "b", "c", "d"].map(|name| file(name, text(&staged["reference"]), true, ""));
    let deposit = site.deposit(&site.admin, DCP, document(&files)).await;
    assert!(text(&deposit["error"]).contains("max_expansion"), "{deposit}");
}

#[tokio::test]
async fn uploads_are_swept_unless_a_deposit_claims_them() {
    let site = Site::with("[ingest]\nkeep_uploads = \"2s\"", Registry::default()).await;
    let claimed = upload(&site, &site.admin, "claimed").await;
    let failed = site
        .deposit(&site.admin, DCP, document(&[file("a", &claimed, true, "<size>1</size>")]))
        .await;
    assert_eq!(failed["status"], "failed");
    let forgotten = upload(&site, &site.admin, "forgotten").await;
    eventually("the sweep", async || site.files("areas/work/uploads").len() < 2).await;
    assert!(site.files("areas/work/uploads")[0].ends_with(Digest::of("claimed").to_string()));
    let late = site.ask("POST /v1/deposits?name=a&packaging=upload").body(forgotten);
    late.gets_refused(400, "upload the file again").await;
}

#[tokio::test]
async fn a_contractor_cannot_read_list_or_add_to_anothers_holdings() {
    let site = Site::new().await;
    let (ann, anna) =
        (site.token(Role::Write, Some("ann")).await, site.token(Role::Write, Some("anna")).await);
    let theirs = site.deposit(&anna, "name=secret&filename=secret.txt", "secret").await;
    site.deposit(&ann, "name=open&filename=open.txt", "open").await;
    let upload = upload(&site, &anna, "secret upload").await;
    let transfer = site.folder.path().join("areas/user/anna");
    std::fs::create_dir_all(&transfer)
        .and_then(|()| std::fs::write(transfer.join("secret.zip"), ""))
        .unwrap();

    let [deposit, item, aip] = ["id", "item", "aip"].map(|field| text(&theirs[field]));
    let get = async |path: &str| {
        site.anonymous(&format!("GET {path}")).bearer_auth(&anna).gets_json(200).await
    };
    let object = get(&format!("/v1/items/{item}")).await["files"][0]["id"].take();
    let entities: Vec<Value> =
        serde_json::from_value(get("/v1/entities").await["entities"].take()).unwrap();
    let (object, entities) = (text(&object), entities.iter().map(|entity| text(&entity["id"])));
    let mut paths = vec![format!("/v1/aips/{aip}"), format!("/v1/items?after={item}")];
    for (id, patterns) in [
        (
            deposit,
            "/v1/deposits/ID /sword/deposits/ID /sword/deposits/ID/statement /sword/deposits/ID/media /console/deposits/ID",
        ),
        (item, "/v1/items/ID /v1/items/ID/dip /console/items/ID"),
        (object, "/v1/objects/ID /console/objects/ID"),
    ] {
        paths.extend(patterns.split(' ').map(|pattern| pattern.replace("ID", id)));
    }
    paths.extend(entities.clone().map(|id| format!("/v1/entities/{id}?dip=tree")));
    let ask = |line: String| site.anonymous(&line).bearer_auth(&ann);
    for path in paths {
        site.text_of(&anna, &path).await;
        ask(format!("GET {path}")).gets(404).await;
    }
    for id in entities.clone() {
        ask(format!("GET /v1/entities/{id}/content")).gets(404).await;
    }

    let listings = "/v1/deposits /v1/items /v1/objects /v1/entities /v1/transfers /sword/servicedocument /console/deposits /console/items /console/objects";
    for path in listings.split(' ') {
        let listing = site.text_of(&ann, path).await;
        let leak = ["anna", "secret"]
            .into_iter()
            .chain(entities.clone())
            .find(|word| listing.contains(word));
        assert_eq!(leak, None, "{path}: {listing}");
    }
    for path in [
        format!("/console/items?q={item}"),
        format!("/console/objects?q={object}"),
        "/console/objects?q=anna/".into(),
    ] {
        assert!(site.text_of(&ann, &path).await.contains("was found"), "{path}");
    }

    for line in [
        "GET /v1/deposits?contractor=anna",
        "GET /v1/items?contractor=anna",
        "GET /v1/transfers?contractor=anna",
        "POST /v1/deposits?contractor=anna&name=secret",
        "POST /v1/uploads?contractor=anna",
        "POST /v1/transfers?contractor=anna&file=secret.zip",
        "POST /sword/collections/anna",
        "POST /console/transfers",
    ] {
        ask(line.into()).body("contractor=anna&file=secret.zip").gets(403).await;
    }
    for line in
        ["POST /v1/deposits/ID/retry", "DELETE /v1/deposits/ID", "POST /console/deposits/ID/retry"]
    {
        ask(line.replace("ID", deposit)).gets(404).await;
    }
    ask("POST /v1/deposits?name=a&packaging=upload".into())
        .body(upload)
        .gets_refused(400, "no upload")
        .await;

    // Neither the item's id as a name, nor a link to it, reaches it.
    ask(format!("POST /v1/deposits?name={item}"))
        .body("mine")
        .gets_refused(409, "contractor")
        .await;
    let intruder = file("a", &format!("urn:dal:object:{object}"), false, "");
    site.deposit(
        &ann,
        DCP,
        document(&[intruder]).replace("ref='tmp:unit'", &format!("ref='{item}'")),
    )
    .await;
    for entity in
        ask("GET /v1/entities".into()).gets_json(200).await["entities"].as_array().unwrap()
    {
        for end in ["?dip=tree", "/content"] {
            let answer =
                ask(format!("GET /v1/entities/{}{end}", text(&entity["id"]))).send().await.unwrap();
            assert!(!answer.text().await.unwrap().contains("secret"));
        }
    }
    assert_eq!(get(&format!("/v1/items/{item}")).await["packages"].as_array().unwrap().len(), 1);
    assert!(
        !site
            .text_of(&anna, &format!("/v1/entities/{item}?dip=tree"))
            .await
            .contains("<path>/1871/")
    );
}

#[tokio::test]
async fn a_forgotten_body_is_no_deposit() {
    let site = Site::new().await;
    site.ask("POST /v1/deposits?filename=a.zip").gets_refused(411, "no body").await;
    site.ask("POST /v1/deposits?filename=a.txt").header("content-length", 0).gets(202).await;
}
