"""What the gateway's tests share. They run in a folder whose store a server has open."""

import http.client
import json
import os
import subprocess
import sys
from urllib.parse import urlsplit

import boto3
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.credentials import Credentials
from botocore.exceptions import ClientError

URL = os.environ["S3_URL"]
PART = 5 << 20
ODD_KEYS = [
    "a b+c%20&d=?#.txt",
    " padded ",
    "Mu\u0308ller",
    "M\u00fcller",
    "a//b/../c",
    "<&>\n\ufffd",
]


def dal(*arguments):
    done = subprocess.run(
        ["dal", *arguments, "--json"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def new_key(role="write", *flags):
    return dal("token", "create", "--s3", "--role", role, *flags)[0]


def client(key, url=URL, **settings):
    settings = {"signature_version": "s3v4", "retries": {"total_max_attempts": 1}, **settings}
    return boto3.client(
        "s3",
        endpoint_url=url,
        aws_access_key_id=key["access_key_id"],
        aws_secret_access_key=key["secret_access_key"],
        region_name="us-east-1",
        verify="cert.pem" if url.startswith("https") else None,
        config=Config(**settings),
    )


def code_of(call, *arguments, **named):
    """The code of the error that a call gets, or None."""
    try:
        call(*arguments, **named)
    except ClientError as error:
        return error.response["Error"]["Code"]
    return None


def send(method, url, body=None, headers=None):
    """Gives the status, the headers and the body. It goes to loopback, whatever the host's name."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection("127.0.0.1", parts.port)
    if parts.scheme == "https":
        trusting = http.client.ssl.create_default_context(cafile="cert.pem")
        connection = http.client.HTTPSConnection("127.0.0.1", parts.port, context=trusting)
    target = parts.path + "?" * bool(parts.query) + parts.query
    connection.request(method, target, body, {"Host": parts.netloc, **(headers or {})})
    answer = connection.getresponse()
    return answer.status, answer.headers, answer.read()


def signed(key, method, url, headers=None, digest="UNSIGNED-PAYLOAD"):
    """The headers of a request whose body is stated to have that digest."""
    signer = S3SigV4Auth(Credentials(key["access_key_id"], key["secret_access_key"]), "s3", "eu")
    signer.payload = lambda _: digest
    request = AWSRequest(method, url, headers or {})
    signer.add_auth(request)
    return dict(request.headers)


def read(s3, bucket, key, **more):
    return s3.get_object(Bucket=bucket, Key=key, **more)["Body"].read()


def keys_in(s3, bucket, **more):
    return [entry["Key"] for entry in s3.list_objects_v2(Bucket=bucket, **more).get("Contents", [])]


def run_each(s3):
    """Runs each function of the script whose name starts with test_, with a bucket of its own."""
    for number, (name, test) in enumerate(list(vars(sys.modules["__main__"]).items())):
        if name.startswith("test_"):
            s3.create_bucket(Bucket=f"bucket-{number}")
            test(f"bucket-{number}")
