"""Storing and auditing folders, beside restic, borg, rocfl, bagit.py and a shell script."""

import workloads
from measure import Bench, Timings, chill, heading, output, row, timings, verdict

# For each peer: what makes its repository, untimed; what stores DATA; and what reads it all again.
PEERS = {
    "restic": (
        "restic -q -r peer init",
        "restic -q -r peer backup --compression off DATA",
        "restic -q -r peer check --read-data",
    ),
    "borg": (
        "borg init -e none peer",
        "borg create --compression none peer::a DATA",
        "borg check --verify-data peer",
    ),
    "rocfl": (
        "rocfl -r peer init",
        "rocfl -r peer new -d sha256 a; rocfl -r peer cp -r a DATA -- /; rocfl -r peer commit a; sync -f peer",
        "rocfl -r peer validate",
    ),
    "bagit": (
        "cp -r DATA peer; bagit.py --quiet --sha256 --processes 2 peer",
        "",
        "bagit.py --quiet --validate --processes 2 peer",
    ),
    "cp, bagit.py and sync": (
        "true",
        "cp -r DATA peer; bagit.py --quiet --sha256 --processes 2 peer; sync -f peer",
        "",
    ),
    "shell": (
        "mkdir peer",
        (
            "tar -cf peer/0 DATA; openssl sha256 peer/0; cp peer/0 peer/1; cp peer/0 peer/2;"
            "sync peer/1 peer/2; openssl sha256 peer/1 peer/2; rm peer/0"
        ),
        "",
    ),
}
STORING, READING = ["restic", "borg", "rocfl"], ["restic", "borg", "rocfl", "bagit"]
AUDITS = {"small": "audit", "large": "audit --level container"}


def run(bench: Bench) -> None:
    took = timings()
    for data in [workloads.small(), workloads.large()] * bench.runs:
        for command in ["ingest", "put", "put --preserve"]:
            workloads.new_store(bench)
            took[data, command].take(f"dal {command} {data}")
        chill("dal-store")
        took[data, "audit"].take(f"dal {AUDITS[data]} --all --tier preservation")
        chill("dal-store")
        took[data, "export"].take("dal export out")
        output("rm -rf out")
        for peer, scripts in PEERS.items():
            prepare, store, read = (script.replace("DATA", data) for script in scripts)
            output(f"rm -rf peer cache; {prepare}")
            if store:
                took[data, f"{peer} put"].take(store)
            if read:
                chill("peer")
                took[data, f"{peer} audit"].take(read)
            if peer == "restic":
                chill("peer")
                took[data, "restic export"].take(
                    "restic -q -r peer restore latest --target out; sync -f out"
                )
                output("rm -rf out")
    output("rm -rf peer cache dal-store")

    def compare(
        job: str, data: str, own: Timings, peers: list[str], their: str, target: float
    ) -> None:
        theirs = sorted(
            ((took[data, f"{peer} {their}"], peer) for peer in peers),
            key=lambda pair: pair[0].seconds,
        )
        ratio = own.seconds / theirs[0][0].seconds
        listed = "; ".join(f"{peer} {timing}" for timing, peer in theirs)
        row(
            f"`{job}`, {data}", own, listed, f"{ratio:.2f}", verdict(f"≤ {target}", ratio <= target)
        )

    heading("Job", "DAL", "Peers, fastest first", "Ratio", "Target")
    for job, data, peers, target in [
        ("put", "small", STORING, 0.35),
        ("put", "large", STORING, 0.8),
        ("put --preserve", "small", STORING, 0.8),
        ("put --preserve", "large", ["shell"], 0.6),
        ("ingest", "small", ["cp, bagit.py and sync"], 0.6),
        ("ingest", "large", ["cp, bagit.py and sync"], 1.8),
    ]:
        compare(job, data, took[data, job], peers, "put", target)
    for data, target in [("small", 0.3), ("large", 0.9)]:
        compare(AUDITS[data], data, took[data, "audit"], READING, "audit", target)
    compare("export", "small", took["small", "export"], ["restic"], "export", 0.35)
