//! A store with a server on it, and short forms for asking it.

use std::time::Duration;

use dal_backends::{Config, Registry};
use dal_core::{Object, PutOptions, Store};
use dal_server::{Client, Role, Server, TokenOptions};
use reqwest::{RequestBuilder, Response};
use serde_json::Value;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub(crate) const BLOCK: usize = 1 << 20;

pub(crate) struct Site {
    pub(crate) folder: TempDir,
    pub(crate) store: Store,
    pub(crate) server: Server,
    pub(crate) url: String,
    pub(crate) admin: String,
    http: reqwest::Client,
}

impl Site {
    pub(crate) async fn new() -> Self {
        Self::with("", Registry::default()).await
    }

    pub(crate) async fn with(config: &str, registry: Registry) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = Config::parse(&folder, config, []).unwrap();
        let store = registry.compose(&config).unwrap().init().await.unwrap();
        let ingest = registry.compose_ingest(&config, &store).unwrap();
        let server = Server::builder(store.clone())
            .ingest(ingest)
            .settings(config.server)
            .folder(folder.path());
        let server = server.start().await.unwrap();
        let listener = server.listen("127.0.0.1:0").await.unwrap();
        let (url, admin) = (
            listener.url().into(),
            std::fs::read_to_string(folder.path().join("admin.token")).unwrap().trim().into(),
        );
        tokio::spawn(listener.serve(std::future::pending()));
        let http = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            // A request must not meet the server's closing of an idle connection.
            .pool_idle_timeout(Duration::from_millis(250))
            .redirect(reqwest::redirect::Policy::none());
        Self { folder, store, server, url, admin, http: http.build().unwrap() }
    }

    pub(crate) async fn token(&self, role: Role, contractor: Option<&str>) -> String {
        let mut options = TokenOptions::new(role);
        options.contractor = contractor.map(|name| name.parse().unwrap());
        self.server.tokens().create_token(options).await.unwrap().token
    }

    pub(crate) fn client(&self) -> Client {
        Client::new(&self.url, &self.admin).unwrap()
    }

    /// `line` is like `GET /v1/status`.
    pub(crate) fn anonymous(&self, line: &str) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap();
        self.http.request(method.parse().unwrap(), format!("{}{path}", self.url))
    }

    pub(crate) fn ask(&self, line: &str) -> RequestBuilder {
        self.anonymous(line).bearer_auth(&self.admin)
    }

    pub(crate) async fn put(&self, name: &str, content: impl Into<bytes::Bytes>) -> Object {
        self.store.put_bytes(content, PutOptions::new(name.parse().unwrap())).await.unwrap()
    }

    pub(crate) async fn text_of(&self, token: &str, path: &str) -> String {
        self.anonymous(&format!("GET {path}"))
            .bearer_auth(token)
            .gets(200)
            .await
            .text()
            .await
            .unwrap()
    }

    /// Makes a deposit, and gives it once it has ended.
    pub(crate) async fn deposit(
        &self,
        token: &str,
        query: &str,
        content: impl Into<reqwest::Body>,
    ) -> Value {
        let request = self.anonymous(&format!("POST /v1/deposits?{query}")).bearer_auth(token);
        let id = text(&request.body(content).gets_json(202).await["id"]).parse().unwrap();
        serde_json::json!(self.client().await_deposit(id).await.unwrap())
    }

    pub(crate) async fn objects(&self) -> u64 {
        self.store.status().await.unwrap().objects
    }

    /// Sends the head of a request that announces `length` bytes, and none of them.
    pub(crate) async fn begin_upload(&self, path: &str, length: u64) -> TcpStream {
        let mut stream = TcpStream::connect(self.url.trim_start_matches("http://")).await.unwrap();
        let head = format!(
            "POST {path} HTTP/1.1\r\nHost: dal\r\nAuthorization: Bearer {}\r\nContent-Length: {length}\r\n\r\n",
            self.admin
        );
        stream.write_all(head.as_bytes()).await.map(|()| stream).unwrap()
    }

    /// The files below a folder of the store.
    pub(crate) fn files(&self, below: &str) -> Vec<std::path::PathBuf> {
        let entries = walkdir::WalkDir::new(self.folder.path().join(below)).into_iter().flatten();
        entries
            .filter(|entry| entry.file_type().is_file())
            .map(walkdir::DirEntry::into_path)
            .collect()
    }

    pub(crate) fn staged_bytes(&self) -> u64 {
        self.files("staging").iter().map(|path| path.metadata().map_or(0, |file| file.len())).sum()
    }
}

pub(crate) trait Expect {
    /// Sends it, and demands this status.
    async fn gets(self, status: u16) -> Response;

    async fn gets_json(self, status: u16) -> Value;

    /// Demands a problem document with these words.
    async fn gets_refused(self, status: u16, words: &str);
}

impl Expect for RequestBuilder {
    async fn gets(self, status: u16) -> Response {
        let request = format!("{self:?}");
        let response = self.send().await.unwrap();
        assert_eq!(response.status(), status, "{request}: {}", response.text().await.unwrap());
        response
    }

    async fn gets_json(self, status: u16) -> Value {
        self.gets(status).await.json().await.unwrap()
    }

    async fn gets_refused(self, status: u16, words: &str) {
        let response = self.gets(status).await;
        assert_eq!(response.headers()["content-type"], "application/problem+json");
        let problem: Value = response.json().await.unwrap();
        assert!(
            problem["status"] == status && text(&problem["detail"]).contains(words),
            "no {words:?} in {problem}"
        );
    }
}

pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is no text"))
}

/// The start of the answer on a raw connection.
pub(crate) async fn answer(stream: &mut TcpStream) -> String {
    let mut buffer = vec![0; 4096];
    let length = stream.read(&mut buffer).await.unwrap();
    String::from_utf8_lossy(&buffer[..length]).into()
}

pub(crate) async fn eventually(what: &str, holds: impl AsyncFn() -> bool) {
    for _ in 0..3000 {
        if holds().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("this never happened: {what}");
}

pub(crate) fn pattern(size: usize) -> Vec<u8> {
    (0..size).map(|at| (at % 251) as u8).collect()
}
