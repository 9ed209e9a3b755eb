//! Writing over HTTP: digests, repeats, limits, and clients that stall or vanish.

use dal_backends::Registry;
use dal_server::Role;
use tokio::io::AsyncWriteExt;

use crate::site::*;

const SHA256: &str = "sha-256=:ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=:";
const SHA512: &str = "sha-512=:3a81oZNherrMQXNJriBBMRLm+k6JqX6iCp7u5ktV05ohkpkqJ0/BqDa6PCOj/uu9RU1EI2Q86A4qmslPpUyknw==:";

#[tokio::test]
async fn a_wrong_digest_stores_nothing() {
    let site = Site::new().await;
    let both = format!("crc32c=:AAAA:, {SHA512}");
    let of_abc = [
        ("repr-digest", SHA256),
        ("content-digest", SHA256),
        ("repr-digest", &both),
        ("digest", "MD5=kAFQmDzST7DWlj99KOF/cg=="),
        ("content-md5", "kAFQmDzST7DWlj99KOF/cg=="),
        ("content-md5", "900150983CD24FB0D6963F7D28E17F72"),
    ];
    let put = |(name, value): (&str, &str)| site.ask("POST /v1/objects?name=a").header(name, value);
    for header in of_abc {
        put(header).body("abd").gets_refused(400, "not the stated").await;
        put(header).body(pattern(3 * BLOCK)).gets_refused(400, "not the stated").await;
    }
    put(("repr-digest", "crc32c=:AAAA:")).body("abc").gets_refused(400, "must have sha-256").await;
    put(("content-md5", "abc")).body("abc").gets_refused(400, "right length").await;
    put(("content-encoding", "gzip")).body("abc").gets_refused(415, "Content-Encoding").await;
    let form = put(("content-type", "Multipart/Form-Data; boundary=x"));
    form.body("abc").gets_refused(415, "not in a form").await;
    assert!(site.objects().await == 0 && site.staged_bytes() < 64 << 10);
    for header in of_abc {
        put(header).body("abc").gets(201).await;
    }
}

#[tokio::test]
async fn a_repeated_key_gives_the_same_object() {
    let site = Site::new().await;
    let put = |name: &str, body: &'static str| {
        site.ask(&format!("POST /v1/objects?name={name}")).header("idempotency-key", "k").body(body)
    };
    put("a", "abd").header("repr-digest", SHA256).gets(400).await;
    let first = put("a", "abc").gets_json(201).await;
    assert_eq!(put("a", "abc").gets_json(201).await, first);
    put("a", "other").gets_refused(409, "another object").await;
    put("b", "abc").gets_refused(409, "another object").await;
    assert_eq!(site.objects().await, 1);

    let stranger =
        site.anonymous("POST /v1/objects?name=a").bearer_auth(site.token(Role::Write, None).await);
    assert_ne!(
        stranger.header("idempotency-key", "k").body("abc").gets_json(201).await["id"],
        first["id"]
    );
}

#[tokio::test]
async fn what_is_past_a_limit_or_misspelt_gets_refused_by_name() {
    let site = Site::new().await;
    let put = |query: &str| site.ask(&format!("POST /v1/objects?{query}")).body("x");
    put(&format!("name={}", "n".repeat(4097))).gets_refused(400, "4096").await;
    put("name=a")
        .header("dal-meta", format!("k={}", "v".repeat(65536)))
        .gets_refused(400, "65536")
        .await;
    put("name=a&txn=1").gets_refused(400, "txn").await;
    put("name=a&tx=1").gets_refused(400, "not the id").await;
    site.ask("POST /v1/jobs").body(vec![b' '; 5 << 20]).gets_refused(413, "limit").await;
    site.ask("PUT /v1/status").gets_refused(405, "PUT").await;
    site.ask("GET /v2").gets_refused(404, "no such route").await;
    assert_eq!(site.objects().await, 0);
    let made =
        put("name=a").header("dal-meta", "by=J%C3%BCrgen+%26+Co&year=1871").gets_json(201).await;
    assert_eq!(made["meta"], serde_json::json!({ "by": "Jürgen & Co", "year": "1871" }));
}

#[tokio::test]
async fn an_upload_that_cannot_fit_gets_refused_before_it_is_sent() {
    let site = Site::new().await;
    let mut upload = site.begin_upload("/v1/objects?name=huge", (4 << 40) - 1).await;
    upload.write_all(&pattern(2 * BLOCK)).await.unwrap();
    assert!(answer(&mut upload).await.starts_with("HTTP/1.1 507"));
}

#[tokio::test]
async fn an_abandoned_upload_leaves_nothing_in_either_mode() {
    for packing in ["direct", "deferred"] {
        let site =
            Site::with(&format!("containers.packing = '{packing}'"), Registry::default()).await;
        let mut upload = site.begin_upload("/v1/objects?name=half", 9 << 20).await;
        upload.write_all(&pattern(5 * BLOCK)).await.unwrap();
        eventually("its bytes arrive", async || site.staged_bytes() > 3 << 20).await;
        drop(upload);
        eventually("its bytes go", async || site.staged_bytes() < 64 << 10).await;
        assert_eq!(site.objects().await, 0);
    }
}

#[tokio::test]
async fn stalled_clients_hold_up_nobody() {
    let site = Site::new().await;
    let film = site.put("film", pattern(24 * BLOCK)).await.id;
    let (mut uploads, mut downloads) = (Vec::new(), Vec::new());
    for _ in 0..8 {
        uploads.push(site.begin_upload("/v1/objects?name=slow", 3 << 20).await);
        uploads.last_mut().unwrap().write_all(&pattern(2 * BLOCK)).await.unwrap();
        downloads.push(site.ask(&format!("GET /v1/objects/{film}")).gets(200).await);
    }
    site.ask("POST /v1/objects?name=quick").body(pattern(2 * BLOCK)).gets(201).await;
    assert_eq!(site.client().preserve().await.unwrap().objects, 2);
    for (mut upload, download) in uploads.into_iter().zip(downloads) {
        upload.write_all(&pattern(BLOCK)).await.unwrap();
        assert!(answer(&mut upload).await.starts_with("HTTP/1.1 201"));
        assert!(download.bytes().await.unwrap() == pattern(24 * BLOCK));
    }
}

#[tokio::test]
async fn uploads_past_the_limit_are_refused_until_an_idle_one_is_dropped() {
    let site =
        Site::with("server = { max_uploads = 1, idle_timeout = '3s' }", Registry::default()).await;
    let mut idle = site.begin_upload("/v1/objects?name=idle", 9 << 20).await;
    idle.write_all(&pattern(3 * BLOCK)).await.unwrap();
    eventually("it has its place", async || site.staged_bytes() > 1 << 20).await;
    let put = || site.ask("POST /v1/objects?name=a").body("x");
    assert_eq!(put().gets(429).await.headers()["retry-after"], "1");
    assert!(answer(&mut idle).await.starts_with("HTTP/1.1 400"));
    put().gets(201).await;
}
