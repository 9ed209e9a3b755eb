"""Release 1's `Client`, which its `dal --server` is, works against this release's server."""

import holdings
import novelties
from desk import Desk
from old_store import HARVEST
from program import Program
from verdicts import Tally, expect, expect_kept, expect_same


def check(base: Desk, tally: Tally) -> None:
    with base.copy() as desk:
        novelties.leave_no_deposit_queued(desk)
        with desk.new.serving() as server:
            for use in (store_and_read, use_transactions, archive, keep_house, manage_access):
                with tally.check(f"it can {use.__name__.replace('_', ' ')}"):
                    use(desk, desk.old.client_of(server))

    for write in novelties.ALL:
        with base.copy() as desk, tally.check(f"it reads past: {write.__name__.replace('_', ' ')}"):
            novelties.leave_no_deposit_queued(desk)
            write(desk)
            # Nothing may change between the two clients' questions.
            quiet = desk.new.having(DAL_SERVER__IDENTIFY="false", DAL_AUDIT__REPAIR="false")
            with quiet.serving() as server:
                read_everything(desk.old.client_of(server), desk.new.client_of(server))


def store_and_read(desk: Desk, client: Program) -> None:
    desk.write("sent/small.txt", "Sent by an old client.")
    desk.write("sent/large.txt", "Several blocks. " * 200_000)
    client("put sent --meta by=client")
    client("put sent --skip-existing --meta by=client")
    rows = client("ls --prefix sent/").lines
    expect_same("the metadata", [row["meta"] for row in rows], [{"by": "client"}] * 2)
    expect_same("the export", holdings.exported(desk, client, "sent"), desk.digests("sent"))
    client(f"get {rows[1]['id']} --range 0-3 -o part.txt")
    expect_same("the range", desk.read("part.txt"), "Sent")


def use_transactions(desk: Desk, client: Program) -> None:
    for ending in ("commit", "rollback"):
        transaction = client("tx begin").first["id"]
        client(f"put in/list.txt --name tx/{ending} --tx {transaction}")
        client(f"tx prepare {transaction}")
        client(f"tx {ending} {transaction}")
    names = [row["name"] for row in client("ls --prefix tx/").lines]
    expect_same("what is committed", names, ["tx/commit"])


def archive(desk: Desk, client: Program) -> None:
    desk.write("thesis/thesis.txt", "On bees.")
    deposit = client("ingest thesis --contractor cork --publish public").first
    expect_same("the DIP", holdings.handed_out(desk, client, "thesis"), desk.digests("thesis"))
    client(f"aip {deposit['aip']} -o old.tar")
    desk.new(f"aip {deposit['aip']} -o new.tar")
    digests = desk.digests(".")
    expect_same("the AIP", digests["old.tar"], digests["new.tar"])
    client("publish")
    is_published = any(line.startswith("public/cork: thesis") for line in holdings.published(desk))
    expect(is_published, "the thesis is not published")

    desk.write("broken.zip", "PK\3\4 and no more")
    failed = client.attempt("ingest broken.zip --packaging archive").exits(1).first["deposit"]
    client.attempt(f"deposit retry {failed}").exits(1)
    client(f"deposit delete {failed}")


def keep_house(desk: Desk, client: Program) -> None:
    client("preserve")
    neighbour = desk.read("neighbour.id")
    client(f"verify {neighbour}")
    client(f"purge {neighbour} --reason law --yes")
    client.attempt(f"get {neighbour}").exits(1)

    copy = next(file for file in desk.containers_with(HARVEST) if "display" in file.parts)
    copy.write_bytes(copy.read_bytes().replace(b"harvest", b"harvast"))
    client.attempt("audit --all").exits(3)
    client("repair")
    client("audit --all")
    client("rebuild --check")
    for form in ("html", "csv", "premis"):
        client(f"report --format {form} -o report.{form}")
    expect("in/letter.txt" in desk.read("report.csv"), "the report lacks an object")


def manage_access(desk: Desk, client: Program) -> None:
    made = client("token create --role read --name catalogue").first
    reader = client.having(DAL_TOKEN=made["token"])
    reader("ls")
    client(f"token revoke {made['id']}")
    reader.attempt("ls").exits(1)
    expect(client("node ls").lines, "no node is listed")


def read_everything(old: Program, new: Program) -> None:
    """The old client must understand each answer, and give a part of what the new one gives."""
    new.attempt("preserve").exits(0, 3)
    commands = ["ls", "item ls", "deposit ls", "entity ls", "token ls", "tx ls"]
    for row in new("ls --prefix in/").lines:
        commands += [f"stat {row['id']}", f"log {row['id']}"]
    commands += [f"item show {item['id']}" for item in new("item ls").lines]
    for command in commands:
        expect_kept(f"today's `{command}`", new(command).lines, old(command).lines)
    old("status")
    for container in old("containers").lines:
        old(f"log {container['id']}")
    for command in ("audit --all", "repair", "rebuild --check"):
        old.attempt(command).exits(new.attempt(command).status)
