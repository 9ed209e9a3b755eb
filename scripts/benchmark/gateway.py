"""The S3 gateway beside SeaweedFS's S3 endpoint. wrk sends presigned URLs to both."""

import hashlib
import hmac
import json
import re
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from urllib.parse import quote, urlencode

import workloads
from measure import Bench, heading, output, row, verdict
from serving import free_port, rate, report, serving


@dataclass
class Endpoint:
    port: int
    key: str
    secret: str
    pid: int = 0

    def presigned(self, method: str, path: str, more: dict[str, str] | None = None) -> str:
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        scope = [now[:8], "us-east-1", "s3", "aws4_request"]
        parameters = {
            "X-Amz-Algorithm": "AWS4-HMAC-SHA256",
            "X-Amz-Credential": "/".join([self.key, *scope]),
            "X-Amz-Date": now,
            "X-Amz-Expires": "3600",
            "X-Amz-SignedHeaders": "host",
            **(more or {}),
        }
        query = urlencode(sorted(parameters.items()), quote_via=quote)
        host = f"host:127.0.0.1:{self.port}\n"
        request = f"{method}\n{path}\n{query}\n{host}\nhost\nUNSIGNED-PAYLOAD"
        digest = hashlib.sha256(request.encode()).hexdigest()
        signature = f"AWS4{self.secret}".encode()
        for part in [*scope, "\n".join(["AWS4-HMAC-SHA256", now, "/".join(scope), digest])]:
            signature = hmac.digest(signature, part.encode(), "sha256")
        return f"{path}?{query}&X-Amz-Signature={signature.hex()}"

    def seconds(self, method: str, path: str, more: dict[str, str] | None = None) -> float:
        url = f"http://127.0.0.1:{self.port}{self.presigned(method, path, more)}"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        began = time.perf_counter()
        opener.open(urllib.request.Request(url, method=method)).read()
        return time.perf_counter() - began

    def rate(self, method: str, bucket: str, keys: int) -> float:
        # wrk only looks at its first request, so that key is never put.
        numbers = range(1 if method == "GET" else 0, keys)
        paths = [self.presigned(method, f"/{bucket}/{number}") for number in numbers]
        return rate(self.port, method, paths)

    def peak(self) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) >> 10


@contextmanager
def gateway() -> Iterator[Endpoint]:
    key = json.loads(output("dal token create --role write --s3 --json"))
    port = free_port()
    command = f"env DAL_GATEWAY__LISTEN=127.0.0.1:{port} dal serve --listen 127.0.0.1:0"
    with serving(command, port) as pid:
        yield Endpoint(port, key["access_key_id"], key["secret_access_key"], pid)


def small_objects(bench: Bench) -> None:
    peer = Endpoint(bench.seaweedfs, "testkey", "testsecret")
    own: dict[str, list[tuple[float, int]]] = {"PUT": [], "GET": []}
    theirs: dict[str, list[float]] = {"PUT": [], "GET": []}
    for turn in range(bench.runs):
        bucket = f"gateway{turn}"
        workloads.new_store(bench)
        peer.seconds("PUT", f"/{bucket}")
        durable = f"fs.configure -locationPrefix=/buckets/{bucket}/ -fsync -apply"
        output(f"echo '{durable}' | weed shell -master=127.0.0.1:{bench.seaweedfs + 1}")
        with gateway() as dal:
            dal.seconds("PUT", f"/{bucket}")
            # Both get as many keys as the slower is sure to have stored.
            for method, keys in [("PUT", 100_000), ("GET", 2000)]:
                own[method].append((dal.rate(method, bucket, keys), dal.peak()))
                theirs[method].append(peer.rate(method, bucket, keys))
    report("Durable put of 16 KiB", own["PUT"], "SeaweedFS", theirs["PUT"], 3)
    report("Get of the same", own["GET"], "SeaweedFS", theirs["GET"], 1)


def large_upload(bench: Bench) -> None:
    workloads.new_store(bench)
    output("truncate -s 5G film")
    with gateway() as dal:
        keys = f"AWS_ACCESS_KEY_ID={dal.key} AWS_SECRET_ACCESS_KEY={dal.secret}"
        aws = (
            f"{keys} no_proxy='*' aws --region us-east-1 --endpoint-url http://127.0.0.1:{dal.port}"
        )
        began = time.perf_counter()
        output(f"{aws} s3 mb s3://films; {aws} s3 cp --no-progress film s3://films/")
        figure = f"{time.perf_counter() - began:.0f} s, {dal.peak()} MiB"
        target = verdict("≤ 256 MiB", dal.peak() <= 256)
        row("Upload of 5 GiB in 640 parts", figure, "", "", target)
    output("rm -rf film dal-store")


def one_level(bench: Bench) -> None:
    """The level has 50 folders both times."""
    took = []
    for each in [400, 20_000]:
        data = workloads.times(workloads.tiny(each), 50)
        workloads.new_store(bench, more="server.identify = false")
        output(f"dal put {data} --name files --preserve")
        with gateway() as dal:
            asked = {"list-type": "2", "delimiter": "/"}
            took.append(median(dal.seconds("GET", "/files", asked) for _ in range(50)))
        output(f"rm -rf dal-store {data}")
    figures = [f"{took[1] * 1000:.1f} ms", f"{took[0] * 1000:.1f} ms at 20,000"]
    ratio = took[1] / took[0]
    target = verdict("≤ 1.5", ratio <= 1.5)
    row("Listing one level at a million objects", *figures, f"{ratio:.2f}", target)


def run(bench: Bench) -> None:
    heading("Job", "DAL", "Beside", "Ratio", "Target")
    small_objects(bench)
    large_upload(bench)
    one_level(bench)
