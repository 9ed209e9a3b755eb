//! Listing keys, in both of S3's forms, and listing versions.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use dal_core::{Removed, Version};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use s3s::dto::*;
use s3s::{S3ErrorCode as Code, S3Request, S3Response, S3Result};

use super::buckets::owner;
use super::description::{etag, time};
use super::errors::refusal;
use super::visit::Visit;
use super::walk::{Entry, Scope, Walk};

const MAX_ENTRIES: usize = 1000;

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.').remove(b'~');

pub(super) fn limit_of(stated: Option<i32>) -> S3Result<usize> {
    let stated = usize::try_from(stated.unwrap_or(i32::MAX));
    Ok(stated
        .map_err(|_| refusal(Code::InvalidArgument, "a listing's limit cannot be negative"))?
        .min(MAX_ENTRIES))
}

/// How an answer spells keys.
#[derive(Clone, Copy)]
pub(super) struct Spelling(bool);

impl Spelling {
    pub(super) fn of(asked: &Option<EncodingType>) -> S3Result<Self> {
        match asked.as_ref().map(EncodingType::as_str) {
            None | Some(EncodingType::URL) => Ok(Self(asked.is_some())),
            Some(_) => Err(refusal(Code::InvalidArgument, "the only encoding type is url")),
        }
    }

    pub(super) fn spell(self, key: &str) -> String {
        if self.0 { utf8_percent_encode(key, ESCAPED).to_string() } else { key.into() }
    }

    pub(super) fn any(self, key: &Option<String>) -> Option<String> {
        key.as_deref().map(|key| self.spell(key))
    }

    pub(super) fn prefix(self, prefix: &str) -> CommonPrefix {
        CommonPrefix { prefix: Some(self.spell(prefix)) }
    }
}

pub(super) fn scope(
    prefix: &Option<String>,
    delimiter: &Option<String>,
    after: Option<String>,
) -> Scope {
    Scope { prefix: prefix.clone().unwrap_or_default(), delimiter: delimiter.clone(), after }
}

#[derive(Default)]
struct Page {
    contents: Vec<Object>,
    prefixes: Vec<CommonPrefix>,
    /// The last entry, if more follow.
    next: Option<String>,
}

async fn page(
    visit: &Visit,
    scope: Scope,
    limit: usize,
    spelling: Spelling,
    owner: Option<Owner>,
) -> S3Result<Page> {
    visit.require_current_bucket().await?;
    let (mut walk, mut page, mut last) =
        (Walk::new(visit, scope, Removed::Hidden, limit)?, Page::default(), None);
    while let Some(entry) = walk.next().await? {
        if page.contents.len() + page.prefixes.len() == limit {
            return Ok(Page { next: last, ..page });
        }
        last = Some(entry.text().to_owned());
        match entry {
            Entry::Prefix(prefix) => page.prefixes.push(spelling.prefix(&prefix)),
            Entry::Key(key, object) => page.contents.push(Object {
                key: Some(spelling.spell(&key)),
                e_tag: etag(&object),
                last_modified: time(object.stored),
                size: Some(object.size.cast_signed()),
                storage_class: Some(ObjectStorageClass::from_static(ObjectStorageClass::STANDARD)),
                owner: owner.clone(),
                ..Default::default()
            }),
        }
    }
    Ok(page)
}

pub(super) async fn first_form(
    visit: Visit,
    request: S3Request<ListObjectsInput>,
) -> S3Result<S3Response<ListObjectsOutput>> {
    let ListObjectsInput { bucket, delimiter, encoding_type, marker, max_keys, prefix, .. } =
        request.input;
    let (spelling, limit) = (Spelling::of(&encoding_type)?, limit_of(max_keys)?);
    let page =
        page(&visit, scope(&prefix, &delimiter, marker.clone()), limit, spelling, owner()).await?;
    Ok(S3Response::new(ListObjectsOutput {
        name: Some(bucket),
        // S3 leaves this one as it is, and so do its clients.
        prefix: Some(prefix.unwrap_or_default()),
        marker: Some(spelling.any(&marker).unwrap_or_default()),
        delimiter: spelling.any(&delimiter),
        max_keys: Some(limit as i32),
        is_truncated: Some(page.next.is_some()),
        next_marker: spelling.any(&page.next),
        contents: Some(page.contents),
        common_prefixes: Some(page.prefixes),
        encoding_type,
        ..Default::default()
    }))
}

pub(super) async fn second_form(
    visit: Visit,
    request: S3Request<ListObjectsV2Input>,
) -> S3Result<S3Response<ListObjectsV2Output>> {
    let input = request.input;
    let (spelling, limit) = (Spelling::of(&input.encoding_type)?, limit_of(input.max_keys)?);
    let decode = |token: &String| {
        let key = BASE64_URL_SAFE_NO_PAD
            .decode(token)
            .ok()
            .and_then(|bytes| String::from_utf8(bytes).ok());
        key.ok_or_else(|| {
            refusal(Code::InvalidArgument, "the continuation token is not one of a listing")
        })
    };
    let after =
        input.continuation_token.as_ref().map(decode).transpose()?.or(input.start_after.clone());
    let owner = owner().filter(|_| input.fetch_owner == Some(true));
    let page =
        page(&visit, scope(&input.prefix, &input.delimiter, after), limit, spelling, owner).await?;
    Ok(S3Response::new(ListObjectsV2Output {
        name: Some(input.bucket),
        prefix: Some(spelling.any(&input.prefix).unwrap_or_default()),
        start_after: spelling.any(&input.start_after),
        delimiter: spelling.any(&input.delimiter),
        max_keys: Some(limit as i32),
        key_count: Some((page.contents.len() + page.prefixes.len()) as i32),
        is_truncated: Some(page.next.is_some()),
        continuation_token: input.continuation_token,
        next_continuation_token: page.next.map(|key| BASE64_URL_SAFE_NO_PAD.encode(key)),
        contents: Some(page.contents),
        common_prefixes: Some(page.prefixes),
        encoding_type: input.encoding_type,
        ..Default::default()
    }))
}

/// One line of a listing of versions.
enum Line {
    Version(Box<ObjectVersion>),
    Marker(DeleteMarkerEntry),
    Prefix(CommonPrefix),
}

/// A key's history, newest first, each line with its id. A marker stands above the newest object that it hides.
fn history(key: String, versions: &[Version]) -> Vec<(Option<String>, Line)> {
    let current = Version::current(versions).map(|object| object.id);
    let (mut lines, mut seen) = (Vec::new(), std::collections::HashSet::new());
    for Version { object, removal, .. } in versions.iter().rev() {
        if let Some(removal) = removal.filter(|removal| seen.insert(removal.id)) {
            let marker = DeleteMarkerEntry {
                key: Some(key.clone()),
                version_id: Some(removal.id.to_string()),
                is_latest: Some(current.is_none() && lines.is_empty()),
                last_modified: time(removal.time),
                owner: owner(),
            };
            lines.push((marker.version_id.clone(), Line::Marker(marker)));
        }
        let version = ObjectVersion {
            key: Some(key.clone()),
            version_id: Some(object.id.to_string()),
            is_latest: Some(current == Some(object.id)),
            e_tag: etag(object),
            last_modified: time(object.stored),
            size: Some(object.size.cast_signed()),
            storage_class: Some(ObjectVersionStorageClass::from_static(
                ObjectVersionStorageClass::STANDARD,
            )),
            owner: owner(),
            ..Default::default()
        };
        lines.push((version.version_id.clone(), Line::Version(Box::new(version))));
    }
    lines
}

pub(super) async fn versions(
    visit: Visit,
    request: S3Request<ListObjectVersionsInput>,
) -> S3Result<S3Response<ListObjectVersionsOutput>> {
    visit.require_current_bucket().await?;
    let input = request.input;
    let (spelling, limit) = (Spelling::of(&input.encoding_type)?, limit_of(input.max_keys)?);
    let scope = scope(&input.prefix, &input.delimiter, input.key_marker.clone());
    let of_key = async |key: &str| {
        let lines = history(spelling.spell(key), &visit.versions(&visit.name_of(key)?).await?);
        Ok::<_, s3s::S3Error>(
            lines.into_iter().map(|(id, line)| (key.to_owned(), id, line)).collect::<Vec<_>>(),
        )
    };
    let mut lines = Vec::new();
    if let Some((key, id)) = input.key_marker.as_ref().zip(input.version_id_marker.as_ref())
        && key.starts_with(&scope.prefix)
        && scope.fold(key).is_none()
        && !id.is_empty()
    {
        lines = of_key(key).await?;
        // A marker that is gone since must not hide the rest of its key.
        lines.drain(
            ..lines.iter().position(|(_, own, _)| own.as_ref() == Some(id)).map_or(0, |at| at + 1),
        );
    }
    let mut walk = Walk::new(&visit, scope, Removed::Included, limit)?;
    while lines.len() <= limit
        && let Some(entry) = walk.next().await?
    {
        match entry {
            Entry::Prefix(prefix) => {
                lines.push((prefix.clone(), None, Line::Prefix(spelling.prefix(&prefix))))
            }
            Entry::Key(key, _) => lines.extend(of_key(&key).await?),
        }
    }
    let last = lines.get(limit).and(lines.get(limit.wrapping_sub(1)));
    let mut output = ListObjectVersionsOutput {
        name: Some(input.bucket),
        prefix: Some(spelling.any(&input.prefix).unwrap_or_default()),
        delimiter: spelling.any(&input.delimiter),
        key_marker: Some(spelling.any(&input.key_marker).unwrap_or_default()),
        version_id_marker: Some(input.version_id_marker.unwrap_or_default()),
        max_keys: Some(limit as i32),
        is_truncated: Some(last.is_some()),
        next_key_marker: last.map(|(key, ..)| spelling.spell(key)),
        next_version_id_marker: last.and_then(|(_, id, _)| id.clone()),
        encoding_type: input.encoding_type,
        ..Default::default()
    };
    for (.., line) in lines.into_iter().take(limit) {
        match line {
            Line::Version(version) => output.versions.get_or_insert_default().push(*version),
            Line::Marker(marker) => output.delete_markers.get_or_insert_default().push(marker),
            Line::Prefix(prefix) => output.common_prefixes.get_or_insert_default().push(prefix),
        }
    }
    Ok(S3Response::new(output))
}
