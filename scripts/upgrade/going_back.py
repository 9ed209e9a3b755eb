"""Release 1, on a store that this release has written to, works rightly or refuses."""

from collections.abc import Callable

import holdings
import novelties
from desk import Desk
from old_store import HARVEST
from program import Program
from verdicts import Json, Tally, expect, expect_kept, expect_same

REFUSED = 1
# Done, refused, damage found, and incomplete.
ORDERLY = (0, 1, 3, 4)


# It runs release 1 on a store, and gives the commands that were refused.
Trial = Callable[[Desk], list[str]]


def check(base: Desk, tally: Tally) -> None:
    trials: dict[str, Trial] = {
        "reading": read,
        "housekeeping": keep_house,
        "housekeeping after a preserve": keep_house_after_a_preserve,
        "depositing": deposit,
    }
    try_after_each_novelty(base, tally, trials)
    for limit in ("--expires 1h", "--no-publish"):
        with base.copy() as desk, tally.check(f"a token with {limit} gets nothing") as remarks:
            remarks.append(try_limited_token(desk, limit))


def check_with_a_lost_index(base: Desk, tally: Tally) -> None:
    """No version in the index can warn release 1 off now."""
    try_after_each_novelty(base, tally, {"rebuilding": rebuild_a_lost_index})


def try_after_each_novelty(base: Desk, tally: Tally, trials: dict[str, Trial]) -> None:
    for write in novelties.ALL:
        kind = write.__name__.replace("_", " ")
        with base.copy() as written:
            write(written)
            for title, trial in trials.items():
                with written.copy() as desk, tally.check(f"{kind}: {title}") as remarks:
                    refused = trial(desk)
                    if refused:
                        remarks.append(f"refuses {', '.join(refused)}")


def read(desk: Desk) -> list[str]:
    """Each answer of release 1 must be a part of today's."""
    commands = ["ls", "item ls"] + [f"item show {row['id']}" for row in desk.new("item ls").lines]
    refused = []
    for command in commands:
        answer = desk.old.attempt(command).exits(0, REFUSED)
        if answer.status == REFUSED:
            refused.append(" ".join(command.split()[:2]))
        else:
            expect_kept(f"today's `{command}`", desk.new(command).lines, answer.lines)
    return list(dict.fromkeys(refused))


def keep_house(desk: Desk) -> list[str]:
    """The purge makes release 1 rewrite a container that has other objects and records."""
    purge = f"purge {desk.read('neighbour.id')} --reason law --yes"
    commands = ["publish", "preserve", "audit --all", "repair", purge, "rebuild", "publish"]
    before = contents(desk)
    refused = run_harmlessly(desk, commands)
    expect_intact(desk, before)
    return refused


def keep_house_after_a_preserve(desk: Desk) -> list[str]:
    desk.new.attempt("preserve").exits(0, 3)
    return keep_house(desk)


def rebuild_a_lost_index(desk: Desk) -> list[str]:
    desk.new.attempt("preserve").exits(0, 3)
    before = contents(desk)
    on_tiers = desk.digests("dal-store/tiers")
    desk.lose_index()
    refused = run_harmlessly(desk, ["rebuild", "publish", "preserve", "repair"])
    expect_kept("after release 1's repair, tiers", desk.digests("dal-store/tiers"), on_tiers)
    desk.new.attempt("rebuild").exits(0, 3)
    expect_intact(desk, before)
    return refused


def deposit(desk: Desk) -> list[str]:
    """The same deposits, made by this release on a copy, show what may be published."""
    desk.write("more.txt", "One more chapter.")
    failed = [row["id"] for row in desk.new("deposit ls").lines if row["status"] == "failed"]
    commands = [f"deposit retry {each}" for each in failed]
    commands.append("ingest more.txt --contractor dublin --name novel")
    allowed = set(holdings.published(desk))
    with desk.copy() as twin:
        for command in commands:
            twin.new(command)
        allowed |= set(holdings.published(twin))
    refused = [command.split()[0] for command in commands if is_refused(desk.old, command)]
    wrongly = sorted(set(holdings.published(desk)) - allowed)
    expect(not wrongly, f"release 1 publishes {wrongly}")
    return refused


def is_refused(dal: Program, command: str) -> bool:
    return dal.attempt(command).exits(*ORDERLY).status == REFUSED


def run_harmlessly(desk: Desk, commands: list[str]) -> list[str]:
    """No command of release 1 may change what is published. Gives those that it refused."""
    published = holdings.published(desk)
    refused = []
    for command in commands:
        name = command.split()[0]
        if is_refused(desk.old, command):
            refused.append(name)
        expect_same(f"after release 1's {name}, the DIP area", holdings.published(desk), published)
    return ["all"] if len(refused) == len(commands) else list(dict.fromkeys(refused))


def contents(desk: Desk) -> Json:
    """As this release sees them, without the object that release 1 is asked to purge."""
    neighbour = desk.read("neighbour.id")
    return {
        "objects": [row for row in holdings.objects(desk.new) if row["id"] != neighbour],
        "removed": holdings.objects(desk.new, "--removed"),
        "lost": holdings.objects(desk.new, "--health lost"),
        "items": holdings.items(desk.new),
        "accepted losses": desk.new("status").first["accepted_losses"],
        "has the damaged bytes": bool(desk.containers_with(HARVEST.upper())),
    }


def expect_intact(desk: Desk, before: Json) -> None:
    """By the index that release 1 left, and by the containers alone."""
    expect_same("afterwards, contents", contents(desk), before)
    has_open_loss = len(before["lost"]) > before["accepted losses"]
    statuses = (0, 3) if has_open_loss else (0,)
    desk.new.attempt("preserve").exits(*statuses)
    desk.new.attempt("repair").exits(*statuses)
    desk.new.attempt("audit --all").exits(*statuses)
    desk.lose_index()
    desk.new.attempt("rebuild").exits(*statuses)
    expect_same("once rebuilt, contents", contents(desk), before)


def try_limited_token(desk: Desk, limit: str) -> str:
    """Release 1 knows no such limit, so it must not honour the token at all."""
    token = desk.new(f"token create --role write {limit}").first["token"]
    if is_refused(desk.old, "status"):
        return "refuses the store"
    with desk.old.serving() as server:
        desk.old.client_of(server)("ls")
        expect(is_refused(desk.old.client_of(server, token), "ls"), "release 1 takes the token")
    return "refuses the token"
