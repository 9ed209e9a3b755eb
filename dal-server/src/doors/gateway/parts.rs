//! The parts of a multipart upload.

use std::ops::Range;

use dal_core::backend::ByteStream;
use s3s::dto::{self, *};
use s3s::{S3ErrorCode as Code, S3Request, S3Response, S3Result};

use super::buckets::owner;
use super::checksums::{Checks, MD5};
use super::description::{checksum_headers, md5_in, time};
use super::errors::{InS3, refusal};
use super::listing::limit_of;
use super::uploads::{checksum_of, find, no_such_upload, standard};
use super::visit::{Visit, bytes_of, to_its_end};
use super::writing::{source_of, stated_size, with_sums};
use crate::multipart::{Part, Upload};

const MAX_PARTS: i32 = 10_000;

fn etag(part: &Part) -> Option<ETag> {
    Some(ETag::Strong(md5_in(&part.checksums)))
}

async fn keep(
    visit: Visit,
    upload: Upload,
    number: i32,
    mut checks: Checks,
    body: ByteStream,
) -> S3Result<Part> {
    if !(1..=MAX_PARTS).contains(&number) {
        return Err(refusal(Code::InvalidArgument, "a part's number is from 1 to 10,000"));
    }
    checks.compute(MD5)?;
    upload.checksum.iter().try_for_each(|(algorithm, _)| checks.compute(algorithm))?;
    let slot = visit.slot()?;
    let (body, received) = checks.on(body);
    to_its_end(async move {
        let _slot = slot;
        let piece = visit
            .store()
            .keep_piece(upload.id, body)
            .await
            .map_err(|error| received.explain(error))?;
        let part = Part { number, piece, time: visit.store().now(), checksums: received.sums() };
        visit
            .gateway
            .multipart
            .add(&upload, &part)
            .await
            .s3()?
            .then_some(part)
            .ok_or_else(no_such_upload)
    })
    .await
}

pub(super) async fn upload(
    visit: Visit,
    request: S3Request<UploadPartInput>,
) -> S3Result<S3Response<UploadPartOutput>> {
    let S3Request { input, headers, trailing_headers, .. } = request;
    let upload = find(&visit, &input.key, &input.upload_id).await?;
    let mut checks = Checks::stated_in(&headers, trailing_headers)?;
    checks.size = stated_size(&headers);
    let mut told = checks.named.clone();
    told.extend(upload.checksum.clone().map(|(algorithm, _)| algorithm));
    let mut part = keep(visit, upload, input.part_number, checks, bytes_of(input.body)).await?;
    let output = UploadPartOutput { e_tag: etag(&part), ..Default::default() };
    part.checksums.retain(|algorithm, _| told.contains(algorithm));
    Ok(S3Response::with_headers(output, checksum_headers(&part.checksums)))
}

fn range_within(stated: &str, size: u64) -> S3Result<Range<u64>> {
    match dto::Range::parse(stated) {
        Ok(dto::Range::Int { first, last: Some(last) }) if last < size => Ok(first..last + 1),
        _ => Err(refusal(
            Code::InvalidArgument,
            format_args!("the range is not bytes=FIRST-LAST within the source's {size} bytes"),
        )),
    }
}

pub(super) async fn copy(
    visit: Visit,
    request: S3Request<UploadPartCopyInput>,
) -> S3Result<S3Response<UploadPartCopyOutput>> {
    let S3Request { input, headers, .. } = request;
    let upload = find(&visit, &input.key, &input.upload_id).await?;
    let (from, source) = source_of(&visit, &input.copy_source, &headers).await?;
    let range = input
        .copy_source_range
        .map_or(Ok(0..source.size), |stated| range_within(&stated, source.size))?;
    let mut checks = Checks::default();
    checks.size = Some(range.end - range.start);
    let part =
        keep(visit, upload, input.part_number, checks, from.read(&source, range).await?).await?;
    let result =
        CopyPartResult { e_tag: etag(&part), last_modified: time(part.time), ..Default::default() };
    Ok(S3Response::new(UploadPartCopyOutput {
        copy_part_result: Some(with_sums!(result, part.checksums)),
        copy_source_version_id: Some(source.id.to_string()),
        ..Default::default()
    }))
}

pub(super) async fn list(
    visit: Visit,
    request: S3Request<ListPartsInput>,
) -> S3Result<S3Response<ListPartsOutput>> {
    let ListPartsInput { key, upload_id, max_parts, part_number_marker, .. } = request.input;
    let (upload, limit) = (find(&visit, &key, &upload_id).await?, limit_of(max_parts)?);
    let mut parts = visit.gateway.multipart.parts_of(upload.id).await.s3()?;
    parts.retain(|part| Some(part.number) > part_number_marker);
    let is_truncated = Some(parts.len() > limit && limit > 0);
    parts.truncate(limit);
    let entry = |part: &Part| {
        let own = dto::Part {
            part_number: Some(part.number),
            size: Some(part.piece.size.cast_signed()),
            e_tag: etag(part),
            last_modified: time(part.time),
            ..Default::default()
        };
        with_sums!(own, &part.checksums)
    };
    let (checksum_algorithm, checksum_type) = checksum_of(&upload);
    Ok(S3Response::new(ListPartsOutput {
        bucket: Some(upload.bucket),
        key: Some(key),
        upload_id: Some(upload_id),
        max_parts: Some(limit as i32),
        part_number_marker: Some(part_number_marker.unwrap_or(0)),
        next_part_number_marker: parts.last().map(|last| last.number),
        is_truncated,
        parts: Some(parts.iter().map(entry).collect()),
        owner: owner(),
        storage_class: standard(),
        checksum_algorithm,
        checksum_type,
        ..Default::default()
    }))
}
