"""Runs one `dal` binary in scratch folders, with none of the caller's settings."""

import json
import os
import subprocess
import tempfile
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from facts import Json

PATIENCE_SECONDS = 300


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="dal-releases-") as folder:
        yield Path(folder)


@dataclass
class Program:
    binary: Path

    @property
    def variables(self) -> dict[str, str]:
        return {"PATH": os.environ["PATH"], "DAL": str(self.binary)}

    def output(self, folder: Path, *arguments: str) -> str:
        ran = subprocess.run(
            [self.binary, *arguments],
            cwd=folder,
            env=self.variables,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
            check=False,
        )
        if ran.returncode != 0:
            raise RuntimeError(f"dal {' '.join(arguments)} failed: {ran.stderr}")
        return ran.stdout

    @contextmanager
    def running(self, folder: Path, *arguments: str) -> Iterator[subprocess.Popen[str]]:
        """Starts a command, with its standard error in the file `errors`, and ends it afterwards."""
        with (
            (folder / "errors").open("w") as errors,
            subprocess.Popen(
                [self.binary, *arguments],
                cwd=folder,
                env=self.variables,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            ) as process,
        ):
            try:
                yield process
            finally:
                process.kill()

    def openapi(self) -> Json:
        serve = ["serve", "--listen", "127.0.0.1:0", "--json"]
        with scratch() as folder, self.running(folder, *serve) as server:
            assert server.stdout
            line = server.stdout.readline()
            if not line:
                raise RuntimeError(f"the server did not start: {(folder / 'errors').read_text()}")
            url = json.loads(line)["url"]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"{url}/openapi.json", timeout=PATIENCE_SECONDS) as response:
                return json.load(response)
