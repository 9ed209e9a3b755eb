"""Runs one `dal` binary in one folder."""

import json
import shlex
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from verdicts import Json, expect

PATIENCE_SECONDS = 120


@dataclass(frozen=True)
class Ran:
    command: str
    status: int
    output: str
    errors: str

    def exits(self, *statuses: int) -> "Ran":
        said = self.errors.strip() or self.output.strip()
        expect(self.status in statuses, f"`{self.command}` exits with {self.status}: {said[-600:]}")
        return self

    @property
    def lines(self) -> list[Json]:
        return [json.loads(line) for line in self.output.splitlines()]

    @property
    def first(self) -> Json:
        return self.lines[0]


@dataclass(frozen=True)
class Serving:
    url: str
    gateway: str | None
    admin_token: str


@dataclass(frozen=True)
class Program:
    binary: Path
    folder: Path
    variables: dict[str, str]
    flags: str = "--json"

    def __call__(self, command: str) -> Ran:
        """Runs a command that must succeed."""
        return self.attempt(command).exits(0)

    def arguments(self, command: str) -> list[str]:
        return [str(self.binary), *shlex.split(f"{command} {self.flags}")]

    def attempt(self, command: str) -> Ran:
        ran = subprocess.run(
            self.arguments(command),
            cwd=self.folder,
            env=self.variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PATIENCE_SECONDS,
            check=False,
        )
        expect("panicked" not in ran.stderr, f"`{command}` panics: {ran.stderr}")
        return Ran(command, ran.returncode, ran.stdout, ran.stderr)

    def having(self, **variables: str) -> "Program":
        return replace(self, variables=self.variables | variables)

    def client_of(self, server: Serving, token: str | None = None) -> "Program":
        client = self.having(DAL_TOKEN=token or server.admin_token)
        return replace(client, flags=f"{self.flags} --server {server.url}")

    @contextmanager
    def serving(self) -> Iterator[Serving]:
        """Runs a server on loopback. It ends with a kill, as in a crash."""
        log = self.folder / "server.log"
        with (
            log.open("w") as errors,
            subprocess.Popen(
                self.arguments("serve --listen 127.0.0.1:0"),
                cwd=self.folder,
                env=self.variables,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            ) as server,
        ):
            try:
                assert server.stdout
                line = server.stdout.readline()
                expect(line, f"the server does not start: {log.read_text()}")
                said = json.loads(line)
                token = (self.folder / "dal-store/admin.token").read_text().strip()
                yield Serving(said["url"], said.get("gateway"), token)
            finally:
                server.kill()


def eventually(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        expect(time.monotonic() < deadline, f"this never happens: {what}")
        time.sleep(0.1)
