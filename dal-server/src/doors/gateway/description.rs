//! An object's metadata as S3's headers, and back.
//!
//! `x-amz-meta-k` is the key `k`. S3's own headers are kept under `s3:<header>`, which no header's
//! name can clash with.

use std::time::SystemTime;

use axum::http::{HeaderMap, HeaderName, HeaderValue, Uri};
use dal_core::{Metadata, Object};
use jiff::{SignedDuration, Timestamp};
use s3s::dto::{self, ETag};
use s3s::{S3ErrorCode, S3Result};

use super::checksums::{self, Sums};
use super::credentials::Query;
use super::errors::refusal;

const OWN: &str = "s3:";
const ETAG: &str = "s3:etag";
const CHECKSUM: &str = "s3:checksum-";

const HEADERS: [&str; 6] = [
    "content-type",
    "content-encoding",
    "content-disposition",
    "content-language",
    "cache-control",
    "expires",
];

/// Where rclone and others keep a file's modification time, in seconds.
const MTIME: &str = "mtime";

/// The most bytes and keys of metadata in a request or an answer. S3 takes 2 KiB, and clients a hundred headers.
const MAX_BYTES: usize = 16 << 10;
const MAX_KEYS: usize = 64;

/// What a request says of its object.
pub(super) fn stated(
    user: Option<dto::Metadata>,
    headers: &HeaderMap,
    uri: &Uri,
) -> S3Result<Metadata> {
    let mut meta: Metadata = user.into_iter().flatten().collect();
    // Some presigners move these into the URL.
    for (name, value) in Query::of(uri).0 {
        let name = name.to_lowercase();
        let key = name.strip_prefix("x-amz-meta-").filter(|key| is_header_name(key));
        meta.extend(key.map(|key| (key.into(), value)));
    }
    let keys = meta.len();
    for name in HEADERS {
        let values =
            headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        let mut value = values.collect::<Vec<_>>().join(",");
        if name == "content-encoding" {
            value = value
                .split(',')
                .map(str::trim)
                .filter(|own| *own != "aws-chunked")
                .collect::<Vec<_>>()
                .join(",");
        }
        meta.extend((!value.is_empty()).then(|| (format!("{OWN}{name}"), value)));
    }
    if keys > MAX_KEYS
        || meta.iter().map(|(key, value)| key.len() + value.len()).sum::<usize>() > MAX_BYTES
    {
        return Err(refusal(
            S3ErrorCode::MetadataTooLarge,
            "metadata has at most 16 KiB and 64 keys here",
        ));
    }
    Ok(meta)
}

pub(super) fn modified_in(meta: &Metadata) -> Option<Timestamp> {
    let span: SignedDuration = format!("{}s", meta.get(MTIME)?).parse().ok()?;
    Timestamp::from_duration(span).ok()
}

/// Whether a key describes the bytes, so that it stays when all else is replaced.
pub(super) fn is_of_content(key: &str) -> bool {
    key == ETAG || key.starts_with(CHECKSUM)
}

/// `sums` are those that the sender will want to be told of.
pub(super) fn add_content(
    meta: &mut Metadata,
    etag: String,
    sums: impl IntoIterator<Item = (String, String)>,
) {
    meta.insert(ETAG.into(), etag);
    meta.extend(sums.into_iter().map(|(algorithm, sum)| (format!("{CHECKSUM}{algorithm}"), sum)));
}

/// In hex.
pub(super) fn md5_in(sums: &Sums) -> String {
    const_hex::encode(checksums::bytes_of(sums.get(checksums::MD5).map_or("", String::as_str)))
}

/// An object that came through another door has no MD5. Its ETag has the form of a multipart
/// upload's, which no client takes for one.
pub(super) fn etag_text(object: &Object) -> String {
    let is_sound = |own: &&String| own.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    let stated = object.meta.get(ETAG).filter(is_sound).cloned();
    stated.unwrap_or_else(|| format!("{}-1", const_hex::encode(&object.sha256.as_bytes()[..16])))
}

pub(super) fn etag(object: &Object) -> Option<ETag> {
    Some(ETag::Strong(etag_text(object)))
}

/// In how many parts it was uploaded, if it was in parts.
pub(super) fn parts_of(object: &Object) -> Option<u32> {
    object.meta.get(ETAG)?.split_once('-')?.1.parse().ok()
}

pub(super) fn time(time: Timestamp) -> Option<dto::Timestamp> {
    Some(SystemTime::try_from(time.max(Timestamp::UNIX_EPOCH)).ok()?.into())
}

pub(super) fn sums_of(object: &Object) -> Sums {
    let sum =
        |(key, sum): (&String, &String)| Some((key.strip_prefix(CHECKSUM)?.into(), sum.clone()));
    object.meta.iter().filter_map(sum).collect()
}

/// One that is no header is left out.
pub(super) fn set(headers: &mut HeaderMap, name: &str, value: &str) {
    if let (Ok(name), Ok(value)) = (HeaderName::try_from(name), HeaderValue::try_from(value)) {
        headers.insert(name, value);
    }
}

pub(super) fn checksum_headers(sums: &Sums) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (algorithm, sum) in sums {
        set(&mut headers, &format!("{}{algorithm}", checksums::HEADER), sum);
    }
    headers
}

pub(super) fn checksum_type(sums: &Sums) -> Option<&'static str> {
    sums.values().next().map(|sum| if sum.contains('-') { "COMPOSITE" } else { "FULL_OBJECT" })
}

/// S3's own headers, with what `query` asks for in their place.
pub(super) fn headers_of(object: &Object, query: &Query) -> HeaderMap {
    let mut headers = HeaderMap::new();
    let identified = object.media_type().filter(|_| !object.meta.contains_key(ETAG));
    set(&mut headers, "content-type", "binary/octet-stream");
    identified.into_iter().for_each(|media_type| set(&mut headers, "content-type", media_type));
    for name in HEADERS {
        let kept = || object.meta.get(&format!("{OWN}{name}")).map(String::as_str);
        if let Some(value) = query.get(&format!("response-{name}")).or_else(kept) {
            set(&mut headers, name, value);
        }
    }
    headers
}

fn is_header_name(key: &str) -> bool {
    HeaderName::try_from(key).is_ok()
}

/// The metadata that headers can carry, and how many keys they cannot.
pub(super) fn user_metadata(object: &Object) -> (dto::Metadata, Option<i32>) {
    let (mut meta, mut bytes, mut missing) = (dto::Metadata::new(), 0, 0);
    for (key, value) in object.meta.iter().filter(|(key, _)| !key.starts_with(OWN)) {
        let fits = bytes + key.len() + value.len() <= MAX_BYTES && meta.len() < MAX_KEYS;
        if fits && is_header_name(key) && !meta.contains_key(&key.to_lowercase()) {
            bytes += key.len() + value.len();
            meta.insert(key.to_lowercase(), value.clone());
        } else {
            missing += 1;
        }
    }
    if let Some(time) = object.modified.filter(|time| time.as_second() >= 0) {
        meta.entry(MTIME.into()).or_insert(format!(
            "{}.{:09}",
            time.as_second(),
            time.subsec_nanosecond()
        ));
    }
    (meta, Some(missing).filter(|missing| *missing > 0))
}
