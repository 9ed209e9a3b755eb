"""Sends the same random calls to the gateway and to moto: MOTO_URL SEEDS.

Calls whose answers differ on purpose are not sent. docs/gateway.md lists them.
"""

import random
import sys
import uuid

from botocore.exceptions import ClientError
from common import PART, client, new_key

SIDES = [
    client(new_key()),
    client({"access_key_id": "testkey", "secret_access_key": "testsecret"}, sys.argv[1]),
]
KEYS = ["a", "a/", "a/b", "a/b/c", "a/c d", "a-b", "a0", "b+ü", "b/-/x", "z%2F"]
PREFIXES = ["", "", "a", "a/", "b", "nothing"]
FIELDS = [
    "Body",
    "ETag",
    "ContentLength",
    "ContentRange",
    "ContentType",
    "CacheControl",
    "Metadata",
    "Contents",
    "Key",
    "Size",
    "CommonPrefixes",
    "Prefix",
    "KeyCount",
    "IsTruncated",
    "Versions",
    "DeleteMarkers",
    "IsLatest",
    "Deleted",
    "Errors",
    "Parts",
    "PartNumber",
    "Uploads",
    "CopyObjectResult",
    "CopyPartResult",
]


def essence(value):
    """Without ids, times and owners."""
    if isinstance(value, dict):
        return {
            name: essence(own)
            for name, own in value.items()
            if name in FIELDS and own not in ([], "")
        }
    if isinstance(value, list):
        return [essence(own) for own in value]
    return value.read() if hasattr(value, "read") else value


class Both(list):
    """A value that is another on each side."""


class Run:
    def __init__(self, seed):
        self.random, self.bucket = random.Random(seed), f"d{uuid.uuid4().hex}"
        self.etags, self.versions, self.uploads, self.log = ['"0"'], [], [], [seed]
        self.current = set()
        self.call("create_bucket")
        self.call("put_bucket_versioning", VersioningConfiguration={"Status": "Enabled"})

    def call(self, name, view=essence, **arguments):
        """Gives both answers, or None for an error."""
        self.log.append(f"{name} {arguments}"[:200])
        answers, seen = [], []
        for at, side in enumerate(SIDES):
            own = {
                key: value[at] if isinstance(value, Both) else value
                for key, value in arguments.items()
            }
            try:
                answers.append(getattr(side, name)(Bucket=self.bucket, **own))
                seen.append(view(answers[-1]))
            except ClientError as error:
                seen.append(error.response["Error"]["Code"])
        assert seen[0] == seen[1], "\n".join(str(line)[:1500] for line in [*self.log, *seen])
        return answers or None

    def maybe(self, **choices):
        return {
            name: self.random.choice(own)
            for name, own in choices.items()
            if self.random.random() < 0.3
        }

    def one_of(self, **choices):
        name = self.random.choice(list(choices))
        return self.maybe(**{name: choices[name]})

    def made(self, key, answers):
        if answers:
            self.current.add(key)
            self.etags.append(answers[0].get("CopyObjectResult", answers[0])["ETag"])
            self.versions.append((key, Both(answer["VersionId"] for answer in answers)))

    def put(self):
        key = self.random.choice(KEYS)
        described = self.maybe(
            ContentType=["a/b"],
            CacheControl=["no-cache"],
            Metadata=[{"m": "1"}, {"n": "two words"}],
        )
        condition = self.one_of(IfNoneMatch=["*"], IfMatch=self.etags[-3:])
        body = self.random.randbytes(self.random.choice([1, 10, 3000]))
        self.made(key, self.call("put_object", Key=key, Body=body, **described, **condition))

    def get(self):
        which = {"Key": self.random.choice(KEYS)}
        if self.versions and self.random.random() < 0.3:
            which = dict(zip(["Key", "VersionId"], self.random.choice(self.versions), strict=True))
        ranges = [
            "bytes=0-0",
            "bytes=2-5",
            "bytes=5-",
            "bytes=-1",
            "bytes=0-99999",
            "bytes=99999999-",
        ]
        more = self.one_of(Range=ranges, IfMatch=self.etags[-3:], IfNoneMatch=self.etags[-3:])
        self.call(
            "get_object" if "Range" in more else self.random.choice(["get_object", "head_object"]),
            **which,
            **more,
        )

    def copy(self):
        source, key = self.random.sample(KEYS, 2)
        if source in self.current:
            more = self.random.choice(
                [{}, {"MetadataDirective": "REPLACE", "Metadata": {"c": "3"}}]
            )
            source = {"Bucket": self.bucket, "Key": source}
            view = lambda answer: None
            self.made(key, self.call("copy_object", view, Key=key, CopySource=source, **more))

    def delete(self):
        keys = self.random.sample(
            sorted(self.current), min(len(self.current), self.random.choice([1, 2]))
        )
        self.current -= set(keys)
        if len(keys) == 1:
            self.call("delete_object", Key=keys[0])
        elif keys:
            self.call("delete_objects", Delete={"Objects": [{"Key": key} for key in keys]})

    @staticmethod
    def folders(keys, asked):
        prefix, delimiter = asked["Prefix"], asked["Delimiter"]
        rests = [key.removeprefix(prefix) for key in keys if key.startswith(prefix)]
        return {
            prefix + rest.split(delimiter)[0] + delimiter for rest in rests if delimiter in rest
        }

    def listing(self):
        asked = {"Prefix": self.random.choice(PREFIXES), **self.maybe(Delimiter=["/", "/", "-"])}
        self.call("list_object_versions", **asked)
        if "Delimiter" in asked and self.folders(self.current, asked) != self.folders(
            dict(self.versions), asked
        ):
            # Unlike S3, moto lists a folder whose keys are all deleted.
            listed = SIDES[0].list_objects_v2(Bucket=self.bucket, **asked).get("CommonPrefixes", [])
            assert {folder["Prefix"] for folder in listed} == self.folders(self.current, asked)
            return
        asked["MaxKeys"] = self.random.choice([1, 2, 1000])
        name, given, taken = self.random.choice(
            [
                ("list_objects", "NextMarker", "Marker"),
                ("list_objects_v2", "NextContinuationToken", "ContinuationToken"),
            ]
        )
        while (answers := self.call(name, **asked)) and answers[0]["IsTruncated"]:
            asked[taken] = Both(
                answer.get(given) or answer["Contents"][-1]["Key"] for answer in answers
            )

    def multipart(self):
        if not self.uploads or self.random.random() < 0.15:
            key = self.random.choice(KEYS)
            answers = self.call(
                "create_multipart_upload", Key=key, **self.maybe(Metadata=[{"p": "4"}])
            )
            self.uploads.append(
                ({"Key": key, "UploadId": Both(answer["UploadId"] for answer in answers)}, {})
            )
        upload, parts = self.uploads[-1]
        number, step = self.random.choice([1, 2, 7]), self.random.random()
        if step < 0.55 or not parts:
            body = self.random.randbytes(self.random.choice([5, PART]))
            parts[number] = self.call("upload_part", **upload, PartNumber=number, Body=body)[0][
                "ETag"
            ]
        elif step < 0.65:
            self.call("list_parts", **upload)
        elif step < 0.7:
            self.call("abort_multipart_upload", **self.uploads.pop()[0])
            self.call("list_parts", **upload)
        else:
            listed = [
                {"PartNumber": number, "ETag": etag} for number, etag in sorted(parts.items())
            ]
            if answers := self.call(
                "complete_multipart_upload", **upload, MultipartUpload={"Parts": listed}
            ):
                self.made(self.uploads.pop()[0]["Key"], answers)


for seed in range(int(sys.argv[2])):
    run = Run(seed)
    for _ in range(120):
        run.random.choice(
            [run.put, run.put, run.get, run.get, run.copy, run.delete, run.listing, run.multipart]
        )()
