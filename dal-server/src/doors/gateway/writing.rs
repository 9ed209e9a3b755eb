//! Putting and copying objects.

use axum::http::HeaderMap;
use dal_core::backend::ByteStream;
use dal_core::{Amendment, Metadata, Object, PutOptions, Version};
use s3s::dto::{
    CopyObjectInput, CopyObjectOutput, CopyObjectResult, CopySource, MetadataDirective,
    PutObjectInput, PutObjectOutput,
};
use s3s::{S3ErrorCode as Code, S3Request, S3Response, S3Result};

use super::checksums::{self, Checks, MD5, Sums};
use super::conditions::{self, Condition};
use super::description::{self, etag, time};
use super::errors::{InS3, not_offered, refusal};
use super::reading;
use super::visit::{Visit, bytes_of, to_its_end};

/// Gives an output the checksums that it has fields for.
macro_rules! with_sums {
    ($output:expr, $sums:expr) => {{
        let (mut output, sums) = ($output, $sums);
        let sum = |algorithm: &str| sums.get(algorithm).cloned();
        output.checksum_crc32 = sum("crc32");
        output.checksum_crc32c = sum("crc32c");
        output.checksum_crc64nvme = sum("crc64nvme");
        output.checksum_sha1 = sum("sha1");
        output.checksum_sha256 = sum("sha256");
        output
    }};
}
pub(super) use with_sums;

/// An object on its way in.
pub(super) struct Write {
    pub(super) options: PutOptions,
    pub(super) checks: Checks,
    pub(super) condition: Option<Condition>,
    /// If it is not the MD5 of the bytes.
    pub(super) etag: Option<String>,
    /// Those that are known before the bytes are.
    pub(super) sums: Sums,
}

impl Write {
    pub(super) async fn new(
        visit: &Visit,
        key: &str,
        meta: Metadata,
        headers: &HeaderMap,
    ) -> S3Result<Self> {
        visit.require_bucket().await?;
        let mut options = PutOptions::new(visit.writable(key).await?);
        options.modified = description::modified_in(&meta);
        options.meta = meta;
        let condition = Condition::stated_in(headers)?;
        if let Some(condition) = &condition {
            condition.require(Version::current(&visit.versions(&options.name).await?))?;
        }
        Ok(Self { options, checks: Checks::default(), condition, etag: None, sums: Sums::new() })
    }

    pub(super) async fn store(self, visit: &Visit, body: ByteStream) -> S3Result<Object> {
        let Self { options, mut checks, condition, etag, sums } = self;
        let slot = visit.slot()?;
        if etag.is_none() {
            checks.compute(MD5)?;
        }
        checks.size = options.size;
        let named = checks.named.clone();
        let (body, received) = checks.on(body);
        let ended = received.clone();
        let describe = move |meta: &mut Metadata| {
            let found = ended.sums();
            let etag = etag.unwrap_or_else(|| description::md5_in(&found));
            let found = found.into_iter().filter(|(algorithm, _)| named.contains(algorithm));
            description::add_content(meta, etag, found.chain(sums));
        };
        let Some(condition) = condition else {
            return visit
                .store()
                .put_version(body, options, describe)
                .await
                .map_err(|error| received.explain(error));
        };
        let store = visit.store().clone();
        to_its_end(async move {
            let _slot = slot;
            let stored = store
                .put_version_if(body, options, describe, |current| condition.holds(current))
                .await;
            stored.map_err(|error| {
                Condition::explain(&error).unwrap_or_else(|| received.explain(error))
            })
        })
        .await
    }
}

/// The length that a request states for its bytes, without any framing.
pub(super) fn stated_size(headers: &HeaderMap) -> Option<u64> {
    let stated = headers.get("x-amz-decoded-content-length").or(headers.get("content-length"))?;
    stated.to_str().ok()?.parse().ok()
}

pub(super) async fn put(
    visit: Visit,
    request: S3Request<PutObjectInput>,
) -> S3Result<S3Response<PutObjectOutput>> {
    let S3Request { input, headers, uri, trailing_headers, .. } = request;
    let meta = description::stated(input.metadata, &headers, &uri)?;
    let mut write = Write::new(&visit, &input.key, meta, &headers).await?;
    write.options.size = stated_size(&headers);
    write.checks = Checks::stated_in(&headers, trailing_headers)?;
    let object = write.store(&visit, bytes_of(input.body)).await?;
    let output = PutObjectOutput {
        e_tag: etag(&object),
        version_id: Some(object.id.to_string()),
        ..Default::default()
    };
    Ok(S3Response::with_headers(
        output,
        description::checksum_headers(&description::sums_of(&object)),
    ))
}

/// The object that a copy is from, with the visit that can read it.
pub(super) async fn source_of(
    visit: &Visit,
    source: &CopySource,
    headers: &HeaderMap,
) -> S3Result<(Visit, Object)> {
    let CopySource::Bucket { bucket, key, version_id } = source else {
        return Err(not_offered("access points"));
    };
    let visit = visit.clone().at(bucket)?;
    let object = reading::find(&visit, key, version_id.as_deref()).await?;
    match conditions::is_news(headers, "x-amz-copy-source-", &object)? {
        true => Ok((visit, object)),
        false => Err(conditions::failed()),
    }
}

pub(super) async fn copy(
    visit: Visit,
    request: S3Request<CopyObjectInput>,
) -> S3Result<S3Response<CopyObjectOutput>> {
    let S3Request { input, headers, uri, .. } = request;
    let (from, source) = source_of(&visit, &input.copy_source, &headers).await?;
    let replaces = match input.metadata_directive.as_ref().map(MetadataDirective::as_str) {
        None | Some(MetadataDirective::COPY) => false,
        Some(MetadataDirective::REPLACE) => true,
        Some(_) => {
            return Err(refusal(
                Code::InvalidArgument,
                "the metadata directive is COPY or REPLACE",
            ));
        }
    };
    let mut meta = if replaces {
        description::stated(input.metadata, &headers, &uri)?
    } else {
        source.meta.clone()
    };
    meta.retain(|key, _| !description::is_of_content(key));
    let mut write = Write::new(&visit, &input.key, meta, &headers).await?;
    let asked = checksums::asked_for(&headers)?;
    let had = description::sums_of(&source);
    let is_onto_itself = source.name == write.options.name
        && Version::current(&visit.versions(&source.name).await?)
            .is_some_and(|own| own.id == source.id);
    let has_all = asked.as_ref().is_none_or(|algorithm| had.contains_key(algorithm));
    let is_by_version = matches!(input.copy_source, CopySource::Bucket { version_id: Some(_), .. });
    if is_onto_itself && has_all && !replaces && !is_by_version && input.storage_class.is_none() {
        return Err(refusal(
            Code::InvalidRequest,
            "a copy onto itself must change something, such as the metadata",
        ));
    }
    let object = if is_onto_itself && has_all && write.condition.is_none() {
        amend(&visit, &source, write.options).await?
    } else {
        asked
            .or(had.into_keys().next())
            .map_or(Ok(()), |algorithm| write.checks.name(&algorithm))?;
        (write.options.size, write.options.sha256) = (Some(source.size), Some(source.sha256));
        if !replaces {
            (write.options.modified, write.options.mode) = (source.modified, source.mode);
        }
        write.store(&visit, from.read(&source, 0..source.size).await?).await?
    };
    let result = CopyObjectResult {
        e_tag: etag(&object),
        last_modified: time(object.stored),
        ..Default::default()
    };
    Ok(S3Response::new(CopyObjectOutput {
        copy_object_result: Some(with_sums!(result, description::sums_of(&object))),
        copy_source_version_id: Some(source.id.to_string()),
        version_id: Some(object.id.to_string()),
        ..Default::default()
    }))
}

/// Clients copy an object onto itself to change its metadata. Its bytes would be kept twice, for ever.
async fn amend(visit: &Visit, object: &Object, mut wanted: PutOptions) -> S3Result<Object> {
    // Headers have no case, so a key keeps the spelling that it has.
    let as_spelled = |(key, value): (String, String)| {
        let own = object.meta.keys().find(|own| own.to_lowercase() == key);
        (own.cloned().unwrap_or(key), value)
    };
    wanted.meta = wanted.meta.into_iter().map(as_spelled).collect();
    let (shown, _) = description::user_metadata(object);
    // What no header can carry, the client has never seen.
    let is_dropped = |key: &&String| {
        let was_shown = key.starts_with("s3:") || shown.contains_key(&key.to_lowercase());
        was_shown && !description::is_of_content(key) && !wanted.meta.contains_key(*key)
    };
    let mut amendment = Amendment::default();
    amendment.unset = object.meta.keys().filter(is_dropped).cloned().collect();
    (amendment.set, amendment.modified) = (wanted.meta, wanted.modified);
    Ok(visit.store().amend(object.id, amendment).await.s3()?.object)
}
