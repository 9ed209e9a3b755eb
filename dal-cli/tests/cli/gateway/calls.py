"""What the gateway does beyond moto's ground: damaged uploads, races, and its meeting with DAL."""

import base64
import hashlib
import os
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

from common import PART, URL, client, code_of, dal, keys_in, new_key, read, run_each, send, signed

key = new_key()
s3 = client(key)
# The check values of the CRCs, and the digests of the same nine bytes.
BODY = b"123456789"
SUMS = {
    "crc32": bytes.fromhex("cbf43926"),
    "crc32c": bytes.fromhex("e3069283"),
    "crc64nvme": bytes.fromhex("ae8b14860a799888"),
    **{name: hashlib.new(name, BODY).digest() for name in ("sha1", "sha256", "sha512")},
}


def text(digest):
    return base64.b64encode(digest).decode()


def put(path, body, headers, digest="UNSIGNED-PAYLOAD", method="PUT"):
    url = f"{URL}/{path}"
    status, _, answer = send(method, url, body, signed(key, method, url, headers, digest))
    return status if status < 300 else answer.split(b"<Code>")[1].split(b"<")[0].decode()


def put_chunked(path, framed, name, length=9):
    headers = {
        "x-amz-trailer": name,
        "x-amz-decoded-content-length": str(length),
        "Content-Encoding": "aws-chunked",
    }
    return put(path, framed, headers, "STREAMING-UNSIGNED-PAYLOAD-TRAILER")


def test_a_body_that_is_not_as_stated_stores_nothing(bucket):
    for algorithm, digest in SUMS.items():
        name = f"x-amz-checksum-{algorithm}"
        for body, path, expected in [(BODY, "right", 200), (b"923456789", "wrong", "BadDigest")]:
            assert put(f"{bucket}/{path}", body, {name: text(digest)}) == expected
            framed = b"9\r\n%b\r\n0\r\n%b:%b\r\n\r\n" % (body, name.encode(), text(digest).encode())
            assert put_chunked(f"{bucket}/{path}", framed, name) == expected
    wrong = f"{bucket}/wrong"
    assert put(wrong, b"other", {"Content-MD5": text(hashlib.md5(BODY).digest())}) == "BadDigest"
    assert put(wrong, BODY, {"Content-MD5": "none"}) == "InvalidDigest"
    assert put(wrong, BODY, {}, "0" * 64) == "XAmzContentSHA256Mismatch"
    assert put(wrong, BODY, {"x-amz-checksum-novel": "AAAA"}) == "NotImplemented"
    for cut in [b"4\r\n1234\r\n", b"9\r\n123456789\r\n0\r\n\r\n"]:
        assert put_chunked(wrong, cut, "x-amz-checksum-crc32") == "IncompleteBody"
    listing = b"<Delete><Object><Key>right</Key></Object></Delete>"
    assert (
        put(f"{bucket}?delete", listing, {"Content-MD5": text(bytes(16))}, method="POST")
        == "BadDigest"
    )
    assert keys_in(s3, bucket) == ["right"]
    assert "ContentEncoding" not in s3.head_object(Bucket=bucket, Key="right")


def test_an_upload_in_parts_has_the_checksum_of_its_kind(bucket):
    pieces = [os.urandom(PART), b"end"]
    crc = lambda data: zlib.crc32(data).to_bytes(4)
    composite = text(crc(b"".join(map(crc, pieces)))) + "-2"
    for kind, expected in [("COMPOSITE", composite), ("FULL_OBJECT", text(crc(b"".join(pieces))))]:
        at = {"Bucket": bucket, "Key": kind}
        begun = s3.create_multipart_upload(**at, ChecksumAlgorithm="CRC32", ChecksumType=kind)
        upload = {**at, "UploadId": begun["UploadId"]}
        s3.upload_part(**upload, PartNumber=1, Body=b"replaced")
        parts = [
            {
                "PartNumber": number,
                "ETag": s3.upload_part(**upload, PartNumber=number, Body=piece)["ETag"],
            }
            for number, piece in enumerate(pieces, 1)
        ]
        upload["MultipartUpload"] = {"Parts": parts}
        assert (
            code_of(s3.complete_multipart_upload, **upload, ChecksumCRC32="AAAAAA==") == "BadDigest"
        )
        s3.complete_multipart_upload(**upload, ChecksumCRC32=expected)
        assert s3.head_object(**at, ChecksumMode="ENABLED")["ChecksumCRC32"] == expected
    assert not list(Path("dal-store/staging/pieces").iterdir())


def test_a_part_that_rots_in_staging_makes_no_object(bucket):
    at = {"Bucket": bucket, "Key": "k"}
    upload = {**at, "UploadId": s3.create_multipart_upload(**at)["UploadId"]}
    part = {"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=b"good")["ETag"]}
    next(Path("dal-store/staging/pieces").iterdir()).write_bytes(b"gold")
    assert code_of(s3.complete_multipart_upload, **upload, MultipartUpload={"Parts": [part]})
    assert keys_in(s3, bucket) == []
    s3.abort_multipart_upload(**upload)


def test_of_racing_conditional_puts_one_wins(bucket):
    condition = {"IfNoneMatch": "*"}
    for turn in range(3):
        bodies = [f"{turn} {number}".encode() for number in range(8)]
        attempt = lambda body, condition=condition: code_of(
            s3.put_object, Bucket=bucket, Key="lock", Body=body, **condition
        )
        codes = list(ThreadPoolExecutor(8).map(attempt, bodies))
        assert codes.count("PreconditionFailed") == 7, codes
        assert read(s3, bucket, "lock") == bodies[codes.index(None)]
        condition = {"IfMatch": s3.head_object(Bucket=bucket, Key="lock")["ETag"]}


def test_a_delete_keeps_the_bytes_and_can_be_undone(bucket):
    at = {"Bucket": bucket, "Key": "k"}
    version = s3.put_object(**at, Body=b"kept")["VersionId"]
    marker = s3.delete_object(**at)["VersionId"]
    assert code_of(s3.delete_object, **at, VersionId=version) == "NotImplemented"
    assert read(s3, bucket, "k", VersionId=version) == b"kept"
    s3.delete_object(**at, VersionId=marker)
    assert [
        event["kind"] for event in dal("history", f"{bucket}/k") if event["kind"] != "identify"
    ] == [
        "put",
        "remove",
        "restore",
    ]
    dal("purge", version, "--reason", "law", "--yes")
    assert "Versions" not in s3.list_object_versions(Bucket=bucket)


def test_a_copy_onto_itself_stores_no_second_object(bucket):
    at = {"Bucket": bucket, "Key": "k"}
    etag = s3.put_object(**at, Body=b"x", Metadata={"old": "1"}, ContentType="text/html")["ETag"]
    s3.copy_object(**at, CopySource=at, MetadataDirective="REPLACE", Metadata={"mtime": "1000.5"})
    head = s3.head_object(**at)
    assert (head["ETag"], head["Metadata"]) == (etag, {"mtime": "1000.5"})
    assert [line["modified"] for line in dal("ls", "--prefix", f"{bucket}/")] == [
        "1970-01-01T00:16:40.5Z"
    ]
    assert "sandbox" in head["ResponseMetadata"]["HTTPHeaders"]["content-security-policy"]


def test_what_came_through_another_door_is_readable_and_an_item_read_only(bucket):
    Path("page.txt").write_text("text")
    dal("put", "page.txt", "--name", f"{bucket}/a", "--meta", "Year=1871", "--meta", "no header=\n")
    health = lambda head: head["ResponseMetadata"]["HTTPHeaders"]["dal-health"]
    before = s3.head_object(Bucket=bucket, Key="a")
    assert (before["Metadata"]["year"], before["MissingMeta"], health(before)) == (
        "1871",
        1,
        "staged",
    )
    dal("ingest", "page.txt", "--contractor", bucket, "--preserve")
    after = s3.head_object(Bucket=bucket, Key="a")
    assert (after["ETag"], health(after)) == (before["ETag"], "safe")

    archived = {
        "Bucket": bucket,
        "Key": next(own for own in keys_in(s3, bucket) if own.endswith("page.txt")),
    }
    assert read(s3, bucket, archived["Key"]) == b"text"
    for call in (s3.put_object, s3.delete_object, s3.create_multipart_upload):
        assert code_of(call, **archived) == "AccessDenied"
    assert (
        code_of(s3.copy_object, **archived, CopySource=archived, MetadataDirective="REPLACE")
        == "AccessDenied"
    )
    owner = client(new_key("read", "--contractor", bucket))
    dal("item", "move", "page", "--contractor", "other")
    assert (keys_in(owner, bucket), code_of(owner.get_object, **archived)) == (["a"], "NoSuchKey")


def test_a_folder_s_marker_is_exported_as_a_folder(bucket):
    s3.put_object(Bucket=bucket, Key="empty/")
    dal("export", "out", "--prefix", f"{bucket}/")
    assert Path("out", bucket, "empty").is_dir()


def test_a_host_below_the_domain_names_the_bucket(bucket):
    s3.put_object(Bucket=bucket, Key="k", Body=b"x")
    url = URL.replace("127.0.0.1", f"{bucket}.s3.localhost") + "/k"
    assert send("GET", url, None, signed(key, "GET", url))[2] == b"x"


def test_what_is_not_offered_is_refused_and_not_ignored(bucket):
    at = {"Bucket": bucket, "Key": "k"}
    wishes = {
        "ServerSideEncryption": "AES256",
        "ACL": "public-read",
        "Tagging": "a=b",
        "WriteOffsetBytes": 1,
    }
    for name, value in wishes.items():
        assert code_of(s3.put_object, **at, **{name: value}) == "NotImplemented", name
    assert code_of(s3.put_object_acl, **at, ACL="private") == "NotImplemented"
    assert code_of(s3.put_object_tagging, **at, Tagging={"TagSet": []}) == "NotImplemented"
    assert code_of(s3.rename_object, **at, RenameSource="other") == "NotImplemented"
    assert code_of(s3.delete_bucket_policy, Bucket=bucket) == "NotImplemented"
    assert put(f"{bucket}?novel", b"", {}, method="DELETE") == "NotImplemented"
    assert keys_in(s3, bucket) == []


def test_a_wrong_sync_is_undone_by_its_time(bucket):
    for key in ["a/1", "a/2", "a/3", "a/old"]:
        s3.put_object(Bucket=bucket, Key=key)
    s3.delete_object(Bucket=bucket, Key="a/old")
    time.sleep(0.01)
    since = datetime.now(UTC).isoformat()
    for key in ["a/1", "a/2", "a/3"]:
        s3.delete_object(Bucket=bucket, Key=key)
    assert dal("rm", "--undo", "-r", f"{bucket}/a")[0]["still_removed"] == 3
    assert dal("rm", "--undo", "-r", f"{bucket}/a", "--since", since)[0]["still_removed"] == 1
    assert keys_in(s3, bucket) == ["a/1", "a/2", "a/3"]


def test_a_copy_onto_itself_keeps_the_spelling_of_keys(bucket):
    at = {"Bucket": bucket, "Key": "k"}
    s3.put_object(**at)
    dal("meta", f"{bucket}/k", "Title=Letters")
    seen = s3.head_object(**at)["Metadata"]
    s3.copy_object(**at, CopySource=at, MetadataDirective="REPLACE", Metadata={**seen, "a": "b"})
    meta = dal("stat", f"{bucket}/k")[0]["meta"]
    assert meta["Title"] == "Letters" and "title" not in meta


run_each(s3)
