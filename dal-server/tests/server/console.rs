//! The console's sessions, and what its pages cost. The test in a browser is among those of the command.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use dal_backends::{Registry, memory::MemoryIndex};
use dal_core::backend::{Batch, IndexStore, NameQuery, ValueQuery, async_trait};
use dal_core::{
    Check, CheckId, Container, ContainerId, CurrentContainer, NodeId, Object, ObjectId, Result,
    Subject,
};
use dal_server::{Role, TokenOptions};

use crate::site::*;

/// Gives the cookie, and the session's proof against forgery.
async fn sign_in(site: &Site, token: &str) -> (String, String) {
    let answer =
        site.anonymous("POST /console/sign-in").body(format!("token={token}")).gets(303).await;
    let (cookie, attributes) =
        answer.headers()["set-cookie"].to_str().unwrap().split_once("; ").unwrap();
    assert_eq!(attributes, "Path=/; Max-Age=43200; HttpOnly; SameSite=Strict");
    assert!(!cookie.contains(token));
    let page =
        site.anonymous("GET /").header("cookie", cookie).gets(200).await.text().await.unwrap();
    (cookie.into(), page.split("name=\"csrf\" value=\"").nth(1).unwrap()[..64].into())
}

#[tokio::test]
async fn a_cookie_changes_nothing_without_its_own_proof() {
    let site = Site::new().await;
    let ((cookie, csrf), (_, anothers)) =
        (sign_in(&site, &site.admin).await, sign_in(&site, &site.admin).await);
    let ask = |line| site.anonymous(line).header("cookie", &cookie);
    let form = |csrf| ask("POST /console/jobs").body(format!("kind=preserve&csrf={csrf}"));
    form("").gets(403).await;
    form(&anothers).gets(403).await;
    form(&csrf).header("sec-fetch-site", "same-site").gets(403).await;
    ask("POST /v1/objects").body(format!("csrf={csrf}")).gets(403).await;
    ask("POST /v1/objects").header("x-csrf-token", &anothers).gets(403).await;
    ask("POST /sword/collections/default").gets(401).await;
    assert_eq!(site.text_of(&site.admin, "/v1/jobs").await, "[]");
    form(&csrf).gets(303).await;
    ask("POST /v1/objects").header("x-csrf-token", &csrf).gets(201).await;
}

#[tokio::test]
async fn a_session_ends_with_signing_out_or_with_its_token() {
    let site = Site::new().await;
    let token = site.server.tokens().create_token(TokenOptions::new(Role::Read)).await.unwrap();
    let ((first, csrf), (second, _)) =
        (sign_in(&site, &token.token).await, sign_in(&site, &token.token).await);
    let ask = |line, cookie: &str| site.anonymous(line).header("cookie", cookie);
    ask("POST /console/jobs", &first).body(format!("kind=preserve&csrf={csrf}")).gets(403).await;
    ask("POST /console/sign-out", &first).body(format!("csrf={csrf}")).gets(303).await;
    assert!(
        ask("GET /", &first).gets(401).await.text().await.unwrap().contains("type=\"password\"")
    );
    ask("GET /", &second).gets(200).await;
    site.server.tokens().revoke_token(token.info.id).await.unwrap();
    ask("GET /", &second).gets(401).await;
}

#[tokio::test]
async fn signing_in_leads_only_to_the_console_and_is_secure_behind_tls() {
    let site = Site::new().await;
    let sign_in = |next| {
        site.anonymous("POST /console/sign-in").body(format!("token={}&next={next}", site.admin))
    };
    for (next, expected) in [
        ("/console/items", "/console/items"),
        ("//example.org", "/console/overview"),
        ("/console/%0Aa", "/console/overview"),
    ] {
        assert_eq!(sign_in(next).gets(303).await.headers()["location"], expected);
    }
    let proxied = sign_in("").header("x-forwarded-proto", "https").gets(303).await;
    assert!(proxied.headers()["set-cookie"].to_str().unwrap().ends_with("; Secure"));
    sign_in("").header("sec-fetch-site", "cross-site").gets(403).await;
    let wrong = site.anonymous("POST /console/sign-in").body("token=wrong").gets(400).await;
    assert!(wrong.text().await.unwrap().contains("The token is not known"));
}

/// Counts the rows of objects and values that are read.
struct Counting(MemoryIndex, Arc<AtomicUsize>);

impl Counting {
    fn count<T>(&self, rows: Result<Vec<T>>) -> Result<Vec<T>> {
        rows.inspect(|rows| _ = self.1.fetch_add(rows.len(), SeqCst))
    }
}

#[async_trait]
impl IndexStore for Counting {
    async fn apply(&self, batch: Batch) -> Result<()> {
        self.0.apply(batch).await
    }
    async fn object(&self, id: ObjectId) -> Result<Option<Object>> {
        self.1.fetch_add(1, SeqCst);
        self.0.object(id).await
    }
    async fn objects_by_name(&self, query: NameQuery) -> Result<Vec<Object>> {
        self.count(self.0.objects_by_name(query).await)
    }
    async fn objects_in(
        &self,
        id: ContainerId,
        after: Option<ObjectId>,
        limit: usize,
    ) -> Result<Vec<Object>> {
        self.count(self.0.objects_in(id, after, limit).await)
    }
    async fn container(&self, id: ContainerId) -> Result<Option<Container>> {
        self.0.container(id).await
    }
    async fn containers(&self, after: Option<ContainerId>, limit: usize) -> Result<Vec<Container>> {
        self.0.containers(after, limit).await
    }
    async fn current_containers(&self, node: NodeId) -> Result<Vec<CurrentContainer>> {
        self.0.current_containers(node).await
    }
    async fn checks(
        &self,
        subject: Subject,
        after: Option<CheckId>,
        limit: usize,
    ) -> Result<Vec<Check>> {
        self.0.checks(subject, after, limit).await
    }
    async fn value(&self, space: &str, key: &str) -> Result<Option<Vec<u8>>> {
        self.0.value(space, key).await
    }
    async fn values(&self, query: ValueQuery) -> Result<Vec<(String, Vec<u8>)>> {
        self.count(self.0.values(query).await)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_page_and_no_status_reads_every_object() {
    let read = Arc::new(AtomicUsize::new(0));
    let counter = read.clone();
    let registry = Registry::default()
        .index("counting", move |_| Ok(Counting(MemoryIndex::default(), counter.clone())));
    let site = Site::with("[index]\nkind = \"counting\"", registry).await;
    let mut tar = tar::Builder::new(Vec::new());
    for number in 0..3000 {
        let mut header = tar::Header::new_gnu();
        header.set_size(1);
        tar.append_data(&mut header, format!("{number}.txt"), &b"x"[..]).unwrap();
    }
    let deposit = site.deposit(&site.admin, "name=many", tar.into_inner().unwrap()).await;
    let object = site.put("one", "more").await;
    site.store.preserve().await.unwrap();
    assert!(site.objects().await > 3000);

    let lists = "/ /v1/status /metrics /v1/report /console/containers /console/objects /console/items /console/deposits /console/jobs /console/published /console/tokens";
    let pages = [
        format!("/console/containers/{}", object.container),
        format!("/console/objects/{}", object.id),
        format!("/console/items/{}", text(&deposit["item"])),
        format!("/console/deposits/{}", text(&deposit["id"])),
    ];
    for path in lists.split(' ').map(String::from).chain(pages) {
        read.store(0, SeqCst);
        site.text_of(&site.admin, &path).await;
        assert!(read.load(SeqCst) < 300, "{path} read {read:?} rows");
    }
}
