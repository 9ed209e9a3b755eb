//! Beginning, listing and aborting multipart uploads.

use s3s::dto::*;
use s3s::{S3Error, S3ErrorCode as Code, S3Request, S3Response, S3Result};

use super::buckets::owner;
use super::checksums;
use super::description::{self, time};
use super::errors::{InS3, refusal};
use super::listing::{Spelling, limit_of, scope};
use super::visit::{Visit, to_its_end};
use crate::multipart::Upload;

pub(super) fn no_such_upload() -> S3Error {
    refusal(
        Code::NoSuchUpload,
        "the key has no such upload: it was completed or aborted, or has expired",
    )
}

pub(super) async fn find(visit: &Visit, key: &str, id: &str) -> S3Result<Upload> {
    let found = match id.parse() {
        Ok(id) => visit.gateway.multipart.find(&visit.bucket, id).await.s3()?,
        Err(_) => None,
    };
    match found.filter(|upload| upload.key == key) {
        Some(upload) => Ok(upload),
        None => visit.require_bucket().await.and(Err(no_such_upload())),
    }
}

pub(super) fn checksum_of(upload: &Upload) -> (Option<ChecksumAlgorithm>, Option<ChecksumType>) {
    let in_words = |(algorithm, is_composite): &(String, bool)| {
        let kind = if *is_composite { ChecksumType::COMPOSITE } else { ChecksumType::FULL_OBJECT };
        (algorithm.to_uppercase().into(), ChecksumType::from_static(kind))
    };
    upload.checksum.as_ref().map(in_words).unzip()
}

pub(super) fn standard() -> Option<StorageClass> {
    Some(StorageClass::from_static(StorageClass::STANDARD))
}

pub(super) async fn create(
    visit: Visit,
    request: S3Request<CreateMultipartUploadInput>,
) -> S3Result<S3Response<CreateMultipartUploadOutput>> {
    let S3Request { input, headers, uri, .. } = request;
    visit.require_bucket().await?;
    visit.writable(&input.key).await?;
    let is_whole =
        input.checksum_type.is_some_and(|kind| kind.as_str() == ChecksumType::FULL_OBJECT);
    let with_kind = |algorithm: String| {
        let is_composite = !is_whole && algorithm != "crc64nvme";
        (algorithm, is_composite)
    };
    let upload = Upload {
        id: visit.store().new_id(),
        bucket: input.bucket,
        key: input.key,
        began: visit.store().now(),
        meta: description::stated(input.metadata, &headers, &uri)?,
        checksum: checksums::asked_for(&headers)?.map(with_kind),
    };
    visit.gateway.multipart.begin(&upload).await.s3()?;
    let (checksum_algorithm, checksum_type) = checksum_of(&upload);
    Ok(S3Response::new(CreateMultipartUploadOutput {
        upload_id: Some(upload.id.to_string()),
        bucket: Some(upload.bucket),
        key: Some(upload.key),
        checksum_algorithm,
        checksum_type,
        ..Default::default()
    }))
}

pub(super) async fn abort(
    visit: Visit,
    request: S3Request<AbortMultipartUploadInput>,
) -> S3Result<S3Response<AbortMultipartUploadOutput>> {
    to_its_end(async move {
        let (input, multipart) = (request.input, &visit.gateway.multipart);
        let _alone =
            multipart.alone_with(find(&visit, &input.key, &input.upload_id).await?.id).await;
        multipart.end(&find(&visit, &input.key, &input.upload_id).await?, None).await.s3()?;
        Ok(S3Response::new(AbortMultipartUploadOutput::default()))
    })
    .await
}

pub(super) async fn list(
    visit: Visit,
    request: S3Request<ListMultipartUploadsInput>,
) -> S3Result<S3Response<ListMultipartUploadsOutput>> {
    visit.require_bucket().await?;
    let input = request.input;
    let (spelling, limit) = (Spelling::of(&input.encoding_type)?, limit_of(input.max_uploads)?);
    let scope = scope(&input.prefix, &input.delimiter, input.key_marker.clone());
    let mut all = visit.gateway.multipart.uploads_in(&visit.bucket).await.s3()?;
    all.retain(|upload| upload.key.starts_with(&scope.prefix));
    // A common prefix has no id.
    let mut lines: Vec<_> = all
        .iter()
        .map(|upload| match scope.fold(&upload.key) {
            Some(prefix) => (prefix, None, upload),
            None => (upload.key.as_str(), Some(upload.id.to_string()), upload),
        })
        .collect();
    lines.sort_by_key(|(key, id, _)| (*key, id.clone()));
    lines.dedup_by_key(|(key, id, _)| (*key, id.clone()));
    let id_marker = input.upload_id_marker.clone().filter(|id| !id.is_empty());
    lines.retain(|(key, id, _)| match scope.after.as_deref() {
        Some(marker) if marker == *key => id_marker.is_some() && *id > id_marker,
        marker => Some(*key) > marker,
    });
    let last = lines.get(limit).and(lines.get(limit.wrapping_sub(1)));
    let mut output = ListMultipartUploadsOutput {
        bucket: Some(input.bucket),
        prefix: spelling.any(&input.prefix),
        delimiter: spelling.any(&input.delimiter),
        key_marker: Some(spelling.any(&input.key_marker).unwrap_or_default()),
        upload_id_marker: Some(input.upload_id_marker.unwrap_or_default()),
        max_uploads: Some(limit as i32),
        is_truncated: Some(last.is_some()),
        next_key_marker: last.map(|(key, ..)| spelling.spell(key)),
        next_upload_id_marker: last.and_then(|(_, id, _)| id.clone()),
        encoding_type: input.encoding_type,
        ..Default::default()
    };
    for (key, upload_id, upload) in lines.into_iter().take(limit) {
        let (checksum_algorithm, checksum_type) = checksum_of(upload);
        match upload_id {
            None => output.common_prefixes.get_or_insert_default().push(spelling.prefix(key)),
            Some(_) => output.uploads.get_or_insert_default().push(MultipartUpload {
                key: Some(spelling.spell(key)),
                upload_id,
                initiated: time(upload.began),
                owner: owner(),
                initiator: None,
                storage_class: standard(),
                checksum_algorithm,
                checksum_type,
            }),
        }
    }
    Ok(S3Response::new(output))
}
