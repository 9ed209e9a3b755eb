"""Tries this checkout against release 1. scripts/check-upgrade runs this."""

import argparse
import sys
from pathlib import Path

import builds
import going_back
import kills
import old_client
import old_examples
import old_store
import opening
from desk import Binaries, Desk, blank_desk
from postgres import Database
from verdicts import Tally

PARTS = {
    "opening": "Release 1's store, opened by this release",
    "kills": "This release, killed at its first changes to that store",
    "going-back": "Release 1, on a store that this release has written to",
    "lost-index": "Release 1, on such a store once its index is lost",
    "client": "Release 1's client, against this release's server",
    "examples": "Release 1's examples, against this release's crates",
}
INDEXES = ["redb", "postgres"]


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/check-upgrade")
    parser.add_argument("--part", action="append", choices=PARTS, help="only these parts")
    parser.add_argument("--index", action="append", choices=INDEXES, help="only these indexes")
    parser.add_argument("--kills", type=int, default=20, help="the most kills of each command")
    parser.add_argument("--postgres", required=True, help=argparse.SUPPRESS)
    parser.add_argument("--old", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--new", type=Path, help=argparse.SUPPRESS)
    return parser.parse_args()


def check_stores(parts: list[str], arguments: argparse.Namespace, tally: Tally) -> None:
    binaries = Binaries(
        old=arguments.old or builds.dal_of_release_1(),
        new=arguments.new or builds.dal_of_this_checkout(),
    )
    for index in arguments.index or INDEXES:
        template = Database(arguments.postgres) if index == "postgres" else None
        with blank_desk(binaries, template) as base:
            old_store.fill(base)
            for part in parts:
                print(f"\n{PARTS[part]}, on {index}")
                check_part(part, base, tally, arguments.kills)


def check_part(part: str, base: Desk, tally: Tally, most_kills: int) -> None:
    match part:
        case "opening":
            opening.check(base, tally)
        case "kills":
            kills.check(base, tally, most_kills)
        case "going-back":
            going_back.check(base, tally)
        case "lost-index":
            going_back.check_with_a_lost_index(base, tally)
        case "client":
            old_client.check(base, tally)


def main() -> None:
    arguments = read_arguments()
    parts = arguments.part or list(PARTS)
    tally = Tally()

    on_stores = [part for part in parts if part != "examples"]
    if on_stores:
        check_stores(on_stores, arguments, tally)
    if "examples" in parts:
        print(f"\n{PARTS['examples']}")
        old_examples.check(tally)

    print(f"\n{tally.passed} checks passed, and {tally.failed} failed.")
    sys.exit(1 if tally.failed else 0)


main()
