"""The seeded workload. Each run has every kind of step, in a random order."""

import os
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from dal import DAMAGE_FOUND, TIMEOUT_SECONDS
from driver import Answer, Driver
from failures import Failure
from history import Deposit, History, Object, Span, Step, Transaction
from inputs import Inputs

CONTRACTOR = "depositor"

CONFIGURATION = """\
containers = {{ max_size = "4 MiB", packing = "{packing}", close_at = "never" }}
audit = {{ repair = false }}
tiers.vault = {{ role = "preservation", kind = "fs", path = "../../vault/dal" }}
tiers.mirror = {{ role = "preservation", kind = "fs", path = "../../mirror/dal" }}
"""


@dataclass(frozen=True)
class Mode:
    packing: str
    served: bool

    def __str__(self) -> str:
        return f"{self.packing} packing, {'a' if self.served else 'no'} server"


MODES = [
    Mode("direct", served=True),
    Mode("deferred", served=False),
    Mode("deferred", served=True),
    Mode("direct", served=False),
]


class Workload:
    def __init__(self, driver: Driver, inputs: Inputs, mode: Mode, chance: random.Random) -> None:
        self.driver = driver
        self.inputs = inputs
        self.mode = mode
        self.chance = chance
        self.history = History()

    def run(self) -> History:
        self.create_store()
        steps = [self.put_small, self.put_large, self.put_folder, self.put_each]
        steps += [self.commit, self.roll_back, self.ingest, self.ingest]
        steps += [self.preserve, self.preserve, self.purge, self.purge, self.heal, self.rebuild]
        self.chance.shuffle(steps)
        # The first step leaves something to purge and to harm.
        for step in [self.put_folder, *steps]:
            self.take(step)
        return self.history

    def take(self, step: Callable[[], None]) -> None:
        start = self.driver.log.position()
        step()
        self.history.steps.append(Step(step.__name__, start, self.driver.log.position()))

    def create_store(self) -> None:
        store = self.driver.dal.store
        store.mkdir()
        (store / "dal.toml").write_text(CONFIGURATION.format(packing=self.mode.packing))
        for path in (store / "dal.toml", store, store.parent):
            sync(path)
        self.driver.run("init")
        if self.mode.served:
            self.driver.start_server()

    def put_small(self) -> None:
        self.put(self.inputs.small())

    def put_large(self) -> None:
        self.put(self.inputs.large())

    def put_folder(self) -> None:
        self.put(self.inputs.folder(large_files=self.chance.randint(0, 1)))

    def put(self, path: Path) -> None:
        answers = self.driver.run("put", path)
        self.history.transactions.append(Transaction(self.objects(answers), answers[0].span))

    def put_each(self) -> None:
        for stored in self.objects(self.driver.run("put", "--each", self.inputs.folder())):
            self.history.transactions.append(Transaction([stored], stored.put))

    def objects(self, answers: list[Answer]) -> list[Object]:
        objects = []
        for answer in answers:
            content = (self.inputs.root / answer.row["name"]).read_bytes()
            objects.append(Object(answer.row["id"], answer.row["name"], content, answer.span))
        return objects

    def commit(self) -> None:
        identifier, transaction = self.undecided_transaction()
        transaction.commit = self.driver.run("tx", "commit", identifier)[0].span

    def roll_back(self) -> None:
        identifier, transaction = self.undecided_transaction()
        transaction.rollback = self.driver.run("tx", "rollback", identifier)[0].span

    def undecided_transaction(self) -> tuple[str, Transaction]:
        identifier = self.driver.run("tx", "begin")[0].row["id"]
        transaction = Transaction([], id=identifier)
        self.history.transactions.append(transaction)
        last = self.chance.choice([self.inputs.small, self.inputs.large])
        for path in (self.inputs.small(), self.inputs.small(), last()):
            transaction.objects += self.objects(self.driver.run("put", "--tx", identifier, path))
        if self.chance.random() < 0.5:
            transaction.prepare = self.driver.run("tx", "prepare", identifier)[0].span
        if self.chance.random() < 0.5:
            self.preserve()
        return identifier, transaction

    def ingest(self) -> None:
        """Makes an item, or adds a package to one."""
        item = self.chance.choice(["letters", "maps"])
        if self.mode.served:
            deposit = self.deposit_over_http(item)
        else:
            deposit = self.deposit_by_command(item)
        self.history.items.setdefault(item, []).append(deposit)

    def deposit_by_command(self, item: str) -> Deposit:
        folder = self.inputs.folder()
        flags = ["--contractor", CONTRACTOR, "--name", item, "--publish", "public"]
        span = self.driver.run("ingest", folder, *flags)[0].span
        return Deposit({path.name: path.read_bytes() for path in folder.iterdir()}, span, span)

    def deposit_over_http(self, item: str) -> Deposit:
        """Here a deposit is acknowledged before it is archived."""
        path = self.inputs.small()
        query = f"contractor={CONTRACTOR}&name={item}&filename={path.name}&publish=public"
        accepted = self.driver.post(f"/v1/deposits?{query}", path)
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while True:
            shown = self.driver.run("deposit", "show", accepted.row["id"])[0]
            if shown.row["status"] == "archived":
                archive = Span(accepted.span.start, shown.span.end)
                return Deposit({path.name: path.read_bytes()}, accepted.span, archive)
            if shown.row["status"] == "failed" or time.monotonic() > deadline:
                raise Failure(f"a deposit is not archived: {shown.row}")

    def preserve(self) -> None:
        self.driver.run("preserve")

    def purge(self) -> None:
        now = self.driver.log.position()
        candidates = [
            stored
            for transaction in self.history.transactions
            if transaction.commit.acknowledged(now)
            for stored in transaction.objects
            if not stored.purge.begun(now)
        ]
        # Rows come in the order in which puts finish, which the seed does not decide.
        victim = self.chance.choice(sorted(candidates, key=lambda stored: stored.name))
        victim.purge = self.driver.run("purge", victim.id, "--reason", "test", "--yes")[0].span

    def heal(self) -> None:
        """Harms one copy, finds that with an audit, and repairs it."""
        self.preserve()
        start = self.driver.log.position()
        tier = self.chance.choice(self.driver.dal.tiers)
        copies = sorted(tier.rglob("*.tar"))
        copy = copies[int(self.chance.random() * len(copies))]
        self.chance.choice([delete, flip_a_byte])(copy)
        self.driver.run("audit", "--all", status=DAMAGE_FOUND)
        self.driver.run("repair")
        self.history.damage.append(Span(start, self.driver.log.position()))

    def rebuild(self) -> None:
        self.driver.stop_server()
        if self.chance.random() < 0.5:
            delete(self.driver.dal.store / "index.redb")
        self.driver.run("rebuild")
        if self.mode.served:
            self.driver.start_server()


def delete(path: Path) -> None:
    path.unlink()
    sync(path.parent)


def flip_a_byte(path: Path) -> None:
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    with path.open("r+b") as stream:
        stream.write(content)
    sync(path)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    os.fsync(descriptor)
    os.close(descriptor)
