//! Telling what a service's failure means, in a few words that name what to correct.

use dal_core::{Clock, Error, ErrorKind, SystemClock};
use http::StatusCode;

use super::connection::Answer;

/// Both services refuse a request whose date is further off than this.
const MOST_SKEW: jiff::SignedDuration = jiff::SignedDuration::from_mins(15);

const WRONG_CLOCK: &str = "this machine's clock is wrong";
const LOCKED: &str = "a lock or an immutability policy protects the file";
const HELD: &str = "a legal hold protects the file";

/// What is said of a range that starts past the end.
pub(super) const PAST_THE_END: &str = "the range starts past the end";

/// The text of each `<name>` element. The services' own XML is flat, and its values need no unescaping.
pub(super) fn elements<'a>(xml: &'a str, name: &str) -> Vec<&'a str> {
    let (open, close) = (format!("<{name}>"), format!("</{name}>"));
    xml.split(&open).skip(1).filter_map(|rest| Some(rest.split_once(&close)?.0)).collect()
}

pub(super) fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    xml.split_once(&format!("<{name}>"))?.1.split_once(&format!("</{name}>")).map(|(text, _)| text)
}

/// For the few values that are sent back, which may name anyone's files.
pub(super) fn unescaped(text: &str) -> String {
    let entities =
        [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")];
    entities.iter().fold(text.into(), |text, (entity, plain)| text.replace(entity, plain))
}

/// The answer to a `HEAD` has no body, so only its date can show a wrong clock.
pub(super) fn of_answer(status: StatusCode, answer: &Answer) -> Error {
    let skew = answer.date("date").map(|date| SystemClock.now().duration_since(date).abs());
    if status == StatusCode::FORBIDDEN && answer.body.is_empty() && skew > Some(MOST_SKEW) {
        return Error::new(ErrorKind::Refused, format!("{WRONG_CLOCK} (403)"));
    }
    of_response(status, answer.header("x-ms-error-code"), &answer.body)
}

/// The causes that share a code with others, and show only in the service's own words.
fn in_so_many_words(body: &str) -> Option<&'static str> {
    let causes = [
        ("date header too", WRONG_CLOCK),
        ("date header is too", WRONG_CLOCK),
        ("specified time frame", "the SAS token has expired or is not valid yet"),
        ("signed expiry time", "the SAS token has expired"),
        ("protected by object lock", LOCKED),
        ("worm protected", LOCKED),
        ("missing object lock", "the bucket does not have Object Lock"),
        ("missing objectlockconfiguration", "the bucket does not have Object Lock"),
        ("kms:", "the key may not use the KMS key: it needs kms:GenerateDataKey and kms:Decrypt"),
        (
            "encryption scope",
            "the encryption scope is unknown, is disabled, or does not allow this",
        ),
    ];
    let body = body.to_ascii_lowercase();
    causes.into_iter().find(|(words, _)| body.contains(words)).map(|(_, cause)| cause)
}

/// A response's body is never passed on, since some repeat the request's credentials.
fn of_response(status: StatusCode, code: Option<&str>, body: &str) -> Error {
    let code = code.or(element(body, "Code")).unwrap_or_default();
    let code: String = code.chars().take_while(char::is_ascii_alphanumeric).take(60).collect();
    let (kind, meaning) = match (code.as_str(), status.as_u16()) {
        (_, 400..404 | 405..500) if let Some(cause) = in_so_many_words(body) => {
            (ErrorKind::Refused, cause)
        }
        ("BlobImmutableDueToPolicy" | "ObjectLocked", _) => (ErrorKind::Refused, LOCKED),
        ("BlobImmutableDueToLegalHold", _) => (ErrorKind::Refused, HELD),
        ("InvalidStorageClass", _) => {
            (ErrorKind::Refused, "the service has no such `storage_class`")
        }
        ("KMS", _) => (ErrorKind::Refused, "the KMS key of `encryption` is unknown or disabled"),
        ("ExpiredToken", _) => (ErrorKind::Refused, "the credentials have expired"),
        ("BadDigest" | "XAmzContentSHA256Mismatch", _) => {
            (ErrorKind::Other, "the bytes changed on their way")
        }
        ("GlacierExpeditedRetrievalNotAvailable", _) => (
            ErrorKind::Refused,
            "the service has no room for an expedited restore: set another `restore_speed`",
        ),
        ("NotImplemented" | "APINotImplemented", _) | (_, 501) => {
            (ErrorKind::Refused, "the service does not offer this call")
        }
        ("InvalidObjectState" | "BlobArchived" | "BlobBeingRehydrated", _) => {
            (ErrorKind::Offline, "it is archived")
        }
        ("RestoreAlreadyInProgress", _) => (ErrorKind::Offline, "it is being restored"),
        ("NoSuchBucket", _) => (ErrorKind::NotFound, "the bucket does not exist"),
        ("ContainerNotFound", _) => (ErrorKind::NotFound, "the container does not exist"),
        ("InvalidAccessKeyId", _) => {
            (ErrorKind::Refused, "the service does not know the access key")
        }
        ("SignatureDoesNotMatch" | "AuthenticationFailed", _) => {
            (ErrorKind::Refused, "the secret key is wrong, or the SAS token")
        }
        ("RequestTimeout", _) => (ErrorKind::Unreachable, "the upload stood still for too long"),
        ("RequestTimeTooSkewed", _) => (ErrorKind::Refused, WRONG_CLOCK),
        ("AuthorizationHeaderMalformed", _) | (_, 301) => {
            (ErrorKind::Refused, "the region or the endpoint is not the bucket's")
        }
        ("QuotaExceeded", _) | (_, 507) => (ErrorKind::Full, "there is no room left"),
        (_, 401 | 403) => {
            (ErrorKind::Refused, "access is denied: check the key and its permissions")
        }
        (_, 404) => (ErrorKind::NotFound, "it is not there"),
        (_, 405 | 409) => {
            (ErrorKind::Refused, "the service does not allow this for the file or the account")
        }
        (_, 412) => (ErrorKind::Conflict, "it was replaced while it was read"),
        (_, 416) => (ErrorKind::Invalid, PAST_THE_END),
        (_, 408 | 429 | 500..) => (ErrorKind::Unreachable, "the service is failing or busy"),
        _ => {
            (ErrorKind::Other, "the service refused the request: check the endpoint and the names")
        }
    };
    let message = format!("{meaning} ({})", format!("{} {code}", status.as_u16()).trim_end());
    if [LOCKED, HELD].contains(&meaning) {
        Error::locked(message, None)
    } else {
        Error::new(kind, message)
    }
}

/// A URL in a message may carry a SAS token.
fn without_signature(text: &str) -> String {
    let hide = |rest: &'_ str| rest.trim_start_matches(|c| !"& )".contains(c)).to_owned();
    let mut parts = text.split("sig=");
    let first = parts.next().map(String::from);
    first.into_iter().chain(parts.map(hide)).collect::<Vec<_>>().join("sig=")
}

pub(super) fn no_answer(error: &(dyn std::error::Error + 'static)) -> Error {
    let cause = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    let cause = without_signature(&cause.to_string());
    Error::new(ErrorKind::Unreachable, format!("no answer from its address: {cause}"))
}

/// `object_store` gives a response's status and body only as text.
pub(super) fn translate(error: object_store::Error) -> Error {
    let text = error.to_string();
    let status = text.split_once("status code: ").and_then(|(_, rest)| rest.get(..3)?.parse().ok());
    let mut causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    match (status, &error) {
        (Some(status), _) => of_response(status, None, &text),
        (_, object_store::Error::NotFound { .. }) => {
            of_response(StatusCode::NOT_FOUND, None, &text)
        }
        _ if text.contains("redirect") => of_response(StatusCode::MOVED_PERMANENTLY, None, ""),
        _ if text.contains("<Code>") => of_response(StatusCode::INTERNAL_SERVER_ERROR, None, &text),
        _ if causes.any(|cause| cause.is::<object_store::client::HttpError>()) => no_answer(&error),
        _ => Error::new(ErrorKind::Other, without_signature(&text)),
    }
}
