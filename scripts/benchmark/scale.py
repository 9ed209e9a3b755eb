"""How time and memory grow with the number of objects."""

import json
import os
import subprocess
import time
from pathlib import Path

import workloads
from containers import compare
from measure import Bench, chill, heading, output, row, timings, verdict

INDEXES = ["redb", "postgres"]


def tenfold(bench: Bench) -> None:
    heading("Job", "20,000 small objects", "200,000", "Ratio of CPU", "Target")
    sizes = [workloads.small(), workloads.times(workloads.small(), 10)]
    for index in INDEXES:
        took = timings()
        for data in sizes * bench.runs:
            workloads.new_store(bench, index)
            took["put", data].take(f"dal put {data}")
            took["preserve", data].take("dal preserve")
            chill("dal-store/tiers")
            took["audit", data].take("dal audit --all --tier preservation")
            took["ls", data].take("dal ls --json")
            took["export", data].take("dal export out")
            output("rm -rf out")
            workloads.drop_index(bench, index)
            took["rebuild", data].take("dal rebuild")
        for job in dict.fromkeys(job for job, _ in took):
            compare(f"`{job}`, {index}", took[job, sizes[0]], took[job, sizes[1]], 12)
    output(f"rm -rf dal-store {sizes[1]}")


def kill_a_put() -> None:
    """Kills it once it has stored 5,000 objects, so that each crash leaves as much to replay."""
    command = ["dal", "put", "--each", "--json", workloads.tiny()]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as put:
        for _ in zip(range(5000), put.stdout or [], strict=False):
            pass
        put.kill()
    # Postgres takes a moment to notice.
    time.sleep(0.2)


def lose_one_object() -> None:
    """Flips a bit of the last object in `all` on every tier, and has that found."""
    lost = json.loads(output("tail -n 1 all"))
    for path in Path("dal-store/tiers").rglob(f"{lost['container']}.tar"):
        with path.open("r+b") as copy:
            byte = os.pread(copy.fileno(), 1, lost["offset"])[0]
            os.pwrite(copy.fileno(), bytes([byte ^ 1]), lost["offset"])
    output(f"dal audit --container {lost['container']} --all || test $? = 3")
    output(f"dal ls --health lost | grep {lost['id']}")


def million(bench: Bench) -> None:
    heading("Job", "20,000 objects of 1 KiB", "A million", "Ratio of CPU", "Target")
    sizes = [workloads.tiny(), workloads.times(workloads.tiny(), 50)]
    for index in INDEXES:
        took, once = timings(), timings()
        for data in sizes:
            workloads.new_store(bench, index)
            once["put --preserve", data].take(f"dal put --preserve {data}")
            first = json.loads(output("dal ls --json > all; head -n 1 all"))["id"]
            for _ in range(5 * bench.runs):
                took["`get`", data].take(f"dal get {first}", settle=False)
                took["`status`", data].take("dal status", settle=False)
            if data == sizes[1]:
                for job in [
                    "ls --json",
                    "containers",
                    "audit --all",
                    "repair",
                    "report",
                    "report --format csv",
                    "report --format premis",
                    "rebuild --check",
                    "export out",
                ]:
                    once[job, data].take(f"dal {job}")
                output("rm -rf out")
                workloads.drop_index(bench, index)
                once["rebuild", data].take("dal rebuild")
            lose_one_object()
            for _ in range(5 * bench.runs):
                took["`status`, one lost", data].take("dal status", settle=False)
                took["`ls --health lost`", data].take("dal ls --health lost", settle=False)
            output(f"dal repair --from {workloads.tiny()}")
            for _ in range(2 * bench.runs):
                kill_a_put()
                took["`get` after `kill -9`", data].take(f"dal get {first}")
            once["purge", data].take(f"dal purge {first} --reason benchmark --yes")
        for job in dict.fromkeys(job for job, _ in took):
            compare(f"{job}, {index}", took[job, sizes[0]], took[job, sizes[1]], 2)
        peaks = {job: one for (job, data), one in once.items() if data == sizes[1]}
        listed = "; ".join(f"`{job}` {one.mib:.0f}" for job, one in peaks.items())
        row(
            f"MiB at the peak, {index}",
            "",
            listed,
            "",
            verdict("≤ 256 MiB", all(one.mib <= 256 for one in peaks.values())),
        )
    output(f"rm -rf dal-store all {sizes[1]}")


def ingest(bench: Bench) -> None:
    heading("Job", "10,000 files of 1 KiB", "100,000", "Ratio of CPU", "Target")
    sizes, took = [workloads.tiny(10_000), workloads.tiny(100_000)], timings()
    for data in sizes * bench.runs:
        workloads.new_store(bench)
        took["ingest", data].take(f"dal ingest {data}")
    compare("`ingest`", took["ingest", sizes[0]], took["ingest", sizes[1]], 12)

    million = workloads.times(sizes[1], 10)
    workloads.new_store(bench)
    took["ingest", million].take(f"dal ingest {million}")
    once = took["ingest", million]
    row("`ingest` of a million, once", "", once, "", verdict("≤ 1,024 MiB", once.mib <= 1024))
    output(f"rm -rf dal-store {million} {' '.join(sizes)}")
