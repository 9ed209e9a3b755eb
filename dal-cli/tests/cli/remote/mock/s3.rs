//! A bucket of its own on moto, behind a proxy that can add rules and falsify headers.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use axum::http::{HeaderMap, HeaderValue};
use axum::response::Response;
use dal_core::{Clock, SystemClock};
use parking_lot::Mutex;

use super::super::{at_port, place, port_of};
use super::{Asked, Service, refusal};

/// moto wants one, and does not check it.
const SIGNATURE: &str = "AWS4-HMAC-SHA256 Credential=testkey/20260101/us-east-1/s3/aws4_request, SignedHeaders=host, Signature=0";

/// A header of containers, and what becomes of its value. An empty one is left out.
pub(crate) type Lie = (&'static str, fn(&str) -> String);

#[derive(Default)]
pub(crate) struct Habits {
    /// As under a bucket policy that denies deletions, and overwrites by requiring conditional
    /// writes: S3 User Guide, "Enforce conditional writes on Amazon S3 buckets".
    pub(crate) is_write_once: bool,
    pub(crate) falsified: Option<Lie>,
    written: BTreeSet<String>,
}

pub(crate) struct S3 {
    pub(crate) service: Service,
    pub(crate) habits: Arc<Mutex<Habits>>,
    /// The keys that lead past the proxy.
    pub(crate) direct: String,
    url: String,
}

async fn send(
    url: String,
    method: &str,
    headers: HeaderMap,
    body: impl Into<reqwest::Body>,
) -> reqwest::Response {
    // It keeps no connection, since each test has a runtime of its own.
    static CLIENT: LazyLock<reqwest::Client> = LazyLock::new(|| {
        reqwest::Client::builder().no_proxy().pool_max_idle_per_host(0).build().unwrap()
    });
    CLIENT.request(method.parse().unwrap(), url).headers(headers).body(body).send().await.unwrap()
}

async fn pass_on(asked: Asked, port: u16, habits: Arc<Mutex<Habits>>) -> Response {
    let writes = asked.method == "PUT" && asked.query.is_empty()
        || asked.method == "POST" && asked.query("uploadId").is_some();
    let deletes = asked.method == "DELETE" && asked.query("uploadId").is_none();
    let is_forbidden = deletes || writes && !habits.lock().written.insert(asked.path.clone());
    if is_forbidden && habits.lock().is_write_once {
        return refusal(403, "AccessDenied", "Access Denied");
    }
    let url = format!("http://127.0.0.1:{port}{}", asked.target);
    let answer = send(url, &asked.method, asked.headers.clone(), asked.body.clone()).await;
    let (status, mut headers) = (answer.status(), answer.headers().clone());
    headers.remove("transfer-encoding");
    if let Some((name, falsify)) =
        habits.lock().falsified.filter(|_| asked.method == "HEAD" && asked.path.ends_with(".tar"))
        && let Some(true_value) = headers.remove(name)
    {
        let value = Some(falsify(true_value.to_str().unwrap())).filter(|value| !value.is_empty());
        headers.extend(value.map(|value| {
            (
                name.parse::<axum::http::HeaderName>().unwrap(),
                HeaderValue::from_str(&value).unwrap(),
            )
        }));
    }
    let mut response = Response::new(answer.bytes().await.unwrap().into());
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    response
}

impl S3 {
    pub(crate) fn new(has_object_lock: bool) -> Self {
        let bucket = format!("b{:x}", SystemClock.random());
        let direct = place("MOTO").replace("\"archive\"", &format!("\"{bucket}\""));
        let (port, habits) = (port_of(&direct), Arc::<Mutex<Habits>>::default());
        let shared = habits.clone();
        let service = Service::start(move |asked| pass_on(asked, port, shared.clone()));
        let s3 = Self { service, habits, direct, url: format!("http://127.0.0.1:{port}/{bucket}") };
        let locking = [("x-amz-bucket-object-lock-enabled", "true")];
        s3.admin("PUT", "", &locking[..usize::from(has_object_lock)], "");
        s3
    }

    pub(crate) fn versioned() -> Self {
        let s3 = Self::new(false);
        let on = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
        s3.admin("PUT", "?versioning", &[], on);
        s3
    }

    /// The keys of `dal.toml`.
    pub(crate) fn place(&self, more: &str) -> String {
        at_port(&self.direct, self.service.port) + more + "\n"
    }

    /// A request of the bucket's owner, which must succeed. A `HEAD` gives the headers.
    pub(crate) fn admin(
        &self,
        method: &str,
        target: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> String {
        let all = headers
            .iter()
            .chain(&[("authorization", SIGNATURE), ("content-type", "application/xml")]);
        let headers =
            all.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        self.service._runtime.block_on(async {
            let answer =
                send(format!("{}{target}", self.url), method, headers, body.to_owned()).await;
            let (status, head) = (answer.status(), format!("{:?}", answer.headers()));
            let text = if method == "HEAD" { head } else { answer.text().await.unwrap() };
            assert!(status.is_success(), "{method} {target}: {text}");
            text
        })
    }

    /// Each version that has bytes, as its key and its id.
    pub(crate) fn versions(&self) -> Vec<(String, String)> {
        let field = |xml: &str, name| {
            xml.split(&format!("<{name}>")).nth(1).unwrap().split('<').next().unwrap().to_owned()
        };
        let listing = self.admin("GET", "?versions", &[], "");
        listing
            .split("<Version>")
            .skip(1)
            .map(|xml| (field(xml, "Key"), field(xml, "VersionId")))
            .collect()
    }

    /// Deletes or overwrites each current version, as a stolen key could.
    pub(crate) fn vandalise(&self, overwrites: impl Fn(usize) -> bool) {
        let keys: BTreeSet<_> = self.versions().into_iter().map(|(key, _)| key).collect();
        for (number, key) in keys.iter().enumerate() {
            let (method, body) =
                if overwrites(number) { ("PUT", "ransom") } else { ("DELETE", "") };
            self.admin(method, &format!("/{key}"), &[], body);
        }
    }
}
