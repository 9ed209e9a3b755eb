"""Requests a second over HTTP, beside nginx and SeaweedFS. wrk shares the machine's cores."""

import json
import os
import re
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import workloads
from measure import Bench, cpu_of_children, heading, output, row, verdict

SECONDS = 5
SCRIPT = Path(__file__).resolve().with_name("requests.lua")
NGINX = """
daemon off; worker_processes auto; pid nginx.pid; error_log stderr;
events {}
http {
    access_log off; sendfile on; keepalive_requests 1000000;
    client_body_temp_path cache; proxy_temp_path cache; fastcgi_temp_path cache;
    uwsgi_temp_path cache; scgi_temp_path cache;
    server { listen ADDRESS; root .; }
}
"""


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def serving(command: str, port: int) -> Iterator[int]:
    """Gives the server's process id, once it answers."""
    server = subprocess.Popen(command.split(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        yield server.pid
    finally:
        server.terminate()
        server.wait()


def rate(port: int, method: str, paths: list[str], token: str = "") -> float:
    Path("paths").write_text("\n".join(paths))
    header = f"-H 'Authorization: Bearer {token}'" if token else ""
    said = output(
        f"sync; wrk -t1 -c32 -d{SECONDS}s --timeout 30s {header} -s '{SCRIPT}' http://127.0.0.1:{port} -- {method} paths"
    )
    if "Non-2xx" in said or "Socket errors" in said:
        raise SystemExit(f"requests failed:\n{said}")
    return float(re.findall(r"Requests/sec: *(\S+)", said)[0])


def cpu_of(pid: int) -> float:
    """The seconds that a running process and its children have used."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    own = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return own + sum(cpu_of(int(child)) for child in children)


@dataclass
class Load:
    rate: float
    # The server's CPU time for each request.
    microseconds: float
    # The share of a core that wrk's one thread took. Near 1, the rate is its own limit.
    generator: float
    mib: int


def load(pid: int, port: int, method: str, paths: list[str], token: str = "") -> Load:
    server, generator = cpu_of(pid), cpu_of_children()
    speed = rate(port, method, paths, token)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]
    each = (cpu_of(pid) - server) / (speed * SECONDS)
    return Load(speed, each * 1e6, (cpu_of_children() - generator) / SECONDS, int(peak) >> 10)


def dal_load(method: str, paths: list[str]) -> Load:
    port = free_port()
    with serving(f"dal serve --listen 127.0.0.1:{port}", port) as pid:
        return load(pid, port, method, paths, Path("dal-store/admin.token").read_text().strip())


def nginx_load(paths: list[str]) -> Load:
    port = free_port()
    Path("nginx.conf").write_text(NGINX.replace("ADDRESS", f"127.0.0.1:{port}"))
    with serving(f"nginx -p {Path.cwd()} -c nginx.conf", port) as pid:
        return load(pid, port, "GET", paths)


def report_cpu(own: list[Load], nginx: list[Load]) -> None:
    ours, theirs = (median(run.microseconds for run in runs) for runs in [own, nginx])
    target = verdict("≤ 1.5", ours / theirs <= 1.5)
    row(
        "The server's CPU for each",
        f"{ours:.0f} µs",
        f"nginx {theirs:.0f} µs",
        f"{ours / theirs:.2f}",
        target,
    )
    shares = [median(run.generator for run in runs) for runs in [own, nginx]]
    cells = [f"{share:.0%}" + (", so it is the limit" if share > 0.9 else "") for share in shares]
    row("wrk's share of a core", *cells, "", "")


def report(
    job: str, own: list[tuple[float, int]], peer: str, theirs: list[float], target: float
) -> None:
    speed, peak = median(speed for speed, _ in own), max(peak for _, peak in own)
    ratio = speed / median(theirs)
    figures = f"{speed:,.0f} a second, {peak} MiB", f"{peer} {median(theirs):,.0f} a second"
    row(job, *figures, f"{ratio:.2f}", verdict(f"≥ {target}", ratio >= target))


def run(bench: Bench) -> None:
    heading("Job, on 32 connections", "DAL", "Peer", "Ratio", "Target")
    workloads.new_store(bench)
    output(f"dal put --preserve {workloads.small()}")
    objects = [json.loads(line) for line in output("dal ls --json").splitlines()]
    # A read-back leaves nothing in the page cache, where nginx has its files.
    output("cat dal-store/tiers/display/containers/*/*/*.tar small/*/* > /dev/null")
    gets, nginx = [], []
    for _ in range(bench.runs):
        gets.append(dal_load("GET", [f"/v1/objects/{one['id']}" for one in objects]))
        nginx.append(nginx_load([f"/{one['name']}" for one in objects]))
    own = [(run.rate, run.mib) for run in gets]
    report("GET of random preserved small objects", own, "nginx", [run.rate for run in nginx], 0.8)
    report_cpu(gets, nginx)

    own, theirs = [], []
    for turn in range(bench.runs):
        workloads.new_store(bench)
        puts = dal_load("POST", ["/v1/objects?name={n}"])
        own.append((puts.rate, puts.mib))
        theirs.append(rate(bench.seaweedfs + 3, "PUT", [f"/bench{turn}/{{n}}?fsync=true"]))
    report("Durable PUT of 16 KiB", own, "SeaweedFS", theirs, 8)
    output("rm -rf dal-store")
