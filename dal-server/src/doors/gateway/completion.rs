//! Completing a multipart upload: its parts are put as one object, and only then dropped.

use std::collections::BTreeMap;
use std::time::Duration;

use axum::http::HeaderMap;
use base64::prelude::{BASE64_STANDARD, Engine};
use dal_core::Object;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use s3s::dto::{
    ChecksumType, CompleteMultipartUploadInput as Input, CompleteMultipartUploadOutput as Output,
    CompletedPart,
};
use s3s::{S3ErrorCode as Code, S3Request, S3Response, S3Result};

use super::checksums::{self, MD5};
use super::description::{self, etag, md5_in};
use super::errors::{InS3, refusal};
use super::uploads::{find, no_such_upload};
use super::visit::{Visit, to_its_end};
use super::writing::{Write, with_sums};
use crate::multipart::{Part, Upload};

/// The fewest bytes of any part but the last.
const MIN_PART: u64 = 5 << 20;

/// After this the answer begins, and is kept alive with blanks, since clients give up after a minute.
const PATIENCE: Duration = Duration::from_secs(20);

pub(super) async fn complete(
    visit: Visit,
    request: S3Request<Input>,
) -> S3Result<S3Response<Output>> {
    let S3Request { input, headers, uri, .. } = request;
    let mut work = to_its_end(async move {
        let object = put(&visit, &input, &headers).await?;
        let sums = description::sums_of(&object);
        let output = Output {
            location: Some(uri.path().into()),
            bucket: Some(input.bucket),
            key: Some(input.key),
            e_tag: etag(&object),
            version_id: Some(object.id.to_string()),
            checksum_type: description::checksum_type(&sums).map(ChecksumType::from_static),
            ..Default::default()
        };
        Ok(with_sums!(output, sums))
    })
    .boxed();
    Ok(S3Response::new(match tokio::time::timeout(PATIENCE, &mut work).await {
        Ok(output) => output?,
        Err(_) => Output { future: Some(work), ..Default::default() },
    }))
}

async fn put(visit: &Visit, input: &Input, headers: &HeaderMap) -> S3Result<Object> {
    let multipart = &visit.gateway.multipart;
    let id = input.upload_id.parse().map_err(|_| no_such_upload())?;
    let _alone = multipart.alone_with(id).await;
    if let Some(made) = multipart.object_of(id).await.s3()? {
        let versions = visit.versions(&visit.name_of(&input.key)?).await?;
        return versions
            .into_iter()
            .map(|own| own.object)
            .find(|own| own.id == made)
            .ok_or_else(no_such_upload);
    }
    let upload = find(visit, &input.key, &input.upload_id).await?;
    let listed =
        input.multipart_upload.as_ref().and_then(|own| own.parts.as_deref()).unwrap_or_default();
    let parts = chosen(listed, multipart.parts_of(id).await.s3()?)?;
    let size: u64 = parts.iter().map(|part| part.piece.size).sum();
    if input.mpu_object_size.is_some_and(|stated| stated.cast_unsigned() != size) {
        return Err(refusal(
            Code::InvalidRequest,
            format_args!("the parts have {size} bytes, and not the stated number"),
        ));
    }
    let mut write = Write::new(visit, &upload.key, upload.meta.clone(), headers).await?;
    write.options.size = Some(size);
    add_checksums(&mut write, &upload, &parts, headers)?;

    let peers = visit.gateway.peers.clone();
    let open = move |part: Part| {
        let peers = peers.clone();
        async move { peers.read_piece(part.piece).await.map_err(|error| missing(error, &part)) }
    };
    let object = write.store(visit, stream::iter(parts).then(open).try_flatten().boxed()).await?;
    if let Err(error) = multipart.end(&upload, Some(object.id)).await {
        tracing::warn!("the parts of the upload {id} stay until it expires: {error}");
    }
    Ok(object)
}

fn missing(error: dal_core::Error, part: &Part) -> dal_core::Error {
    match error.kind() {
        dal_core::ErrorKind::NotFound => {
            crate::invalid(format!("part {} is gone from staging: send it again", part.number))
        }
        _ => error,
    }
}

/// The parts that the client lists, if they are as it says.
fn chosen(listed: &[CompletedPart], kept: Vec<Part>) -> S3Result<Vec<Part>> {
    if listed.is_empty() {
        return Err(refusal(Code::MalformedXML, "the request lists no part"));
    }
    if !listed.is_sorted_by(|one, next| one.part_number < next.part_number) {
        return Err(refusal(
            Code::InvalidPartOrder,
            "the parts are not listed in order of their numbers",
        ));
    }
    let mut kept: BTreeMap<_, _> = kept.into_iter().map(|part| (Some(part.number), part)).collect();
    let mut parts = Vec::new();
    for stated in listed {
        let number = stated.part_number.unwrap_or(0);
        let part = kept.remove(&stated.part_number).filter(|part| is_as_stated(part, stated));
        parts.push(part.ok_or_else(|| {
            refusal(
                Code::InvalidPart,
                format_args!("there is no part {number} with that ETag and checksum"),
            )
        })?);
    }
    match parts.iter().rev().skip(1).find(|part| part.piece.size < MIN_PART) {
        Some(Part { number, .. }) => {
            Err(refusal(Code::EntityTooSmall, format_args!("part {number} has less than 5 MiB")))
        }
        None => Ok(parts),
    }
}

fn is_as_stated(part: &Part, stated: &CompletedPart) -> bool {
    let sums = [
        ("crc32", &stated.checksum_crc32),
        ("crc32c", &stated.checksum_crc32c),
        ("crc64nvme", &stated.checksum_crc64nvme),
        ("sha1", &stated.checksum_sha1),
        ("sha256", &stated.checksum_sha256),
    ];
    stated.e_tag.as_ref().is_some_and(|tag| tag.value() == md5_in(&part.checksums))
        && sums
            .iter()
            .all(|(algorithm, sum)| sum.is_none() || sum.as_ref() == part.checksums.get(*algorithm))
}

fn add_checksums(
    write: &mut Write,
    upload: &Upload,
    parts: &[Part],
    headers: &HeaderMap,
) -> S3Result<()> {
    let of_parts =
        |algorithm: &str| checksums::of_parts(algorithm, parts.iter().map(|part| &part.checksums));
    write.etag = Some(format!("{}-{}", const_hex::encode(of_parts(MD5)?), parts.len()));
    let mut stated = checksums::stated(headers);
    match &upload.checksum {
        Some((algorithm, true)) => {
            let bare = BASE64_STANDARD.encode(of_parts(algorithm)?);
            let sum = format!("{bare}-{}", parts.len());
            if stated.remove(algorithm).is_some_and(|own| own != sum && own != bare) {
                return Err(checksums::mismatch(algorithm));
            }
            write.sums.insert(algorithm.clone(), sum);
        }
        Some((algorithm, false)) => write.checks.name(algorithm)?,
        None => {}
    }
    for (algorithm, sum) in stated {
        write.checks.name(&algorithm)?;
        write.checks.expect(algorithm, sum, Code::InvalidRequest)?;
    }
    Ok(())
}
