//! The calls on buckets.

use dal_core::ErrorKind;
use s3s::dto::*;
use s3s::{S3ErrorCode as Code, S3Request, S3Response, S3Result};

use super::description::time;
use super::errors::{self, InS3, not_offered, refusal};
use super::visit::Visit;

/// All that is stored has the one owner.
pub(super) fn owner() -> Option<Owner> {
    Some(Owner { display_name: Some("dal".into()), id: Some("dal".into()) })
}

pub(super) async fn list(
    visit: Visit,
    request: S3Request<ListBucketsInput>,
) -> S3Result<S3Response<ListBucketsOutput>> {
    let ListBucketsInput { continuation_token, max_buckets, prefix, .. } = request.input;
    let mut all = visit.repository.buckets().await.s3()?;
    all.retain(|bucket| {
        bucket.name.starts_with(prefix.as_deref().unwrap_or_default())
            && Some(&bucket.name) > continuation_token.as_ref()
    });
    let limit = max_buckets.map_or(usize::MAX, |most| most.max(1) as usize);
    let continuation_token = all.get(limit).map(|_| all[limit - 1].name.clone());
    let entry = |own: dal_core::Bucket| Bucket {
        name: Some(own.name),
        creation_date: time(own.created),
        bucket_region: None,
    };
    let buckets = Some(all.into_iter().take(limit).map(entry).collect());
    Ok(S3Response::new(ListBucketsOutput { buckets, continuation_token, owner: owner(), prefix }))
}

/// For a call whose answer says only that the bucket is there. Any region will do.
pub(super) async fn look<I, O: Default>(visit: Visit, _: S3Request<I>) -> S3Result<S3Response<O>> {
    visit.require_bucket().await.map(|()| S3Response::new(O::default()))
}

pub(super) async fn versioning(
    visit: Visit,
    _: S3Request<GetBucketVersioningInput>,
) -> S3Result<S3Response<GetBucketVersioningOutput>> {
    visit.require_bucket().await?;
    let status = Some(BucketVersioningStatus::from_static(BucketVersioningStatus::ENABLED));
    Ok(S3Response::new(GetBucketVersioningOutput { status, ..Default::default() }))
}

pub(super) async fn keep_versioning(
    visit: Visit,
    request: S3Request<PutBucketVersioningInput>,
) -> S3Result<S3Response<PutBucketVersioningOutput>> {
    let VersioningConfiguration { status, mfa_delete } = &request.input.versioning_configuration;
    let stays_on =
        status.as_ref().is_some_and(|own| own.as_str() == BucketVersioningStatus::ENABLED);
    if !stays_on || mfa_delete.as_ref().is_some_and(|own| own.as_str() == MFADelete::ENABLED) {
        return Err(not_offered("any change to versioning, which is always on"));
    }
    look(visit, request).await
}

pub(super) async fn create(
    visit: Visit,
    _: S3Request<CreateBucketInput>,
) -> S3Result<S3Response<CreateBucketOutput>> {
    let is_there = visit.repository.bucket(&visit.bucket).await.s3()?.is_some();
    if !is_there && !s3s::path::check_bucket_name(&visit.bucket) {
        return Err(refusal(
            Code::InvalidBucketName,
            "a bucket's name has 3 to 63 lower-case letters, digits, dots and hyphens",
        ));
    }
    visit.repository.create_bucket(&visit.bucket).await.s3()?;
    Ok(S3Response::new(CreateBucketOutput::default()))
}

pub(super) async fn delete(
    visit: Visit,
    _: S3Request<DeleteBucketInput>,
) -> S3Result<S3Response<DeleteBucketOutput>> {
    visit.require_bucket().await?;
    match visit.repository.delete_bucket(&visit.bucket).await {
        Ok(()) => Ok(S3Response::new(DeleteBucketOutput::default())),
        Err(error) if error.is(ErrorKind::Conflict) => Err(refusal(Code::BucketNotEmpty, error)),
        Err(error) => Err(errors::of(error)),
    }
}
