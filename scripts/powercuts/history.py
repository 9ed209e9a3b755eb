"""What the workload asked for and was told, with the position in the log of each."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Span:
    """From a request to its acknowledgement. A cut in between may leave either outcome."""

    start: float
    end: float

    def begun(self, position: int) -> bool:
        return position > self.start

    def acknowledged(self, position: int) -> bool:
        return position >= self.end

    def under_way(self, position: int) -> bool:
        return self.begun(position) and not self.acknowledged(position)


NEVER = Span(math.inf, math.inf)


@dataclass
class Object:
    id: str
    name: str
    content: bytes
    put: Span
    purge: Span = NEVER


@dataclass
class Transaction:
    """Objects that appear together or not at all. A put of one file is the smallest."""

    objects: list[Object]
    commit: Span = NEVER
    # These are only for one that `dal tx` drives.
    id: str | None = None
    prepare: Span = NEVER
    rollback: Span = NEVER


@dataclass(frozen=True)
class Deposit:
    files: dict[str, bytes]
    accept: Span
    archive: Span


@dataclass(frozen=True)
class Step:
    name: str
    start: int
    end: int


@dataclass
class History:
    steps: list[Step] = field(default_factory=list)
    transactions: list[Transaction] = field(default_factory=list)
    # Each item's deposits, by its name, oldest first.
    items: dict[str, list[Deposit]] = field(default_factory=dict)
    # From the moment the workload harms a copy until that is repaired.
    damage: list[Span] = field(default_factory=list)

    def objects(self) -> list[Object]:
        return [stored for transaction in self.transactions for stored in transaction.objects]
