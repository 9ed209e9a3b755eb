//! Passing a request on to the node whose staging holds what it asks for.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::body::Body;
use axum::extract::FromRequestParts;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, header, request::Parts};
use axum::response::{IntoResponse, Response};
use dal_core::backend::ByteStream;
use dal_core::{ErrorKind, Result};

use super::{Acting, Has};
use crate::client::Peers;
use crate::wire::{Answer, Problem};
use crate::{Client, error};

/// Marks a request that was passed on, so that it goes no further.
const PASSED_ON: HeaderName = HeaderName::from_static("dal-passed-on");

/// How long another node has to begin its answer to a read, and to anything else but an upload.
const PATIENCE: [Duration; 2] = [Duration::from_secs(30), Duration::from_mins(30)];

/// The headers of a request that mean something to the routes that are passed on.
fn travels(name: &HeaderName) -> bool {
    let name = name.as_str();
    name.starts_with("if-")
        || name.starts_with("upload-")
        || name.ends_with("digest")
        || ["range", "content-length", "content-type", "content-disposition", "idempotency-key"]
            .contains(&name)
        || ["dal-meta", "dal-mode", "tus-resumable", "x-http-method-override"].contains(&name)
}

/// What is needed of a request to pass it on.
pub(crate) struct Relay {
    peers: Peers,
    method: Method,
    uri: Uri,
    headers: Vec<(HeaderName, HeaderValue)>,
    was_passed_on: bool,
}

impl<D: Has<Peers>> FromRequestParts<Arc<D>> for Relay {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, door: &Arc<D>) -> Result<Self, Infallible> {
        let headers = parts.headers.iter().filter(|(name, _)| travels(name));
        Ok(Self {
            peers: door.part().clone(),
            method: parts.method.clone(),
            uri: parts.uri.clone(),
            headers: headers.map(|(name, value)| (name.clone(), value.clone())).collect(),
            was_passed_on: parts.headers.contains_key(PASSED_ON),
        })
    }
}

impl Relay {
    /// For a body that was read and is written again, and so may have another length.
    pub(crate) fn without_length(mut self) -> Self {
        self.headers.retain(|(name, _)| name != header::CONTENT_LENGTH);
        self
    }

    /// For a request that names an upload of this node, whose bytes go along as its body. It may have
    /// been passed on to here for those, and can go no further than the next node.
    pub(crate) fn without_upload(mut self) -> Self {
        let query = self.uri.query().unwrap_or_default().split('&');
        let query: Vec<_> = query.filter(|pair| !pair.starts_with("upload=")).collect();
        self.uri = format!("{}?{}", self.uri.path(), query.join("&")).parse().unwrap_or(self.uri);
        Self { was_passed_on: false, ..self.without_length() }
    }

    /// Passes the request on if `outcome` names another node.
    pub(crate) async fn unless_elsewhere(
        self,
        acting: &Acting,
        outcome: Result<impl IntoResponse>,
    ) -> Answer {
        match outcome {
            Ok(answer) => Ok(answer.into_response()),
            Err(error) => self.pass_on(acting, error.into(), None).await,
        }
    }

    /// Gives the answer of the node that `problem` names, or else `problem` itself.
    pub(crate) async fn pass_on(
        self,
        acting: &Acting,
        problem: Problem,
        body: Option<ByteStream>,
    ) -> Answer {
        let Some(node) = problem.node.filter(|_| !self.was_passed_on) else { return Err(problem) };
        let answer = async {
            let peer = self.peers.client(node, &acting.caller).await?;
            self.ask(peer, body).await
        };
        answer.await.map_err(|error| error.context(&problem.detail).into())
    }

    async fn ask(self, peer: Client, body: Option<ByteStream>) -> Result<Response> {
        let mut headers: HeaderMap = self.headers.into_iter().collect();
        headers.insert(PASSED_ON, HeaderValue::from_static("1"));
        let request = peer.request(
            self.method.clone(),
            self.uri.path_and_query().map_or("/", |path| path.as_str()),
        );
        let answer = match body {
            Some(body) => peer.send_body(request.headers(headers), body).await?,
            None => {
                headers.remove(header::CONTENT_LENGTH);
                let patience = PATIENCE[usize::from(self.method != Method::GET)];
                let silent = |_| error(ErrorKind::Unreachable, "that node does not answer");
                tokio::time::timeout(patience, peer.send(request.headers(headers)))
                    .await
                    .map_err(silent)??
            }
        };
        let (status, mut headers) = (answer.status(), answer.headers().clone());
        for own in [header::CONNECTION, header::TRANSFER_ENCODING, header::DATE] {
            headers.remove(own);
        }
        Ok((status, headers, Body::from_stream(answer.bytes_stream())).into_response())
    }
}
