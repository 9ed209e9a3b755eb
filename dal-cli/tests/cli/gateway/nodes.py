"""One key, made on this node, at both nodes' gateways: OTHER_URL."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

from common import PART, client, code_of, keys_in, new_key, read

key = new_key()
nodes = [client(key), client(key, sys.argv[1])]
AT = {"Bucket": "shared", "Key": "k"}
nodes[1].create_bucket(Bucket="shared")

for turn in range(6):
    nodes[turn % 2].put_object(**AT, Body=f"turn {turn}")
    assert read(nodes[1 - turn % 2], "shared", "k", Range="bytes=5-") == str(turn).encode()

pieces = [os.urandom(PART), b"end"]
upload = {**AT, "UploadId": nodes[0].create_multipart_upload(**AT)["UploadId"]}
parts = [
    {
        "PartNumber": at + 1,
        "ETag": nodes[at].upload_part(**upload, PartNumber=at + 1, Body=pieces[at])["ETag"],
    }
    for at in range(2)
]
nodes[1].complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
nodes[0].copy_object(Bucket="shared", Key="copy", CopySource=AT)
assert read(nodes[1], "shared", "copy") == b"".join(pieces)

race = lambda at: code_of(nodes[at % 2].put_object, Bucket="shared", Key="lock", IfNoneMatch="*")
assert list(ThreadPoolExecutor(6).map(race, range(6))).count("PreconditionFailed") == 5
nodes[0].delete_object(**AT)
assert keys_in(nodes[1], "shared") == ["copy", "lock"]
