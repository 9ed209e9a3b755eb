"""What must hold of a store after a cut, judged with the real binary."""

from pathlib import Path

from dal import DAMAGE_FOUND, Dal, Row, describe, rows_of
from failures import Failure, Loss
from history import Deposit, History, Object, Transaction
from workload import CONTRACTOR

# So many of an object's random bytes cannot be anywhere else by chance.
FINGERPRINT_BYTES = 64


class Check:
    def __init__(self, dal: Dal, history: History, position: int, scratch: Path) -> None:
        self.dal = dal
        self.history = history
        self.position = position
        self.scratch = scratch
        self.rebuilt = False

    def run(self) -> None:
        self.open_store()
        before = self.holdings(self.scratch / "before")
        self.deposits()
        self.housekeeping()
        after = self.holdings(self.scratch / "after")
        if before != after:
            raise Loss(f"housekeeping changed what is listed: {sorted(before ^ after)}")

    def open_store(self) -> None:
        """The only manual step allowed is a rebuild, and only if the refusal names it."""
        done = self.dal.attempt("ls")
        if done.returncode == 0:
            return
        if "`dal rebuild`" not in done.stderr:
            raise Failure(describe(done))
        self.dal.run("rebuild")
        self.rebuilt = True

    def holdings(self, exported: Path) -> set[str]:
        """Checks every object that was put, and gives the names of those that are listed."""
        rows = self.export(exported)
        rows = [row for row in rows if not row["name"].startswith(f"{CONTRACTOR}/")]
        known = {stored.id: stored for stored in self.history.objects()}
        for row in rows:
            if row["id"] not in known:
                raise Failure(f"{row['name']} is listed under an id that no put gave")
            stored = known[row["id"]]
            if (exported / row["name"]).read_bytes() != stored.content:
                raise Loss(f"{stored.name} reads back wrong")
        listed = {row["name"] for row in rows}
        for transaction in self.history.transactions:
            self.transaction(transaction, listed)
        for stored in self.history.objects():
            if stored.purge.acknowledged(self.position):
                self.purged(stored, listed)
        return listed

    def export(self, folder: Path) -> list[Row]:
        done = self.dal.attempt("export", folder)
        if done.returncode == DAMAGE_FOUND:
            raise Loss(describe(done))
        if done.returncode != 0:
            raise Failure(describe(done))
        return rows_of(done)

    def transaction(self, transaction: Transaction, listed: set[str]) -> None:
        kept = {each.name for each in transaction.objects if not each.purge.begun(self.position)}
        shown = kept & listed
        if transaction.commit.acknowledged(self.position) and shown != kept:
            raise Loss(f"acknowledged objects are not listed: {sorted(kept - shown)}")
        if shown and not transaction.commit.begun(self.position):
            raise Failure(f"objects that were not committed are listed: {sorted(shown)}")
        if shown and shown != kept:
            raise Loss(f"a transaction shows in part, without {sorted(kept - shown)}")
        if kept and not shown and transaction.id is not None:
            self.uncommitted(transaction)

    def uncommitted(self, transaction: Transaction) -> None:
        """Until it is rolled back, it keeps its state and each object that was acknowledged."""
        held = [each for each in transaction.objects if each.put.acknowledged(self.position)]
        if not held or transaction.rollback.under_way(self.position):
            return
        states = {row["id"]: row["state"] for row in self.dal.run("tx", "ls")}
        state = states.get(transaction.id, "gone")
        if transaction.rollback.acknowledged(self.position):
            if state != "gone":
                raise Loss(f"a transaction that was rolled back is {state}")
            return
        if state == "gone":
            raise Loss("an undecided transaction is gone")
        if transaction.prepare.acknowledged(self.position) and state != "prepared":
            raise Loss(f"a transaction that was prepared is {state}")
        for stored in held:
            if self.read(stored) != stored.content:
                raise Loss(f"{stored.name}, of an undecided transaction, does not read back")

    def purged(self, stored: Object, listed: set[str]) -> None:
        if stored.name in listed or self.read(stored) is not None:
            raise Loss(f"{stored.name} was purged, and is back")
        fingerprint = stored.content[:FINGERPRINT_BYTES]
        for place in [self.dal.store / "staging", *self.dal.tiers]:
            for path in place.rglob("*"):
                if path.is_file() and fingerprint in path.read_bytes():
                    raise Loss(f"{stored.name} was purged, and its bytes are in {path}")

    def read(self, stored: Object) -> bytes | None:
        path = self.scratch / "object"
        path.unlink(missing_ok=True)
        if self.dal.attempt("get", stored.id, "-o", path).returncode != 0:
            return None
        return path.read_bytes()

    def deposits(self) -> None:
        """What was archived is there at once, and what was accepted once it is taken up again."""
        at_once = self.packages()
        waiting = [row for row in self.dal.run("deposit", "ls") if row["status"] != "archived"]
        for row in waiting:
            if row["status"] == "failed":
                raise Failure(f"a deposit has failed: {row['error']}")
            self.dal.run("deposit", "retry", row["id"])
        in_the_end = self.packages() if waiting else at_once
        for item, deposits in self.history.items.items():
            archived = sum(each.archive.acknowledged(self.position) for each in deposits)
            if at_once.get(item, 0) < archived:
                raise Loss(f"the item {item} lacks a package that was archived")
            self.item(item, deposits, in_the_end.get(item, 0))

    def packages(self) -> dict[str, int]:
        return {row["name"]: len(row.get("packages", [])) for row in self.dal.run("item", "ls")}

    def item(self, item: str, deposits: list[Deposit], packages: int) -> None:
        if packages < sum(each.accept.acknowledged(self.position) for each in deposits):
            raise Loss(f"the item {item} lacks a deposit that was accepted")
        if packages > sum(each.accept.begun(self.position) for each in deposits):
            raise Failure(f"the item {item} has more packages than deposits")
        if packages == 0:
            return
        expected: dict[str, bytes] = {}
        for deposit in deposits[:packages]:
            expected.update(deposit.files)
        bag = self.scratch / item
        self.dal.run("dip", item, "-o", bag)
        if {path.name: path.read_bytes() for path in (bag / "data").iterdir()} != expected:
            raise Loss(f"the item {item} does not have the files that were deposited")

    def housekeeping(self) -> None:
        """A cut alone damages no copy, so only harm that the workload did calls for a repair."""
        self.dal.run("preserve")
        audit = self.dal.attempt("audit", "--all")
        harmed = any(span.under_way(self.position) for span in self.history.damage)
        if audit.returncode == DAMAGE_FOUND and harmed:
            self.dal.run("repair")
            self.dal.run("audit", "--all")
        elif audit.returncode != 0:
            findings = [row for row in rows_of(audit) if row["result"] != "ok"]
            raise Failure(f"the audit finds {findings}" if findings else describe(audit))
        self.dal.run("rebuild", "--check")
