"""The benchmark. scripts/bench installs the peers, starts the servers, and runs this."""

import argparse
import os
from pathlib import Path

import cloud
import containers
import costs
import files
import gateway
import scale
import searching
import serving
import standards
from measure import Bench, output

PARTS = {
    "files": files.run,
    "s3": cloud.run,
    "http": serving.run,
    "gateway": gateway.run,
    "scale": scale.tenfold,
    "backlog": containers.backlog,
    "containers": containers.run,
    "million": scale.million,
    "search": searching.run,
    "costs": costs.run,
    "ingest": scale.ingest,
    "formats": standards.formats,
    "ocfl": standards.ocfl,
}
VERSIONS = [
    "dal -V",
    "restic version",
    "borg -V",
    "rocfl -V",
    "bagit.py --version",
    "nginx -v",
    "weed version",
    "psql -V",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("--scratch", type=Path, required=True)
    parser.add_argument("--seaweedfs", type=int, required=True, help="its first port")
    parser.add_argument("--postgres", type=int, required=True, help="its port")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"{', '.join(unknown)} is not one of: {', '.join(PARTS)}")

    arguments.scratch.mkdir()
    os.chdir(arguments.scratch)
    for name in [name for name in os.environ if name.startswith("DAL_")]:
        del os.environ[name]
    os.environ.update(
        RESTIC_PASSWORD="bench", RESTIC_CACHE_DIR="cache", BORG_BASE_DIR=os.path.abspath("cache")
    )
    print(f"{os.cpu_count()} cores; medians of {arguments.runs} runs")
    print("; ".join(output(f"{command} 2>&1").splitlines()[0] for command in VERSIONS))
    bench = Bench(arguments.runs, arguments.seaweedfs, arguments.postgres)
    for part in arguments.parts:
        PARTS[part](bench)


main()
