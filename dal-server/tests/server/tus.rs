//! Resumable uploads, request by request.

use base64::prelude::*;
use dal_core::Digest;
use dal_server::Role;
use reqwest::{RequestBuilder, Response};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::site::*;

const BYTES: &str = "application/offset+octet-stream";

fn header<'a>(response: &'a Response, name: &str) -> &'a str {
    response.headers()[name].to_str().unwrap()
}

struct Sender<'a> {
    site: &'a Site,
    token: String,
}

impl<'a> Sender<'a> {
    async fn new(site: &'a Site, contractor: Option<&str>) -> Self {
        Self { site, token: site.token(Role::Write, contractor).await }
    }

    fn ask(&self, method: &str, path: &str) -> RequestBuilder {
        let request = self.site.anonymous(&format!("{method} {path}"));
        request.bearer_auth(&self.token).header("tus-resumable", "1.0.0")
    }

    async fn begin(&self, length: usize) -> String {
        let made = self.ask("POST", "/v1/tus").header("upload-length", length).gets(201).await;
        header(&made, "location").into()
    }

    fn add(&self, path: &str, offset: usize, bytes: &[u8]) -> RequestBuilder {
        let request = self.ask("PATCH", path).header("content-type", BYTES);
        request.header("upload-offset", offset).body(bytes.to_vec())
    }

    async fn offset(&self, path: &str) -> usize {
        header(&self.ask("HEAD", path).gets(200).await, "upload-offset").parse().unwrap()
    }

    /// A request for all of an upload, of which only `bytes` are sent.
    async fn stall(&self, path: &str, length: usize, bytes: &[u8]) -> TcpStream {
        let mut line = TcpStream::connect(&self.site.url["http://".len()..]).await.unwrap();
        let head = format!(
            "PATCH {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {}\r\nTus-Resumable: 1.0.0\r\n\
             Upload-Offset: 0\r\nContent-Type: {BYTES}\r\nContent-Length: {length}\r\n\r\n",
            self.token
        );
        line.write_all(&[head.as_bytes(), bytes].concat()).await.unwrap();
        line
    }

    async fn stored(&self, path: &str) -> Digest {
        let line = format!("/v1/objects?upload={}", path.rsplit('/').next().unwrap());
        text(&self.ask("POST", &line).gets_json(201).await["sha256"]).parse().unwrap()
    }
}

#[tokio::test]
async fn a_finished_upload_is_deposited_by_its_reference() {
    let site = Site::new().await;
    let sender = Sender::new(&site, Some("c")).await;
    let path = sender.begin(8).await;
    sender.add(&path, 0, b"Dear").gets(204).await;
    let done = sender.add(&path, 4, b" Sir").gets(204).await;
    let reference = header(&done, "dal-reference").to_owned();
    assert_eq!(reference, format!("urn:dal:upload:{}", Digest::of("Dear Sir")));
    assert_eq!(sender.offset(&path).await, 8);
    let deposit = site.deposit(&sender.token, "filename=a.txt&packaging=upload", reference).await;
    assert!(deposit["status"] == "archived" && deposit["size"] == 8, "{deposit}");
}

#[tokio::test]
async fn what_is_wrong_is_refused_and_moves_no_offset() {
    let site = Site::new().await;
    let sender = Sender::new(&site, None).await;
    let begin = || sender.ask("POST", "/v1/tus");
    site.ask("POST /v1/tus").header("upload-length", 1).gets_refused(412, "Tus-Resumable").await;
    begin().gets_refused(400, "Upload-Length").await;
    begin().header("upload-length", "-1").gets_refused(400, "not a number").await;
    begin().header("upload-length", 5u64 << 40).gets_refused(413, "4 TiB").await;
    begin()
        .header("upload-length", 1)
        .header("upload-metadata", "a %")
        .gets_refused(400, "base64")
        .await;

    let path = sender.begin(4).await;
    let sum = |bytes| format!("sha256 {}", BASE64_STANDARD.encode(Digest::of(bytes).as_bytes()));
    sender.add(&path, 0, b"ab").header("upload-checksum", sum("ab")).gets(204).await;
    sender
        .add(&path, 2, b"cx")
        .header("upload-checksum", sum("cd"))
        .gets_refused(460, "checksum")
        .await;
    sender
        .add(&path, 2, b"cd")
        .header("upload-checksum", "crc 00")
        .gets_refused(400, "sha256")
        .await;
    sender.add(&path, 1, b"bcd").gets_refused(409, "byte 2").await;
    sender.add(&path, 2, b"cde").gets_refused(413, "length of 4").await;
    sender
        .add(&path, 2, b"c")
        .header("upload-length", 3)
        .gets_refused(400, "cannot be changed")
        .await;
    sender.ask("PATCH", &path).header("upload-offset", 2).body("cd").gets_refused(415, BYTES).await;
    sender
        .ask("POST", &path.replace("/v1/tus/", "/v1/objects?upload="))
        .gets_refused(409, "not finished")
        .await;
    assert_eq!(sender.offset(&path).await, 2);

    let overridden = sender.ask("POST", &path).header("x-http-method-override", "PATCH");
    overridden.header("content-type", BYTES).header("upload-offset", 2).body("cd").gets(204).await;
    assert_eq!(sender.stored(&path).await, Digest::of("abcd"));
    sender.ask("HEAD", &path).gets(404).await;
    assert_eq!(sender.stored(&sender.begin(0).await).await, Digest::of(""));
}

#[tokio::test]
async fn a_line_that_drops_or_stalls_keeps_what_arrived() {
    let site = Site::new().await;
    let (sender, bytes) = (Sender::new(&site, None).await, pattern(3 << 20));
    for hangs_up in [true, false] {
        let path = sender.begin(bytes.len()).await;
        let _line =
            Some(sender.stall(&path, bytes.len(), &bytes[..1_500_000]).await).filter(|_| !hangs_up);
        eventually("its offset", async || sender.offset(&path).await == 1_500_000).await;
        sender.add(&path, 1_500_000, &bytes[1_500_000..]).gets(204).await;
        assert_eq!(sender.stored(&path).await, Digest::of(&bytes));
    }
}

#[tokio::test]
async fn only_its_sender_reaches_an_upload_and_finds_it_by_its_key() {
    let site = Site::new().await;
    let sender = Sender::new(&site, Some("c")).await;
    let keyed = async |sender: &Sender<'_>| {
        let request = sender.ask("POST", "/v1/tus").header("upload-length", 2);
        header(&request.header("idempotency-key", "k").gets(201).await, "location").to_owned()
    };
    let path = keyed(&sender).await;
    sender.add(&path, 0, b"a").gets(204).await;
    assert_eq!((keyed(&sender).await, sender.offset(&path).await), (path.clone(), 1));
    for contractor in [Some("c"), Some("other"), None] {
        let stranger = Sender::new(&site, contractor).await;
        assert_ne!(keyed(&stranger).await, path);
        stranger.add(&path, 1, b"x").gets(404).await;
        stranger.ask("DELETE", &path).gets(404).await;
        stranger
            .ask("POST", &path.replace("/v1/tus/", "/v1/deposits?name=n&upload="))
            .gets(404)
            .await;
    }
    sender.ask("POST", "/v1/tus?contractor=other").header("upload-length", 1).gets(403).await;
}

#[tokio::test]
async fn an_upload_ends_on_request_by_age_or_with_its_file() {
    let site = Site::with("[ingest]\nkeep_uploads = '4s'", Default::default()).await;
    let sender = Sender::new(&site, None).await;
    let drafts = || site.files("areas/work/resumable");
    let ended = sender.begin(2).await;
    sender.ask("DELETE", &ended).gets(204).await;
    assert!(drafts().is_empty());

    // As when the index is newer than the restored folder.
    let cut = sender.begin(2).await;
    sender.add(&cut, 0, b"a").gets(204).await;
    std::fs::write(&drafts()[0], "").unwrap();
    sender.add(&cut, 1, b"b").gets_refused(404, "send the file again").await;

    let left = sender.begin(2).await;
    sender.add(&left, 0, b"a").gets(204).await;
    eventually("the sweep", async || drafts().is_empty()).await;
    sender.ask("HEAD", &left).gets(404).await;
}
