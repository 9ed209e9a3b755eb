"""Preserving to SeaweedFS's S3 endpoint, beside `rclone copy` of the same files."""

import workloads
from measure import Bench, heading, output, row, timings


def s3_tier(port: int, prefix: str) -> str:
    return f"""[tiers.cloud]
        role = "preservation"
        kind = "s3"
        bucket = "archive"
        prefix = "{prefix}"
        endpoint = "http://127.0.0.1:{port}"
        allow_http = true
        access_key_id = "testkey"
        secret_access_key = "testsecret"
    """


def rclone(bench: Bench, arguments: str) -> str:
    return (
        "env -u AWS_CA_BUNDLE no_proxy='*' rclone --config '' --s3-provider SeaweedFS"
        f" --s3-endpoint http://127.0.0.1:{bench.seaweedfs} --s3-no-check-bucket"
        f" --s3-access-key-id testkey --s3-secret-access-key testsecret {arguments}"
    )


def run(bench: Bench) -> None:
    heading("`put --preserve` to S3", "DAL", "`rclone copy`", "Ratio")
    took = timings()
    for data in [workloads.small(), workloads.large()]:
        for _ in range(bench.runs):
            workloads.new_store(bench, more=s3_tier(bench.seaweedfs, "race/dal"))
            took[data, "dal"].take(f"dal put --preserve {data}")
            copy = f"copy --transfers 16 {data} :s3:archive/race/rclone"
            took[data, "rclone"].take(rclone(bench, copy))
            output(rclone(bench, "delete --checkers 16 :s3:archive/race"))
        own, theirs = took[data, "dal"], took[data, "rclone"]
        row(data, own, theirs, f"{own.seconds / theirs.seconds:.2f}")
    output("rm -rf dal-store")
