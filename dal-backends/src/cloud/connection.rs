//! How a service is reached: its address, timeouts and retries, and requests of our own.

use std::{sync::OnceLock, time::Duration};

use backon::{ExponentialBuilder, Retryable};
use dal_core::backend::async_trait;
use dal_core::{Error, ErrorKind, Result};
use http::HeaderMap;
use jiff::Timestamp;
use object_store::client::{HttpClient, HttpConnector, HttpRequest, ReqwestConnector};
use object_store::retry::{RetryContext, RetryFailure, RetryPolicy};
use object_store::{BackoffConfig, ClientOptions, RetryConfig};
use url::Url;

use super::failure;
use crate::config::Period;

/// How often a request is repeated, and how often a download is resumed without progress.
pub(super) const RETRIES: usize = 6;

/// A part's timeout covers its whole upload, so it is this many times the configured one.
const UPLOAD_FACTOR: u32 = 16;

pub(super) struct Connection {
    allow_http: bool,
    timeout: Duration,
    client: OnceLock<Result<HttpClient>>,
}

/// A response with a status of 2xx.
pub(super) struct Answer {
    headers: HeaderMap,
    pub(super) body: String,
}

impl Answer {
    pub(super) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(super) fn date(&self, name: &str) -> Option<Timestamp> {
        http_date(self.header(name)?)
    }
}

pub(super) fn http_date(text: &str) -> Option<Timestamp> {
    jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()
}

/// Sends a part once or twice more with a new signature. `object_store`'s own retries keep the first,
/// which S3 refuses after 15 minutes, and they pass over the 400 that S3 gives for a stalled body.
#[derive(Debug)]
pub(super) struct SignAgain;

#[async_trait]
impl RetryPolicy for SignAgain {
    async fn retry(&self, context: RetryContext) -> bool {
        let is_late = matches!(context.failure, RetryFailure::Status(status) if [400, 403].contains(&status.as_u16()));
        is_late && context.attempt <= 2
    }
}

/// Refuses what could not stand in a URL's path or a header as it is. The value is not shown.
pub(super) fn require_plain(key: &str, value: &str, also: &str) -> Result<()> {
    match !value.is_empty() && value.chars().all(|c| c.is_ascii_alphanumeric() || also.contains(c))
    {
        true => Ok(()),
        false => {
            Err(Error::invalid(format!("`{key}` must be made of letters, digits and {also:?}")))
        }
    }
}

/// Empty, or starting with a question mark.
pub(super) fn query_of(pairs: &[(&str, &str)]) -> String {
    let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    if query.is_empty() { query } else { format!("?{query}") }
}

/// For settings, whose `Debug` shows no secret.
pub(super) fn fingerprint(settings: &impl std::fmt::Debug) -> u64 {
    twox_hash::XxHash3_64::oneshot(format!("{settings:?}").as_bytes())
}

pub(super) fn backoff() -> ExponentialBuilder {
    ExponentialBuilder::new().with_min_delay(Duration::from_millis(100)).with_max_times(RETRIES)
}

impl Connection {
    pub(super) fn new(allow_http: bool, timeout: Option<Period>) -> Self {
        Self {
            allow_http,
            timeout: timeout.map_or(Duration::from_secs(60), |period| period.0),
            client: OnceLock::new(),
        }
    }

    /// Checks a configured endpoint.
    pub(super) fn endpoint(&self, text: &str) -> Result<Url> {
        match Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https")) {
            None => {
                Err(Error::invalid("`endpoint` must be a URL that starts with https:// or http://"))
            }
            Some(url)
                if url.password().is_some()
                    || !url.username().is_empty()
                    || url.query().is_some() =>
            {
                Err(Error::invalid("`endpoint` cannot hold credentials or a query"))
            }
            Some(url) if url.scheme() == "http" && !self.allow_http => Err(Error::invalid(
                "`endpoint` is not encrypted: use https://, or set allow_http = true",
            )),
            Some(url) if url.as_str().parse::<http::Uri>().is_err() => {
                Err(Error::invalid("`endpoint` is no valid address"))
            }
            Some(url) => Ok(url),
        }
    }

    /// A transfer may take any time, as long as it does not stand still.
    pub(super) fn options(&self, for_parts: bool) -> ClientOptions {
        let timeout = self.timeout.saturating_mul(if for_parts { UPLOAD_FACTOR } else { 1 });
        ClientOptions::new()
            .with_allow_http(self.allow_http)
            .with_timeout_disabled()
            .with_read_timeout(timeout)
    }

    /// Counts attempts and not time, so that a slow part that fails late is still tried again.
    pub(super) fn retry(&self) -> RetryConfig {
        let backoff = BackoffConfig {
            init_backoff: Duration::from_millis(150),
            max_backoff: Duration::from_secs(5),
            base: 2.5,
        };
        RetryConfig { backoff, max_retries: RETRIES, retry_timeout: Duration::from_hours(24 * 7) }
    }

    /// Sends a request that is safe to repeat, signed anew for each attempt.
    pub(super) async fn send<F>(&self, signed: impl Fn() -> F) -> Result<Answer>
    where
        F: Future<Output = Result<HttpRequest>>,
    {
        let connect = || {
            ReqwestConnector::default().connect(&self.options(false)).map_err(failure::translate)
        };
        let client = self.client.get_or_init(connect).clone()?;
        let attempt = || async {
            let response = client
                .execute(signed().await?)
                .await
                .map_err(|error| failure::no_answer(&error))?;
            let (head, body) = response.into_parts();
            let body = body.bytes().await.map_err(|error| failure::no_answer(&error))?;
            let answer =
                Answer { headers: head.headers, body: String::from_utf8_lossy(&body).into() };
            match head.status.is_success() {
                true => Ok(answer),
                false => Err(failure::of_answer(head.status, &answer)),
            }
        };
        attempt.retry(backoff()).when(|error| error.is(ErrorKind::Unreachable)).await
    }
}

pub(super) fn request(
    method: &str,
    url: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Result<HttpRequest> {
    let builder = http::Request::builder().method(method).uri(url);
    let builder =
        headers.iter().fold(builder, |builder, &(name, value)| builder.header(name, value));
    builder.body(body.to_owned().into()).map_err(Error::invalid)
}
