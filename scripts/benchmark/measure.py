"""Running commands, timing them, and printing tables. Paths are within the scratch folder."""

import os
import resource
import subprocess
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import median


@dataclass(frozen=True)
class Bench:
    runs: int
    seaweedfs: int
    postgres: int


def output(script: str) -> str:
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], capture_output=True, text=True, check=False
    )
    if done.returncode != 0:
        raise SystemExit(f"`{script}` failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout.strip()


def chill(folder: str) -> None:
    """Drops a folder's files from the page cache."""
    os.sync()
    for root, _, names in os.walk(folder):
        for name in names:
            descriptor = os.open(os.path.join(root, name), os.O_RDONLY)
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
            os.close(descriptor)


class Timings:
    """The seconds, the CPU time and the peak memory of each run of one job."""

    def __init__(self) -> None:
        self.runs: list[float] = []
        self.cpu_runs: list[float] = []
        self.mib = 0.0

    def take(self, script: str, settle: bool = True) -> None:
        if settle:
            os.sync()
        began, used = time.perf_counter(), cpu_of_children()
        command = ["time", "-f", "%M", "-o", "peak", "sh", "-ec", script]
        done = subprocess.run(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=False
        )
        self.runs.append(time.perf_counter() - began)
        self.cpu_runs.append(cpu_of_children() - used)
        if done.returncode != 0:
            raise SystemExit(f"`{script}` failed:\n{done.stderr.decode()[-2000:]}")
        self.mib = max(self.mib, int(Path("peak").read_text()) / 1024)

    @property
    def seconds(self) -> float:
        return median(self.runs)

    @property
    def cpu(self) -> float:
        return median(self.cpu_runs)

    def __str__(self) -> str:
        return f"{in_words(self.seconds)} (CPU {in_words(self.cpu)}), {self.mib:.0f} MiB"


def in_words(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 0.1 else f"{seconds * 1000:.0f} ms"


def cpu_of_children() -> float:
    """The seconds that all ended children have used, in the kernel too."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def timings() -> defaultdict[tuple[str, str], Timings]:
    """By job, and by who or what size it was for."""
    return defaultdict(Timings)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def verdict(target: str, holds: bool) -> str:
    return target if holds else f"{target}: **missed**"
