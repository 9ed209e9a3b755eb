"""Every call, with every kind of key and of wrong signature."""

import os
import time
from pathlib import Path

from common import URL, client, code_of, dal, keys_in, new_key, send, signed

admin_key = new_key("admin")
admin = client(admin_key)
BUCKET = {"Bucket": "alpha"}
AT = {**BUCKET, "Key": "k"}
admin.create_bucket(**BUCKET)


def calls():
    """Each with its arguments and whether it writes, in an order in which all can succeed."""
    admin.put_object(**AT, Body=b"x")
    upload, other = (
        {**AT, "UploadId": admin.create_multipart_upload(**AT)["UploadId"]} for _ in range(2)
    )
    part = {"PartNumber": 1, "ETag": admin.upload_part(**upload, PartNumber=1, Body=b"x")["ETag"]}
    on_bucket = "head_bucket get_bucket_location get_bucket_versioning list_objects list_objects_v2"
    reads = [
        (name, BUCKET)
        for name in [*on_bucket.split(), "list_object_versions", "list_multipart_uploads"]
    ]
    reads += [("get_object", AT), ("head_object", AT), ("list_parts", upload)]
    writes = [
        ("create_bucket", BUCKET),
        ("put_bucket_versioning", {**BUCKET, "VersioningConfiguration": {"Status": "Enabled"}}),
        ("put_object", AT),
        ("copy_object", {**BUCKET, "Key": "copy", "CopySource": AT}),
        ("create_multipart_upload", AT),
        ("upload_part", {**upload, "PartNumber": 2}),
        ("upload_part_copy", {**upload, "PartNumber": 3, "CopySource": AT}),
        ("complete_multipart_upload", {**upload, "MultipartUpload": {"Parts": [part]}}),
        ("abort_multipart_upload", other),
        ("delete_object", AT),
        ("delete_objects", {**BUCKET, "Delete": {"Objects": [{"Key": "copy"}]}}),
        ("delete_bucket", BUCKET),
    ]
    return [(*call, False) for call in reads] + [(*call, True) for call in writes]


def require(s3, may_read, may_write, refusal="AccessDenied"):
    for name, arguments, writes in calls():
        allowed = may_write if writes else may_read
        expected = None if allowed else "403" if name.startswith("head") else refusal
        assert code_of(getattr(s3, name), **arguments) == expected, (name, expected)
    admin.create_bucket(**BUCKET)


for role, may_write in [("read", False), ("deposit", False), ("write", True)]:
    require(client(new_key(role)), True, may_write)
    require(client(new_key(role, "--contractor", "alpha")), True, may_write)
require(admin, True, True)

stranger = client(new_key("write", "--contractor", "alph"))
require(stranger, False, False)
assert [bucket["Name"] for bucket in stranger.list_buckets()["Buckets"]] == ["alph"]
own = {"Bucket": "alph", "Key": "taken"}
own_upload = {
    **own,
    "UploadId": stranger.create_multipart_upload(**own)["UploadId"],
    "PartNumber": 1,
}
assert code_of(stranger.copy_object, **own, CopySource=AT) == "AccessDenied"
assert code_of(stranger.upload_part_copy, **own_upload, CopySource=AT) == "AccessDenied"
foreign = admin.create_multipart_upload(**AT)["UploadId"]
assert code_of(stranger.list_parts, Bucket="alph", Key="k", UploadId=foreign) == "NoSuchUpload"
version = admin.head_object(**AT)["VersionId"]
assert code_of(stranger.get_object, **own, VersionId=version) == "NoSuchVersion"

revoked = new_key("admin")
dal("token", "revoke", revoked["id"])
careless = client(admin_key)
careless.meta.events.register(
    "before-send", lambda request, **_: request.headers.update({"x-amz-meta-a": "b"})
)
for s3, refusal in [
    (client(revoked), "InvalidAccessKeyId"),
    (
        client({**admin_key, "secret_access_key": revoked["secret_access_key"]}),
        "SignatureDoesNotMatch",
    ),
    (client(admin_key, signature_version="s3"), "AccessDenied"),
    (careless, "AccessDenied"),
]:
    require(s3, False, False, refusal)
    assert code_of(s3.list_buckets) == refusal

methods = lambda name: (
    admin.meta.service_model.operation_model(admin.meta.method_to_api_mapping[name]).http
)
# botocore cannot presign a call with XML in its body.
signer = client(admin_key)
signer.meta.events.register("before-sign", lambda request, **_: setattr(request, "data", b""))
short = [
    (methods(name)["method"], signer.generate_presigned_url(name, dict(own), 1))
    for name, own, _ in calls()
]
time.sleep(2.1)
for method, url in short:
    status, _, body = send(method, url)
    assert status == 403 and (method == "HEAD" or b"expired" in body), (url, body)
    assert send(method, url.split("?")[0])[0] == 403
assert send("GET", admin.generate_presigned_url("get_object", AT, 8 * 24 * 3600))[0] == 400
url = admin.generate_presigned_url("put_object", {**BUCKET, "Key": "new"})
assert send("PUT", url, b"", {"x-amz-copy-source": "alpha/k"})[0] == 403
assert (
    send("PUT", f"{URL}/alpha/new", b"", signed(admin_key, "PUT", f"{URL}/alpha/other"))[0] == 403
)
assert keys_in(admin, "alpha") == ["k"]

# The index has no secret, and no token gets what they are derived from.
(derived_from,) = Path("dal-store/gateway-keys").iterdir()
index = Path("dal-store/index.redb").read_bytes()
assert (
    admin_key["secret_access_key"].encode() not in index and derived_from.read_bytes() not in index
)
bearer = {"Authorization": f"Bearer {admin_key['token']}"}
assert (
    send("GET", f"{os.environ['DAL_URL']}/v1/nodes/keys/{derived_from.name}", None, bearer)[0]
    == 404
)
