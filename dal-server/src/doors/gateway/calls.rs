//! The calls that the gateway offers, each with the role that it needs. Any other gets a 501.

use std::sync::Arc;

use dal_core::backend::async_trait;
use s3s::dto::*;
use s3s::{S3, S3Request, S3Response, S3Result};

use super::visit::Visit;
use super::{Gateway, buckets, completion, deleting, listing, parts, reading, uploads, writing};
use crate::Role::{Read, Write};

pub(super) struct Calls(pub(super) Arc<Gateway>);

/// Takes lines of `call(Input) -> Output, role => handler;`, for the calls that name a bucket.
macro_rules! calls {
    ($($call:ident($input:ty) -> $output:ty, $role:expr => $handler:path;)+) => {
        #[async_trait]
        impl S3 for Calls {
            async fn list_buckets(&self, request: S3Request<ListBucketsInput>) -> S3Result<S3Response<ListBucketsOutput>> {
                buckets::list(Visit::of(&self.0, &request, Read)?, request).await
            }

            $(async fn $call(&self, request: S3Request<$input>) -> S3Result<S3Response<$output>> {
                $handler(Visit::of(&self.0, &request, $role)?.at(&request.input.bucket)?, request).await
            })+
        }
    };
}

calls! {
    head_bucket(HeadBucketInput) -> HeadBucketOutput, Read => buckets::look;
    get_bucket_location(GetBucketLocationInput) -> GetBucketLocationOutput, Read => buckets::look;
    get_bucket_versioning(GetBucketVersioningInput) -> GetBucketVersioningOutput, Read => buckets::versioning;
    put_bucket_versioning(PutBucketVersioningInput) -> PutBucketVersioningOutput, Write => buckets::keep_versioning;
    create_bucket(CreateBucketInput) -> CreateBucketOutput, Write => buckets::create;
    delete_bucket(DeleteBucketInput) -> DeleteBucketOutput, Write => buckets::delete;

    list_objects(ListObjectsInput) -> ListObjectsOutput, Read => listing::first_form;
    list_objects_v2(ListObjectsV2Input) -> ListObjectsV2Output, Read => listing::second_form;
    list_object_versions(ListObjectVersionsInput) -> ListObjectVersionsOutput, Read => listing::versions;

    get_object(GetObjectInput) -> GetObjectOutput, Read => reading::get;
    head_object(HeadObjectInput) -> HeadObjectOutput, Read => reading::head;
    put_object(PutObjectInput) -> PutObjectOutput, Write => writing::put;
    copy_object(CopyObjectInput) -> CopyObjectOutput, Write => writing::copy;
    delete_object(DeleteObjectInput) -> DeleteObjectOutput, Write => deleting::one;
    delete_objects(DeleteObjectsInput) -> DeleteObjectsOutput, Write => deleting::several;

    create_multipart_upload(CreateMultipartUploadInput) -> CreateMultipartUploadOutput, Write => uploads::create;
    list_multipart_uploads(ListMultipartUploadsInput) -> ListMultipartUploadsOutput, Read => uploads::list;
    abort_multipart_upload(AbortMultipartUploadInput) -> AbortMultipartUploadOutput, Write => uploads::abort;
    upload_part(UploadPartInput) -> UploadPartOutput, Write => parts::upload;
    upload_part_copy(UploadPartCopyInput) -> UploadPartCopyOutput, Write => parts::copy;
    list_parts(ListPartsInput) -> ListPartsOutput, Read => parts::list;
    complete_multipart_upload(CompleteMultipartUploadInput) -> CompleteMultipartUploadOutput, Write => completion::complete;
}
