"""Checks the keys of `dal.toml`, and their defaults."""

import select
import socket
import subprocess
import time
import tomllib
from collections.abc import Iterator

from facts import Facts, Json
from program import PATIENCE_SECONDS, Program, scratch

MAKE_CERTIFICATE = (
    "openssl req -x509 -newkey ed25519 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem"
)


def read_default(dal: Program) -> str:
    """The file that `dal init` writes."""
    with scratch() as folder:
        dal.output(folder, "init")
        return (folder / "dal-store/dal.toml").read_text()


def default_facts(text: str) -> Facts:
    return {f"{key}: is {value!r} by default" for key, value in leaves(tomllib.loads(text))}


def leaves(table: Json, prefix: str = "") -> Iterator[tuple[str, Json]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def refusal(dal: Program, text: str) -> str | None:
    """Why `dal init` refuses a configuration, if it does.

    The word PORT stands for a port of this function's own on loopback. No backend makes a request
    before every backend's keys are read, so a connection to it means that they were accepted.
    """
    with scratch() as folder, socket.create_server(("127.0.0.1", 0)) as listener:
        store = folder / "dal-store"
        store.mkdir()
        (store / "dal.toml").write_text(text.replace("PORT", str(listener.getsockname()[1])))
        subprocess.run(MAKE_CERTIFICATE.split(), cwd=store, capture_output=True, check=True)

        deadline = time.monotonic() + PATIENCE_SECONDS
        with dal.running(folder, "init") as process:
            while process.poll() is None:
                if select.select([listener], [], [], 0.02)[0]:
                    return None
                if time.monotonic() > deadline:
                    return "`dal init` did not end"
        if process.returncode == 0:
            return None
        return (folder / "errors").read_text().strip()
