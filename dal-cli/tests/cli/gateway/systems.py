"""The calls that repository systems make, replayed with boto3. The systems themselves do not run."""

import hashlib
import io
import os

from boto3.s3.transfer import TransferConfig
from common import ODD_KEYS, PART, client, code_of, keys_in, new_key, read, run_each, send

s3 = client(new_key())
LARGE = os.urandom(2 * PART + 9)
IN_PARTS = TransferConfig(multipart_threshold=PART, multipart_chunksize=PART)


def delete_all(bucket, keys):
    answer = s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": key} for key in keys]})
    assert [entry["Key"] for entry in answer["Deleted"]] == keys, answer


def test_dspace(bucket):
    assert code_of(s3.head_bucket, Bucket="dspace") == "404"
    s3.create_bucket(Bucket="dspace")
    s3.head_bucket(Bucket="dspace")
    put = s3.put_object(Bucket=bucket, Key="12/34/1234", Body=b"hello", ChecksumAlgorithm="CRC32")
    assert (put["ChecksumCRC32"], put["ETag"]) == (
        "NhCmhg==",
        f'"{hashlib.md5(b"hello").hexdigest()}"',
    )
    assert read(s3, bucket, "12/34/1234", Range="bytes=1-2") == b"el"
    s3.upload_fileobj(io.BytesIO(LARGE), bucket, "large", Config=IN_PARTS)
    assert read(s3, bucket, "large") == LARGE
    s3.delete_object(Bucket=bucket, Key="large")
    assert code_of(s3.head_object, Bucket=bucket, Key="large") == "404"


def test_invenio(bucket):
    at = {"Bucket": bucket, "Key": "ab/cd/data"}
    upload = {**at, "UploadId": s3.create_multipart_upload(**at)["UploadId"]}
    pieces = [LARGE[:PART], LARGE[PART:]]
    for number in (2, 1):
        url = s3.generate_presigned_url("upload_part", {**upload, "PartNumber": number})
        assert send("PUT", url, pieces[number - 1])[0] == 200
    parts = [
        {name: part[name] for name in ("PartNumber", "ETag")}
        for part in s3.list_parts(**upload)["Parts"]
    ]
    digests = b"".join(hashlib.md5(piece).digest() for piece in pieces)
    for _ in range(2):
        done = s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
        assert done["ETag"] == f'"{hashlib.md5(digests).hexdigest()}-2"'
    s3.copy_object(Bucket=bucket, Key="copy", CopySource=at)
    shown = {
        "Bucket": bucket,
        "Key": "copy",
        "ResponseContentDisposition": "attachment; filename=a",
    }
    _, headers, body = send("GET", s3.generate_presigned_url("get_object", shown))
    assert (headers["Content-Disposition"], body == LARGE) == ("attachment; filename=a", True)
    delete_all(bucket, keys_in(s3, bucket))


def test_dataverse(bucket):
    url = s3.generate_presigned_url("put_object", {"Bucket": bucket, "Key": "10.5072/FK2/1"})
    page = {"Origin": "https://data.example", "Access-Control-Request-Headers": "content-type"}
    status, headers, _ = send("OPTIONS", url, None, page)
    assert (status, headers["Access-Control-Allow-Headers"]) == (200, "content-type")
    assert send("OPTIONS", url, None, {"Origin": "https://other.example"})[0] == 403
    status, headers, _ = send("PUT", url, b"data", page)
    assert (status, headers["Access-Control-Allow-Origin"]) == (200, page["Origin"])
    assert "etag" in headers["Access-Control-Expose-Headers"]
    s3.copy_object(Bucket=bucket, Key="10.5072/FK2/1.orig", CopySource=f"{bucket}/10.5072/FK2/1")
    delete_all(bucket, keys_in(s3, bucket, Prefix="10.5072/FK2/1"))
    assert keys_in(s3, bucket) == []


def test_archivematica(bucket):
    assert code_of(s3.get_bucket_location, Bucket="aips") == "NoSuchBucket"
    s3.create_bucket(Bucket="aips", CreateBucketConfiguration={"LocationConstraint": "eu-west-1"})
    s3.get_bucket_location(Bucket="aips")
    for key in ODD_KEYS:
        s3.put_object(Bucket=bucket, Key=key, Body=key.encode())
    pages = s3.get_paginator("list_objects").paginate(
        Bucket=bucket, PaginationConfig={"PageSize": 2}
    )
    assert [entry["Key"] for page in pages for entry in page["Contents"]] == sorted(ODD_KEYS)
    assert [read(s3, bucket, key).decode() for key in ODD_KEYS] == ODD_KEYS
    s3.delete_object(Bucket=bucket, Key="M\u00fcller")
    assert code_of(read, s3, bucket, "M\u00fcller") == "NoSuchKey"
    s3.put_object(Bucket=bucket, Key="padded")
    delete_all(bucket, ODD_KEYS)
    assert keys_in(s3, bucket) == ["padded"]


def test_fedora(bucket):
    s3.head_bucket(Bucket=bucket)
    for version in ("v1", "v2"):
        s3.put_object(Bucket=bucket, Key=f"o/{version}/inventory.json", Body=version)
        source = f"{bucket}/o/{version}/inventory.json"
        s3.copy_object(Bucket=bucket, Key="o/inventory.json", CopySource=source)
    level = s3.list_objects_v2(Bucket=bucket, Prefix="o/", Delimiter="/")
    assert [entry["Prefix"] for entry in level["CommonPrefixes"]] == ["o/v1/", "o/v2/"]
    assert (level["KeyCount"], read(s3, bucket, "o/inventory.json")) == (3, b"v2")
    delete_all(bucket, keys_in(s3, bucket))
    s3.delete_bucket(Bucket=bucket)
    assert bucket not in [entry["Name"] for entry in s3.list_buckets()["Buckets"]]


run_each(s3)
