//! Services on loopback for the rules that moto, SeaweedFS and Azurite lack.

pub(super) mod azure;
mod blobs;
pub(super) mod s3;

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::HeaderMap;
use axum::response::Response;
use parking_lot::Mutex;

#[derive(Clone)]
pub(super) struct Asked {
    pub(super) method: String,
    /// With its query.
    pub(super) target: String,
    pub(super) path: String,
    query: BTreeMap<String, String>,
    headers: HeaderMap,
    pub(super) body: Bytes,
}

impl Asked {
    pub(super) fn query(&self, name: &str) -> Option<&str> {
        self.query.get(name).map(String::as_str)
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

pub(super) fn reply(status: u16, headers: Vec<(&str, String)>, body: impl Into<Body>) -> Response {
    let start = Response::builder().status(status);
    headers
        .into_iter()
        .fold(start, |all, (name, value)| all.header(name, value))
        .body(body.into())
        .unwrap()
}

/// In a form that both services' clients read.
pub(super) fn refusal(status: u16, code: &str, words: &str) -> Response {
    let body = format!("<Error><Code>{code}</Code><Message>{words}</Message></Error>");
    reply(status, vec![("x-ms-error-code", code.into())], body)
}

type Rule = Box<dyn Fn(&Asked) -> Option<Response> + Send>;

pub(super) struct Service {
    pub(super) port: u16,
    log: Arc<Mutex<Vec<Asked>>>,
    rule: Arc<Mutex<Rule>>,
    _runtime: tokio::runtime::Runtime,
}

impl Service {
    fn start<F>(answer: impl Fn(Asked) -> F + Clone + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Response> + Send + 'static,
    {
        let log = Arc::new(Mutex::new(Vec::new()));
        let rule = Arc::new(Mutex::new(Box::new(|_: &Asked| None) as Rule));
        let (logging, ruling) = (log.clone(), rule.clone());
        let handle = async move |request: Request| {
            let (head, body) = request.into_parts();
            let query = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
            let asked = Asked {
                method: head.method.to_string(),
                target: head.uri.to_string(),
                path: head.uri.path().into(),
                query: query.into_owned().collect(),
                headers: head.headers,
                body: axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default(),
            };
            logging.lock().push(asked.clone());
            let ruled = ruling.lock()(&asked);
            match ruled {
                Some(response) => response,
                None => answer(asked).await,
            }
        };
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let port = listener.local_addr().unwrap().port();
        runtime.spawn(axum::serve(listener, axum::Router::new().fallback(handle)).into_future());
        Self { port, log, rule, _runtime: runtime }
    }

    /// From now on, `rule` may answer a request in the service's place.
    pub(super) fn rule(&self, rule: impl Fn(&Asked) -> Option<Response> + Send + 'static) {
        *self.rule.lock() = Box::new(rule);
    }

    /// The requests since the last call.
    pub(super) fn take_log(&self) -> Vec<Asked> {
        std::mem::take(&mut self.log.lock())
    }
}
