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


def backlog(bench: Bench) -> None:
    took = timings()
    for size, containers in [("fewer", 400), ("more", 4000)] * bench.runs:
        fill(bench, containers)
        took["preserve", size].take("dal preserve")
    output("rm -rf dal-store")
    heading("Job", "400 containers", "4,000", "Ratio of CPU", "Target")
    compare("`preserve` of them all", took["preserve", "fewer"], took["preserve", "more"], 12)


def run(bench: Bench) -> None:
    took = timings()
    fill(bench, 1000)
    output("dal preserve")
    for size, thousands in [("fewer", 0), ("more", 99)]:
        for _ in range(thousands):
            output(f"dal put --preserve {workloads.tiny(1000)}")
        for _ in range(bench.runs):
            took["`status`", size].take("dal status")
            one_more = f"dal put --preserve {workloads.tiny(1)}"
            took["`put --preserve` of one more", size].take(one_more)
        took["`audit` with nothing due", size].take("dal audit")
        took["`repair` with nothing to do", size].take("dal repair")
    output("rm -rf dal-store")
    heading("Job", "1,000 containers", "100,000", "Ratio of CPU", "Target")
    for job in dict.fromkeys(job for job, _ in took):
        # Audits and repairs list every copy, which is how they find a missing one.
        target = 120 if "nothing" in job else 2
        compare(job, took[job, "fewer"], took[job, "more"], target)
