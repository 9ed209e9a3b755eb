"""The facts of `--json` output and exit statuses, from a run of a release's `usage.sh`."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

from facts import Facts, Json
from program import PATIENCE_SECONDS, Program, scratch

# Programs branch on the values of these fields, so those are promised too.
WORD_FIELDS = {"event", "format", "kind", "method", "result", "role", "state", "status", "type"}
TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", list: "array"}


def shape(place: str, value: Json) -> Iterator[str]:
    yield f"{place}: exists"
    if value is None:
        return
    yield f"{place}: is {TYPES.get(type(value), 'object')}"
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from shape(f"{place}.{field}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from shape(f"{place}[]", inner)
    elif place.rsplit(".", 1)[-1] in WORD_FIELDS:
        yield f"{place}: has the value {value}"


def step_facts(step: str, status: int, output: str) -> Facts:
    found = {f"{step}: exits with {status}"}
    for line in output.splitlines():
        found.update(shape(f"{step} $", json.loads(line)))
    return found


def facts(dal: Program, script: Path) -> Facts:
    """A script that stops early leaves out the facts of its later steps, which then count as gone."""
    with scratch() as folder:
        ran = subprocess.run(
            ["bash", script.resolve()],
            cwd=folder,
            env=dal.variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
            check=False,
        )
        found = {f"{script.name}: exits with {ran.returncode}"}
        if ran.returncode != 0:
            print(f"{script} stopped:\n{ran.stderr[-2000:]}")
        for file in folder.glob("steps/*.status"):
            output = file.with_suffix(".json").read_text()
            found |= step_facts(file.stem, int(file.read_text()), output)
        return found
