"""Release 1's store opens whole, and its unfinished work can be finished."""

import holdings
from desk import Desk
from program import Program, eventually
from verdicts import Json, Tally, expect_kept, expect_same


def answers(desk: Desk, dal: Program) -> Json:
    return {
        "objects": holdings.objects(dal),
        "items": holdings.items(dal),
        "entities": dal("entity ls").lines,
        "transactions": dal("tx ls").lines,
        "deposits": dal("deposit ls").lines,
        "files": holdings.exported(desk, dal, "in"),
        "published": holdings.published(desk),
    }


def expect_unfinished_work_to_finish(desk: Desk) -> None:
    desk.new(f"tx commit {desk.read('prepared.id')}")
    desk.new(f"deposit retry {desk.read('queued.id')}")
    desk.new("preserve")
    expect_all_safe(desk)


def expect_all_safe(desk: Desk) -> None:
    expect_same("the export", holdings.exported(desk, desk.new, "in"), desk.digests("in"))
    expect_same("the DIP", holdings.handed_out(desk, desk.new, "queued"), desk.digests("queued"))
    desk.new("compare in")
    desk.new("audit --all")
    desk.new("rebuild --check")


def check(base: Desk, tally: Tally) -> None:
    with base.copy() as desk, tally.check("it gives every answer that release 1 gave"):
        then = answers(desk, desk.old)
        expect_kept("answers", answers(desk, desk.new), then)
        staged = [row["name"] for row in desk.new("ls --health staged").lines]
        expect_same("what is staged", staged, ["in/staged.txt"])

    with base.copy() as desk, tally.check("its transaction and its deposit can be finished"):
        expect_unfinished_work_to_finish(desk)
        before = holdings.objects(desk.new)
        desk.lose_index()
        desk.new("rebuild")
        expect_same("the rebuilt objects", holdings.objects(desk.new), before)

    with base.copy() as desk, tally.check("a server takes its deposit unasked, and its token"):
        show = f"deposit show {desk.read('queued.id')}"
        with desk.new.serving() as server:
            reader = desk.new.client_of(server, desk.read("token"))
            eventually(
                "the deposit is archived", lambda: reader(show).first["status"] == "archived"
            )
            desk.new(f"tx commit {desk.read('prepared.id')}")
            desk.new("preserve")
            expect_all_safe(desk)
