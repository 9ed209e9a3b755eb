"""The power-cut test. scripts/power-cuts installs what it needs, runs this, and cleans up."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from failures import Loss, Unable
from rounds import Result, Round, Settings

# A short workload keeps the images small, and many of them give many orders of steps.
CUTS_IN_A_ROUND = 20


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/power-cuts",
        epilog="Exits with 0 if the expectation held, 1 if not, and 2 if the test could not run.",
    )
    parser.add_argument("--scratch", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--dal", type=Path, help="the binary, which is otherwise built")
    parser.add_argument("--cuts", type=int, default=500, help="how many; 500 by default")
    parser.add_argument("--seed", type=int, default=1, help="of the workloads; 1 by default")
    parser.add_argument("--control", action="store_true", help="ignore flushes, and expect losses")
    parser.add_argument("--keep", type=Path, help="a folder for the images of cuts that fail")
    arguments = parser.parse_args()
    if arguments.cuts < 1:
        parser.error("--cuts must be at least 1")
    if arguments.dal and not (arguments.dal.is_file() and os.access(arguments.dal, os.X_OK)):
        parser.error(f"{arguments.dal} is not a program")
    return arguments


def build() -> Path:
    """Builds the optimised binary, and gives its path."""
    command = ["cargo", "build", "--release", "--locked", "--bin", "dal"]
    command.append("--message-format=json-render-diagnostics")
    messages = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    programs = [json.loads(line).get("executable") for line in messages.splitlines()]
    return Path(next(program for program in programs if program))


def run_rounds(settings: Settings, cuts: int) -> list[Result]:
    results: list[Result] = []
    for number, first in enumerate(range(0, cuts, CUTS_IN_A_ROUND)):
        current = Round(settings, number)
        print(f"Round {number} of seed {settings.seed}: {current.mode}", flush=True)
        for result in current.run(min(CUTS_IN_A_ROUND, cuts - first)):
            results.append(result)
            report(result)
    return results


def report(result: Result) -> None:
    if result.failure is not None:
        verdict = "LOSS" if isinstance(result.failure, Loss) else "FAILED"
        print(f"  cut {result.cut}: {verdict}: {result.failure}", flush=True)
    elif result.rebuilt:
        print(f"  cut {result.cut}: passed, after the `dal rebuild` that it asked for", flush=True)


def conclude(results: list[Result], control: bool) -> bool:
    """Prints the totals, and says whether the expectation held."""
    failed = sum(result.failure is not None for result in results)
    losses = sum(isinstance(result.failure, Loss) for result in results)
    if control:
        print(f"The control must find losses, and found {losses}.")
    print(f"{len(results) - failed} passed, {failed} failed")
    return losses > 0 if control else failed == 0


def main() -> int:
    arguments = parse_arguments()
    for name in [name for name in os.environ if name.startswith("DAL_")]:
        del os.environ[name]
    try:
        binary = arguments.dal.resolve() if arguments.dal else build()
        settings = Settings(
            binary, arguments.scratch, arguments.seed, arguments.control, arguments.keep
        )
        results = run_rounds(settings, arguments.cuts)
    except (Unable, OSError, subprocess.SubprocessError) as error:
        print(f"scripts/power-cuts cannot run: {error}", file=sys.stderr)
        return 2
    return 0 if conclude(results, arguments.control) else 1


sys.exit(main())
