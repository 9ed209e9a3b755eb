"""Compares this checkout with every release in releases/. scripts/check-releases runs this."""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path

import commands
import crates
import frozen
import outputs
import routes
import settings
from facts import breaks
from program import Program


def record(release: Path, dal: Program, workspace: crates.Workspace) -> None:
    """Adds what can be generated to a folder that has usage.sh, settings/ and frozen.sha256."""
    if (release / "rust").exists():
        sys.exit(f"{release} is recorded already, and a release's promises never change.")
    shapes = outputs.facts(dal, release / "usage.sh")
    if "usage.sh: exits with 0" not in shapes:
        sys.exit("usage.sh must run to its end.")
    (release / "outputs.txt").write_text("".join(f"{fact}\n" for fact in sorted(shapes)))
    (release / "help.txt").write_text(commands.read_help(dal))
    (release / "openapi.json").write_text(json.dumps(dal.openapi(), indent=1) + "\n")
    (release / "default.toml").write_text(settings.read_default(dal))
    crates.record(workspace, release / "rust")


def compare(
    release: Path, dal: Program, workspace: crates.Workspace
) -> Iterator[tuple[str, list[str]]]:
    """Each part of a release's promise, with what breaks it."""
    yield "frozen files", frozen.changes(Path.cwd(), (release / "frozen.sha256").read_text())
    yield "Rust API", crates.check(workspace, release / "rust")

    then = commands.facts((release / "help.txt").read_text())
    yield "commands", breaks(then, commands.facts(commands.read_help(dal)))

    then = set((release / "outputs.txt").read_text().splitlines())
    yield "--json output", breaks(then, outputs.facts(dal, release / "usage.sh"))

    then = settings.default_facts((release / "default.toml").read_text())
    yield "default settings", breaks(then, settings.default_facts(settings.read_default(dal)))

    for file in sorted((release / "settings").iterdir()):
        refusal = settings.refusal(dal, file.read_text())
        yield f"settings/{file.name}", [] if refusal is None else [refusal]

    then = routes.facts(json.loads((release / "openapi.json").read_text()))
    yield "HTTP API", breaks(then, routes.facts(dal.openapi()))


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/check-releases", description=__doc__)
    parser.add_argument("--dal", type=Path, required=True, help="the binary to examine")
    parser.add_argument("--record", type=Path, metavar="FOLDER", help="describe a new release")
    arguments = parser.parse_args()
    dal = Program(arguments.dal.resolve())
    workspace = crates.read_workspace()
    if arguments.record:
        record(arguments.record, dal, workspace)

    is_broken = False
    for release in sorted(path for path in Path("releases").iterdir() if path.is_dir()):
        for part, found in compare(release, dal, workspace):
            print(f"Release {release.name}, {part}: {'BROKEN' if found else 'ok'}", flush=True)
            for reason in found:
                print(reason)
                is_broken = True
    if is_broken:
        sys.exit("A program that was written against a release may no longer work.")


main()
