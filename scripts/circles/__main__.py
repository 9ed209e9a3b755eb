"""Fails if a crate's top-level modules import each other in a circle. scripts/lint runs this."""

import sys
from collections.abc import Iterator
from pathlib import Path

from graph import circle_among, imports_among
from modules import Crate

DOORS = ("doors",)


def faults(root_file: Path) -> Iterator[str]:
    crate = Crate(root_file)
    if circle := circle_among(crate, ()):
        yield "\n  ".join([f"{root_file}: these imports make a circle:", *circle])
    if DOORS in crate.modules:
        for others in imports_among(crate, DOORS).values():
            for proof in others.values():
                yield f"{root_file}: one door imports another: {proof}"


def main() -> None:
    root_files = [Path(argument) for argument in sys.argv[1:]]
    if not root_files:
        sys.exit("Name the lib.rs of each crate.")
    if found := [fault for file in root_files for fault in faults(file)]:
        sys.exit("\n".join(found))


main()
