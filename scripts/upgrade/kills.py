"""A kill loses nothing, at whichever write this release first changes release 1's store."""

import os
import re
import signal
import subprocess

import holdings
import opening
from desk import Desk
from verdicts import Fault, Json, Tally, expect, expect_kept, expect_same

# Each changes something of release 1's for the first time.
COMMANDS = [
    # Any opening looks once for damage that release 1 left no record of.
    "status",
    # It seals a container that release 1 began.
    "preserve",
    # It raises the version of the index.
    "item move diary --contractor cork",
    # It notes which facts release 1's containers hold, and rewrites those containers.
    "item purge diary --reason law --yes",
    "rebuild",
]

# The calls that change a file, or speak to Postgres. Some architectures lack those with a mark.
WRITES = (
    "pwrite64,pwritev,writev,fsync,fdatasync,ftruncate,fallocate,sendto,"
    "?rename,?renameat,renameat2,?unlink,unlinkat,?link,linkat"
)
# Each call waits this long, so that the kill lands close to the call that was counted.
DELAY_MICROSECONDS = 2000


def run_until(desk: Desk, command: str, last_write: int | None) -> tuple[int, bool]:
    """Kills the command at that write. Gives how many it began, and whether it was killed."""
    delay = f"inject={WRITES}:delay_enter={DELAY_MICROSECONDS}"
    strace = ["strace", "-f", "-qq", "-s0", "--seccomp-bpf", "-e", f"trace={WRITES}", "-e", delay]
    writes = 0
    with subprocess.Popen(
        [*strace, *desk.new.arguments(command)],
        cwd=desk.folder,
        env=desk.new.variables,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as traced:
        assert traced.stderr
        for line in traced.stderr:
            if not re.match(rb"(\[pid +\d+\] )?\w+\(", line):
                continue
            writes += 1
            if writes == last_write:
                os.killpg(traced.pid, signal.SIGKILL)
    was_killed = traced.returncode == -signal.SIGKILL
    expect(was_killed or traced.returncode == 0, f"`{command}` exits with {traced.returncode}")
    return writes, was_killed


def outcome(desk: Desk) -> Json:
    return {
        "objects": holdings.objects(desk.new),
        "items": [(item["contractor"], item["name"]) for item in desk.new("item ls").lines],
        "published": holdings.published(desk),
    }


def expect_recovery(desk: Desk, command: str, uncut: Json) -> None:
    """After a kill the same command is run again, and must end where an uncut one does."""
    if command != "rebuild":
        listed = holdings.objects(desk.new, "--prefix in/")
        wanted = [row for row in uncut["objects"] if row["name"].startswith("in/")]
        expect_same("the objects straight after the kill", listed, wanted)
    # It is refused if the killed one had done all its work.
    desk.new.attempt(command).exits(0, 1)
    expect_kept("the outcome", outcome(desk), uncut)
    opening.expect_unfinished_work_to_finish(desk)


def check(base: Desk, tally: Tally, most_kills: int) -> None:
    for command in COMMANDS:
        with tally.check(f"kills of `{command}` lose nothing") as remarks:
            with base.copy() as desk:
                writes, _ = run_until(desk, command, None)
                uncut = outcome(desk)
            points = sorted({1 + step * writes // most_kills for step in range(most_kills)})
            landed = sum(kill_and_recover(base, command, point, uncut) for point in points)
            expect(landed, "no kill came before the command's end")
            remarks.append(f"{landed} kills over {writes} writes")


def kill_and_recover(base: Desk, command: str, last_write: int, uncut: Json) -> bool:
    with base.copy() as desk:
        _, was_killed = run_until(desk, command, last_write)
        try:
            expect_recovery(desk, command, uncut)
        except Fault as fault:
            raise Fault(f"after a kill at write {last_write}: {fault}") from fault
        return was_killed
