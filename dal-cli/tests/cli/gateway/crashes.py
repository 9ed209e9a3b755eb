"""The phases of a test that kills the server: PHASE [PID]."""

import itertools
import json
import os
import random
import signal
import sys
import threading
import time
import uuid
from pathlib import Path

from botocore.exceptions import BotoCoreError
from common import client, code_of, new_key, read

s3 = client(new_key())
BUCKET = {"Bucket": "load"}
acknowledged = Path("acknowledged.jsonl")


def content(key):
    noise = random.Random(key)
    return noise.randbytes(noise.choice([0, 900, 20_000, 1_200_000]))


def work(log):
    try:
        for turn in itertools.count():
            key = f"{turn % 3}/{uuid.uuid4()}"
            at, line = {**BUCKET, "Key": key}, {"Key": key}
            if turn % 3:
                s3.put_object(**at, Body=content(key), Metadata={"key": key}, ContentType="a/b")
            else:
                line["UploadId"] = s3.create_multipart_upload(**at, Metadata={"key": key})[
                    "UploadId"
                ]
                s3.upload_part(**BUCKET, **line, PartNumber=1, Body=content(key))
            log.append(line)
    except BotoCoreError:
        return


def load():
    s3.create_bucket(**BUCKET)
    log = []
    workers = [threading.Thread(target=work, args=[log]) for _ in range(6)]
    for worker in workers:
        worker.start()
    while len(log) < 40:
        assert all(worker.is_alive() for worker in workers)
        time.sleep(0.01)
    os.kill(int(sys.argv[2]), signal.SIGKILL)
    for worker in workers:
        worker.join()
    with acknowledged.open("a") as file:
        file.writelines(json.dumps(line) + "\n" for line in log)


def check():
    for number, line in enumerate(map(json.loads, acknowledged.read_text().splitlines())):
        key = line["Key"]
        if "UploadId" in line:
            (part,) = s3.list_parts(**BUCKET, **line)["Parts"]
            parts = {"Parts": [{"PartNumber": 1, "ETag": part["ETag"]}]}
            s3.complete_multipart_upload(**BUCKET, **line, MultipartUpload=parts)
        assert read(s3, "load", key) == content(key), key
        at = {**BUCKET, "Key": key}
        if number % 7 == 0:
            s3.delete_object(**at)
        elif number % 7 == 1:
            s3.copy_object(**at, CopySource=at, MetadataDirective="REPLACE", Metadata={"a": "b"})
    s3.create_bucket(Bucket="empty")
    s3.create_bucket(Bucket="gone")
    s3.delete_bucket(Bucket="gone")


def show():
    listing = s3.list_objects_v2(**BUCKET)
    heads = [
        s3.head_object(**BUCKET, Key=own["Key"], ChecksumMode="ENABLED")
        for own in listing["Contents"]
    ]
    for answer in [s3.list_buckets(), listing, s3.list_object_versions(**BUCKET), *heads]:
        print({**answer, "ResponseMetadata": None})


def abandon():
    s3.create_bucket(**BUCKET)
    upload = s3.create_multipart_upload(**BUCKET, Key="k")["UploadId"]
    s3.upload_part(**BUCKET, Key="k", UploadId=upload, PartNumber=1, Body=b"left")


def behind():
    put = {"Bucket": "shared", "Key": "k", "IfNoneMatch": "*"}
    s3.create_bucket(Bucket="shared")
    assert code_of(s3.put_object, **put) == "ServiceUnavailable"


globals()[sys.argv[1]]()
