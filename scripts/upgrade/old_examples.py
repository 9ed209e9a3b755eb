"""Release 1's examples compile against today's crates, pass today's suites, and run the new commands."""

import re
import subprocess
from pathlib import Path

import builds
import holdings
import novelties
import old_store
from desk import Binaries, Desk, blank_desk
from verdicts import Tally, expect, expect_same

TESTS = ["the_tape_conforms", "the_log_file_conforms", "the_stock_commands_run_on_both"]

SETTINGS = """
index = { kind = "logfile", path = "index.log" }
tiers.robot = { role = "preservation", kind = "tape", path = "robot" }
"""


def check(tally: Tally) -> None:
    workspace = builds.workspace_with_old_examples()
    programs = builds.build_examples(workspace)

    with tally.check("they compile, and pass their tests with today's suites") as remarks:
        tested = builds.test_examples(workspace)
        expect(tested.returncode == 0, tested.stdout)
        passed = re.findall(r"^test (?:\w+::)*(\w+) \.\.\. ok$", tested.stdout, re.MULTILINE)
        expect(set(TESTS) <= set(passed), f"only these ran: {passed}")
        remarks.append(f"{len(passed)} tests")

    own = programs["own-backends"]
    with blank_desk(Binaries(old=own, new=own), None) as desk, tally.check("embed runs"):
        ran = subprocess.run([programs["embed"]], cwd=desk.folder, capture_output=True, check=False)
        expect(b"has 2 verified copies" in ran.stdout, f"it says {ran.stdout + ran.stderr!r}")

    check_new_commands(own, tally)


def check_new_commands(own_backends: Path, tally: Tally) -> None:
    with blank_desk(Binaries(old=own_backends, new=own_backends), None) as base:
        base.write("dal-store/dal.toml", SETTINGS)
        base.new("init")
        old_store.preserve_objects_and_items(base)
        old_store.leave_work_unfinished(base)

        with base.copy() as desk, tally.check("own-backends: finding and comparing"):
            found = [row["name"] for row in desk.new("find letter --meta shelf=A7").lines]
            expect_same("what is found", found, ["in/letter.txt"])
            expect(desk.new("history in/letter.txt").lines, "the name has no history")
            desk.new("compare in/letter.txt --name in/letter.txt")
            desk.new.attempt("compare in/staged.txt --name in/staged.txt").exits(4)
            desk.new("status --check")

        for write in novelties.ALL:
            kind = write.__name__.replace("_", " ")
            with base.copy() as desk, tally.check(f"own-backends: {kind}"):
                recall_from_tape(desk)
                before = shown(desk)
                write(desk)
                desk.new.attempt("preserve").exits(0, 3)
                after = shown(desk)
                expect(after != before, "nothing shows of it")
                desk.lose_index()
                desk.new.attempt("rebuild").exits(0, 3)
                expect_same("once rebuilt, the store", shown(desk), after)


def recall_from_tape(desk: Desk) -> None:
    """An audit asks for every copy, and exits with 4 since none is online yet."""
    desk.new.attempt("audit --all").exits(4)


def shown(desk: Desk) -> object:
    return {
        "objects": holdings.objects(desk.new),
        "lost": holdings.objects(desk.new, "--health lost"),
        "items": holdings.items(desk.new),
    }
