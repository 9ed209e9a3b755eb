"""The store that every check starts from. Release 1 makes it, and leaves work unfinished."""

from desk import Desk
from verdicts import expect

SETTINGS = """
[containers]
close_at = "never"

[tiers.vault]
role = "preservation"
kind = "fs"
path = "tiers/vault"

[tiers.display]
role = "display"
kind = "fs"
path = "tiers/display"

[areas]
settle = "1s"
"""

HARVEST = "Dear Sir, the harvest is in."


def fill(desk: Desk) -> None:
    index = '[index]\nkind = "postgres"\n' if desk.database else ""
    desk.write("dal-store/dal.toml", SETTINGS + index)
    desk.old("init")
    preserve_objects_and_items(desk)
    leave_work_unfinished(desk)


def preserve_objects_and_items(desk: Desk) -> None:
    desk.write("in/letter.txt", HARVEST)
    desk.write("in/list.txt", "Eggs, flour.")
    desk.write("in/several-blocks.txt", "".join(f"line {n}\n" for n in range(120_000)))
    desk.old("put in --meta shelf=A7")
    desk.write("neighbour.txt", "It shares a container with the rest.")
    desk.write("neighbour.id", desk.old("put neighbour.txt").first["id"])

    desk.write("novel/text.txt", "The first draft.")
    desk.write("novel/notes.txt", "The author's notes.")
    desk.old("ingest novel --contractor dublin --publish public")
    desk.write("diary/entry.txt", "For nobody's eyes.")
    desk.old("ingest diary --contractor dublin --preserve")
    desk.write("token", desk.old("token create --role read").first["token"])


def leave_work_unfinished(desk: Desk) -> None:
    desk.write("in/staged.txt", "Only in staging.")
    desk.old("put in/staged.txt --name in/staged.txt")

    desk.write("in/prepared.txt", "Prepared.")
    transaction = desk.old("tx begin").first["id"]
    desk.write("prepared.id", transaction)
    desk.old(f"put in/prepared.txt --name in/prepared.txt --tx {transaction}")
    desk.old(f"tx prepare {transaction}")

    desk.write("queued/queued.txt", "Waits for its turn.")
    desk.write("dal-store/areas/user/dublin/queued.txt", desk.read("queued/queued.txt"))
    deposit = desk.old("deposit submit dublin queued.txt").first
    expect(deposit["status"] == "queued", f"the deposit is {deposit['status']}")
    desk.write("queued.id", deposit["id"])
