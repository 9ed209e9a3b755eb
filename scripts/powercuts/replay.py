"""Rebuilding the disks' images as a power cut would leave them."""

import os
import random
from collections.abc import Iterable, Iterator
from pathlib import Path

from disks import BLOCK_BYTES, copy_images
from log import DISKS, Event, Kind

Write = tuple[int, bytes]


class Replay:
    """Plays the log forward onto the images from which the workload started.

    A disk that lies ignores its newest `ignored_flushes` flushes. An honest one ignores none.
    """

    def __init__(self, events: list[Event], durable: Path, ignored_flushes: int) -> None:
        self.events = events
        self.durable = durable
        self.ignored_flushes = ignored_flushes
        self.position = 0
        # For each disk, the writes that are not durable yet, in groups from one flush to the next.
        self.cached: dict[str, list[list[Write]]] = {disk: [[]] for disk in DISKS}

    def cut(self, position: int, images: Path, chance: random.Random) -> None:
        """Writes the images of a cut. Cuts must be asked for in the order of their positions."""
        self.advance(position)
        copy_images(self.durable, images)
        for disk in DISKS:
            apply(self.survivors(disk, chance), images / disk)

    def survivors(self, disk: str, chance: random.Random) -> list[Write]:
        blocks = list(self.cached_blocks(disk))
        share = chance.choice([0, 0.1, 0.5, 0.5, 0.9, 1])
        if self.ignored_flushes > 0:
            # A disk that lies keeps the order, so ext4 stays sound and the store can be judged.
            return blocks[: int(share * len(blocks))]
        return [block for block in blocks if chance.random() < share]

    def advance(self, position: int) -> None:
        for event in self.events[self.position : position]:
            if event.file not in DISKS:
                continue
            groups = self.cached[event.file]
            if event.kind is Kind.WRITE:
                groups[-1].append((event.offset, event.data))
                continue
            groups.append([])
            if len(groups) > self.ignored_flushes + 1:
                apply(groups.pop(0), self.durable / event.file)
        self.position = position

    def cached_blocks(self, disk: str) -> Iterator[Write]:
        for group in self.cached[disk]:
            for offset, data in group:
                for start in range(0, len(data), BLOCK_BYTES):
                    yield offset + start, data[start : start + BLOCK_BYTES]


def apply(writes: Iterable[Write], image: Path) -> None:
    with image.open("r+b") as stream:
        for offset, data in writes:
            os.pwrite(stream.fileno(), data, offset)
