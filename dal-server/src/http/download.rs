//! Handing out stored bytes so that no browser runs them.

use axum::http::{HeaderMap, HeaderValue, header};

use crate::wire::headers::{encoded, value};

/// The headers of a download that is saved under the last component of `name`.
pub(crate) fn attachment(name: &str, media_type: &'static str) -> HeaderMap {
    // Filesystems take no more, and proxies refuse long headers.
    let name = name.rsplit('/').next().unwrap_or_default();
    let name = name[name.ceil_char_boundary(name.len().saturating_sub(255))..]
        .replace(dal_core::text::is_hidden, "_");
    let plain = name.replace(|c: char| !c.is_ascii_alphanumeric() && !"-_.+ ".contains(c), "_");
    let disposition =
        format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{}", encoded(&name));
    let mut headers = HeaderMap::with_capacity(12);
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(media_type));
    headers.insert(header::CONTENT_DISPOSITION, value(disposition));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(
        header::CONTENT_SECURITY_POLICY,
        HeaderValue::from_static("sandbox; default-src 'none'"),
    );
    headers
}

/// Browsers and curl send UTF-8. Other clients send Latin-1, as HTTP once said.
pub(crate) fn text_of(bytes: &[u8]) -> String {
    String::from_utf8(bytes.into())
        .unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect())
}

/// The file's name in a request's `Content-Disposition`. Clients percent-encode the plain form too.
pub(crate) fn stated_name(headers: &HeaderMap) -> Option<dal_core::Name> {
    let header = text_of(headers.get(header::CONTENT_DISPOSITION)?.as_bytes());
    let after = |key: &str| {
        header.to_ascii_lowercase().find(key).map(|at| header[at + key.len()..].trim_start())
    };
    let unquoted = |text: &'_ str| text.split(';').next().unwrap_or_default().trim().to_owned();
    let name = match (after("filename*="), after("filename=")) {
        (Some(extended), _) => unquoted(extended.splitn(3, '\'').nth(2)?),
        (None, plain) if let Some(quoted) = plain?.strip_prefix('"') => {
            quoted.replace("\\\"", "%22").split('"').next()?.into()
        }
        (None, plain) => unquoted(plain?),
    };
    let mut bytes: Vec<_> = percent_encoding::percent_decode_str(&name).collect();
    if after("filename*=")
        .is_some_and(|extended| extended.to_ascii_lowercase().starts_with("iso-8859-1'"))
    {
        bytes = bytes.into_iter().map(char::from).collect::<String>().into();
    }
    dal_core::Name::from_bytes(bytes).ok().filter(|name| !name.as_str().is_empty())
}
