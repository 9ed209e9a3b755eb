"""Files of random bytes for the workload to store, each under a name of its own."""

import itertools
import random
from pathlib import Path


class Inputs:
    def __init__(self, root: Path, chance: random.Random) -> None:
        self.root = root
        self.chance = chance
        self.numbers = itertools.count()
        root.mkdir()

    def small(self, folder: Path | None = None) -> Path:
        return self.file(folder or self.root, self.chance.randint(64, 40_000))

    def large(self, folder: Path | None = None) -> Path:
        """Past 1 MiB, from where an object streams into a lane of its own."""
        return self.file(folder or self.root, self.chance.randint(2 << 20, 3 << 20))

    def folder(self, large_files: int = 0) -> Path:
        folder = self.root / f"folder{next(self.numbers)}"
        folder.mkdir()
        for _ in range(self.chance.randint(3, 10)):
            self.small(folder)
        for _ in range(large_files):
            self.large(folder)
        return folder

    def file(self, folder: Path, size_bytes: int) -> Path:
        path = folder / f"file{next(self.numbers)}.bin"
        # The prefix keeps ingest from taking random bytes for an archive.
        path.write_bytes(b"\0data" + self.chance.randbytes(size_bytes))
        return path
