"""What a small object costs in bytes, and what preserving costs in requests to S3."""

import re
import socket
import threading
from collections import Counter
from contextlib import suppress

import workloads
from cloud import s3_tier
from measure import Bench, heading, output, row


def count_requests(port: int, counts: Counter[str]) -> int:
    """Starts a proxy to `port` on loopback, and gives its own."""
    listener = socket.create_server(("127.0.0.1", 0))

    def relay(source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            while chunk := source.recv(1 << 20):
                counts.update(
                    method.decode()
                    for method in re.findall(rb"^([A-Z]+) /\S* HTTP/1", chunk[:2000])
                )
                sink.sendall(chunk)
            sink.shutdown(socket.SHUT_WR)

    def accept() -> None:
        while True:
            ends = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
            for pair in [ends, ends[::-1]]:
                threading.Thread(target=relay, args=pair, daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    return int(listener.getsockname()[1])


def bytes_each(bench: Bench, command: str, files: int) -> list[str]:
    """In containers beyond the files' own bytes, in redb, and in Postgres."""
    workloads.new_store(bench)
    output(f"dal {command} --preserve")
    own = int(output(f"find {command.split()[-1]} -type f -printf '%s\\n' | jq -s add"))
    containers = int(output("dal containers --json | jq -s 'map(.size) | add'"))
    redb = int(output("du -B1 dal-store/index.redb").split()[0])

    workloads.new_store(bench, "postgres")
    output(f"dal {command} --preserve")
    tables = "pg_class WHERE relkind = 'r' AND relnamespace = 'bench'::regnamespace"
    postgres = int(workloads.sql(bench, f"SELECT sum(pg_total_relation_size(oid)) FROM {tables}"))
    return [f"{size // files:,}" for size in [containers - own, redb, postgres]]


def run(bench: Bench) -> None:
    heading("Bytes for each", "Container, beyond the content", "redb", "Postgres")
    data = workloads.times(workloads.small(), 10)
    row("Small object", *bytes_each(bench, f"put {data}", 10 * workloads.FILES))
    row("Ingested file", *bytes_each(bench, f"ingest {workloads.small()}", workloads.FILES))

    counts: Counter[str] = Counter()
    tier = s3_tier(count_requests(bench.seaweedfs, counts), "costs")
    workloads.new_store(bench, more=tier)
    output(f"dal put {workloads.small()}")
    counts.clear()
    output("dal preserve")
    listed = ", ".join(f"{count} {method}" for method, count in counts.most_common())
    print(f"\nPreserving the small workload to S3 makes {counts.total()} requests: {listed}.")
    output(f"rm -rf dal-store {data}")
