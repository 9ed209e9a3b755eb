"""The one log of every write, flush and line of output, in the order in which they happened.

A position is a count of events. A cut at position N comes after the first N of them.
"""

import struct
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

DISKS = ("store", "vault", "mirror")
OUTPUT = "output"
FILES = (*DISKS, OUTPUT)

# The kind, the file's place in FILES, the offset, and the length of the data that follows.
HEADER = struct.Struct("<BBQI")


class Kind(IntEnum):
    WRITE = 0
    FLUSH = 1


@dataclass(frozen=True)
class Event:
    kind: Kind
    file: str
    offset: int = 0
    data: bytes = b""

    def encode(self) -> bytes:
        header = HEADER.pack(self.kind, FILES.index(self.file), self.offset, len(self.data))
        return header + self.data


class Log:
    """Reads the log while the recorder adds to it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.events: list[Event] = []
        self.read_bytes = 0

    def position(self) -> int:
        """Reads what is new, and gives the position of this moment."""
        with self.path.open("rb") as stream:
            stream.seek(self.read_bytes)
            while len(header := stream.read(HEADER.size)) == HEADER.size:
                kind, file, offset, length = HEADER.unpack(header)
                data = stream.read(length)
                if len(data) < length:
                    break
                self.events.append(Event(Kind(kind), FILES[file], offset, data))
                self.read_bytes = stream.tell()
        return len(self.events)

    def lines(self, since: int) -> list[tuple[int, bytes]]:
        """Each later line of output, with the position from which its reader had all of it."""
        lines: list[tuple[int, bytes]] = []
        unfinished = b""
        for index in range(since, self.position()):
            event = self.events[index]
            if event.file == OUTPUT:
                *finished, unfinished = (unfinished + event.data).split(b"\n")
                lines.extend((index + 1, line) for line in finished)
        return lines
