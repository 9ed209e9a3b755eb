"""Running the `dal` binary on the store of a site, which is a folder with the three disks."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from failures import Failure

Row = dict[str, Any]

DAMAGE_FOUND = 3
TIMEOUT_SECONDS = 120


@dataclass(frozen=True)
class Dal:
    binary: Path
    site: Path

    @property
    def store(self) -> Path:
        return self.site / "store" / "dal"

    @property
    def tiers(self) -> list[Path]:
        return [self.site / "vault" / "dal", self.site / "mirror" / "dal"]

    def command(self, *arguments: str | Path) -> list[str | Path]:
        return [self.binary, *arguments, "--store", self.store, "--json"]

    def attempt(
        self, *arguments: str | Path, output: int = subprocess.PIPE
    ) -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(
                self.command(*arguments),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.PIPE,
                text=True,
                timeout=TIMEOUT_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired as error:
            raise Failure(f"`dal {arguments[0]}` hangs") from error

    def run(self, *arguments: str | Path) -> list[Row]:
        """Gives the rows of a command that must succeed."""
        done = self.attempt(*arguments)
        if done.returncode != 0:
            raise Failure(describe(done))
        return rows_of(done)


def rows_of(done: subprocess.CompletedProcess[str]) -> list[Row]:
    return [json.loads(line) for line in done.stdout.splitlines()]


def describe(done: subprocess.CompletedProcess[str]) -> str:
    words = " ".join(map(str, done.args[1 : done.args.index("--store")]))
    said = done.stderr.strip() or (done.stdout or "").strip()
    one_line = " / ".join(said.splitlines())
    return f"`dal {words}` exits with {done.returncode}: {one_line[:1000]}"
