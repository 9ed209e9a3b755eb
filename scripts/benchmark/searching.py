"""Searching a million objects through the server, and what the search index costs a put."""

import json
import re
import time
import urllib.request
from pathlib import Path
from statistics import median

import workloads
from measure import Bench, heading, output, row, timings, verdict
from serving import free_port, serving

SEARCHES = {
    "A word of 50 names": {"words": ["012345"]},
    "A word of every name": {"words": ["bin"]},
    "Two short starts of words": {"words": ["0", "1"]},
    "A word of no name": {"words": ["harvest"]},
    "A metadata value": {"meta": {"donor": "Meyer"}},
}


PAGES = [
    "overview",
    "formats",
    "containers",
    "objects",
    "items",
    "published",
    "deposits",
    "jobs",
    "tokens",
]


def search(port: int, query: object) -> float:
    """Gives the seconds until the first page of 100 has come."""
    return ask(port, "/v1/find", json.dumps(query).encode())


def slowest_page(port: int, runs: int) -> tuple[float, str]:
    first = json.loads(output("dal find 012345 --json").splitlines()[0])
    folder = first["name"].rpartition("/")[0]
    pages = [*PAGES, f"objects/{first['id']}", f"containers/{first['container']}"]
    pages += [
        f"objects?{query}" for query in [f"folder={folder}", "q=bin", "format=bin", "health=lost"]
    ]
    return max((median(ask(port, f"/console/{page}") for _ in range(runs)), page) for page in pages)


def ask(port: int, path: str, body: bytes | None = None) -> float:
    token = Path("dal-store/admin.token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", body, headers)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    began = time.perf_counter()
    with opener.open(request) as answer:
        answer.read()
    return time.perf_counter() - began


def put_beside_the_index(bench: Bench, data: str) -> None:
    """The index is moved away for every other put, so both kinds meet the same store."""
    took = timings()
    for turn in range(3 * bench.runs):
        took["put", "with"].take(f"dal put {data} --name with{turn}")
        output("dal preserve; mv dal-store/search away")
        took["put", "without"].take(f"dal put {data} --name without{turn}")
        output("dal preserve; mv away dal-store/search")
    ratio = took["put", "with"].seconds / took["put", "without"].seconds
    figure = f"{took['put', 'with']} beside {took['put', 'without']}: {ratio:.2f}"
    row("`put` of 20,000 more, beside no search index", figure, verdict("≤ 1.05", ratio <= 1.05))


def run(bench: Bench) -> None:
    heading("With a million objects", "DAL", "Target")
    data = workloads.times(workloads.tiny(), 50)
    workloads.new_store(bench)
    output(f"dal put --preserve {data} --meta donor=Meyer")
    port = free_port()
    with serving(f"dal serve --listen 127.0.0.1:{port}", port) as pid:
        row(
            "The first search, which makes the index", f"{search(port, {'words': ['a']}):.1f} s", ""
        )
        for job, query in SEARCHES.items():
            took = median(search(port, query) for _ in range(5 * bench.runs))
            row(job, f"{took * 1000:.0f} ms", verdict("≤ 100 ms", took <= 0.1))
        took, page = slowest_page(port, 5 * bench.runs)
        row(
            f"The console's slowest page, {page}",
            f"{took * 1000:.0f} ms",
            verdict("≤ 100 ms", took <= 0.1),
        )
        peak = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) >> 10
    row("The server's peak memory", f"{peak} MiB", verdict("≤ 256 MiB", peak <= 256))
    row("The search index on disk", f"{output('du -sm dal-store/search').split()[0]} MiB", "")
    put_beside_the_index(bench, workloads.tiny())
    output(f"rm -rf dal-store {data}")
