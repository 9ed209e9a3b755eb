"""Giving commands whose output goes through the recorder, and so has a place in the log."""

import json
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from dal import TIMEOUT_SECONDS, Dal, Row, describe
from failures import Failure
from history import Span
from log import Log


@dataclass(frozen=True)
class Answer:
    """One line of output. Its span runs from the command's start until the line was printed."""

    row: Row
    span: Span


class Driver:
    def __init__(self, dal: Dal, log: Log, output: Path) -> None:
        self.dal = dal
        self.log = log
        self.output = os.open(output, os.O_WRONLY | os.O_APPEND)
        self.server: subprocess.Popen[bytes] | None = None
        self.url = ""

    def close(self) -> None:
        self.stop_server()
        os.close(self.output)

    def run(self, *arguments: str | Path, status: int = 0) -> list[Answer]:
        start = self.log.position()
        done = self.dal.attempt(*arguments, output=self.output)
        if done.returncode != status:
            raise Failure(describe(done))
        return self.answers(start)

    def post(self, route: str, body: Path) -> Answer:
        """Sends a file to the server, as its admin."""
        token = (self.dal.store / "admin.token").read_text().strip()
        curl = ["curl", "--disable", "--silent", "--fail", "--noproxy", "*", "--write-out", "\n"]
        request = ["-X", "POST", "-H", f"Authorization: Bearer {token}", "-T", str(body)]
        start = self.log.position()
        done = subprocess.run([*curl, *request, self.url + route], stdout=self.output, check=False)
        if done.returncode != 0:
            raise Failure(f"POST {route} fails, and curl exits with {done.returncode}")
        return self.answers(start)[0]

    def answers(self, start: int) -> list[Answer]:
        lines = self.log.lines(start)
        return [Answer(json.loads(line), Span(start, end)) for end, line in lines if line]

    def start_server(self) -> None:
        """Later commands go through it, so no closing of the store syncs for them."""
        start = self.log.position()
        command = self.dal.command("serve", "--listen", "127.0.0.1:0")
        self.server = subprocess.Popen(command, stdout=self.output, stderr=subprocess.DEVNULL)
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not (answers := self.answers(start)):
            if self.server.poll() is not None or time.monotonic() > deadline:
                raise Failure("`dal serve` does not start")
            time.sleep(0.01)
        self.url = answers[0].row["url"]

    def stop_server(self) -> None:
        if self.server is not None:
            self.server.terminate()
            self.server.wait(timeout=TIMEOUT_SECONDS)
            self.server = None
