//! DAL's own headers, and the text in them.

use axum::http::{HeaderName, HeaderValue};
use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::{Digest, Metadata};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// Beside a running server's own secret: the caller, as JSON in base64.
pub(crate) const ACTING_AS: HeaderName = HeaderName::from_static("dal-acting-as");

pub(crate) const IDEMPOTENCY_KEY: &str = "idempotency-key";

/// An object's metadata, encoded as a query is.
pub(crate) const META: &str = "dal-meta";

/// A header and no parameter, since a server of release 1 refuses a parameter that it does not know.
pub(crate) const MODE: &str = "dal-mode";

pub(crate) const REPR_DIGEST: HeaderName = HeaderName::from_static("repr-digest");

/// One for each of the first few warnings, percent-encoded.
pub(crate) const WARNING: HeaderName = HeaderName::from_static("dal-warning");

/// All but the characters that never need an escape in a URL.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Text as one component of a URL.
pub(crate) fn encoded(text: &str) -> impl std::fmt::Display {
    utf8_percent_encode(text, RESERVED)
}

/// For text that is known to be printable ASCII.
pub(crate) fn value(text: String) -> HeaderValue {
    text.try_into().unwrap_or(HeaderValue::from_static(""))
}

/// The value of a [`REPR_DIGEST`].
pub(crate) fn stated_digest(sha256: Digest) -> String {
    format!("sha-256=:{}:", BASE64_STANDARD.encode(sha256.as_bytes()))
}

/// The value of a [`META`], if there is anything to state.
pub(crate) fn encoded_meta(meta: &Metadata) -> Option<String> {
    (!meta.is_empty())
        .then(|| form_urlencoded::Serializer::new(String::new()).extend_pairs(meta).finish())
}
