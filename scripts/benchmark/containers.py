"""How the CPU time grows with the number of containers."""

import workloads
from measure import Bench, Timings, heading, output, row, timings, verdict


def fill(bench: Bench, containers: int) -> None:
    """Leaves them in staging, with one object each."""
    workloads.new_store(bench, max_size="1 KiB")
    output(f"dal put {workloads.tiny(containers)}")


def compare(job: str, fewer: Timings, more: Timings, target: int) -> None:
    ratio = more.cpu / fewer.cpu
    row(job, fewer, more, f"{ratio:.1f}", verdict(f"≤ {target}", ratio <= target))


def run(bench: Bench) -> None:
    took = timings()
    for size, containers in [("fewer", 400), ("more", 4000)] * bench.runs:
        fill(bench, containers)
        took["`preserve` of them all", size].take("dal preserve")
        took["`status`", size].take("dal status")
        took["`put --preserve` of one more", size].take(f"dal put --preserve {workloads.tiny(1)}")
    output("rm -rf dal-store")
    heading("Job", "400 containers", "4,000", "Ratio of CPU", "Target")
    for job, target in [
        ("`preserve` of them all", 12),
        ("`status`", 2),
        ("`put --preserve` of one more", 2),
    ]:
        compare(job, took[job, "fewer"], took[job, "more"], target)
