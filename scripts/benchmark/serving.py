"""Requests a second over HTTP, beside nginx and SeaweedFS. wrk shares the machine's cores."""

import json
import re
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import workloads
from measure import Bench, heading, output, row, verdict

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
        f"sync; wrk -t1 -c32 -d5s --timeout 30s {header} -s '{SCRIPT}' http://127.0.0.1:{port} -- {method} paths"
    )
    if "Non-2xx" in said or "Socket errors" in said:
        raise SystemExit(f"requests failed:\n{said}")
    return float(re.findall(r"Requests/sec: *(\S+)", said)[0])


def dal_rate(method: str, paths: list[str]) -> tuple[float, int]:
    """Also gives the server's peak memory in MiB."""
    port = free_port()
    with serving(f"dal serve --listen 127.0.0.1:{port}", port) as pid:
        speed = rate(port, method, paths, Path("dal-store/admin.token").read_text().strip())
        peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]
    return speed, int(peak) >> 10


def nginx_rate(paths: list[str]) -> float:
    port = free_port()
    Path("nginx.conf").write_text(NGINX.replace("ADDRESS", f"127.0.0.1:{port}"))
    with serving(f"nginx -p {Path.cwd()} -c nginx.conf", port):
        return rate(port, "GET", paths)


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
    own, theirs = [], []
    for _ in range(bench.runs):
        own.append(dal_rate("GET", [f"/v1/objects/{one['id']}" for one in objects]))
        theirs.append(nginx_rate([f"/{one['name']}" for one in objects]))
    report("GET of random preserved small objects", own, "nginx", theirs, 0.8)

    own, theirs = [], []
    for turn in range(bench.runs):
        workloads.new_store(bench)
        own.append(dal_rate("POST", ["/v1/objects?name={n}"]))
        theirs.append(rate(bench.seaweedfs + 3, "PUT", [f"/bench{turn}/{{n}}?fsync=true"]))
    report("Durable PUT of 16 KiB", own, "SeaweedFS", theirs, 5)
    output("rm -rf dal-store")
