"""A scratch folder with a store in `dal-store`, on which both releases can be run."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from postgres import Database
from program import Program
from verdicts import expect


@dataclass(frozen=True)
class Binaries:
    old: Path
    new: Path


@dataclass(frozen=True)
class Desk:
    folder: Path
    binaries: Binaries
    # Without one, the index is a file in the store.
    database: Database | None

    @property
    def old(self) -> Program:
        return self.program(self.binaries.old)

    @property
    def new(self) -> Program:
        return self.program(self.binaries.new)

    @property
    def store(self) -> Path:
        return self.folder / "dal-store"

    def program(self, binary: Path) -> Program:
        variables = {"PATH": os.environ["PATH"]}
        if self.database:
            variables["DAL_INDEX__URL"] = self.database.url
        return Program(binary, self.folder, variables)

    def write(self, path: str, text: str) -> None:
        file = self.folder / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)

    def read(self, path: str) -> str:
        return (self.folder / path).read_text()

    def remove(self, path: str) -> None:
        if (self.folder / path).exists():
            shutil.rmtree(self.folder / path)

    def digests(self, path: str) -> dict[str, str]:
        """The SHA-256 of each file below a folder."""
        root = self.folder / path
        files = sorted(file for file in root.rglob("*") if file.is_file())
        return {
            str(file.relative_to(root)): hashlib.sha256(file.read_bytes()).hexdigest()
            for file in files
        }

    def containers_with(self, text: str) -> list[Path]:
        return [file for file in self.store.rglob("*.tar") if text.encode() in file.read_bytes()]

    def rot(self, text: str) -> None:
        """Spoils this text in every container that has it."""
        containers = self.containers_with(text)
        expect(containers, f"no container has {text!r}")
        for file in containers:
            file.write_bytes(file.read_bytes().replace(text.encode(), text.upper().encode()))

    def lose_index(self) -> None:
        if self.database:
            self.database.empty()
        for file in self.store.glob("index.*"):
            file.unlink()

    @contextmanager
    def copy(self) -> Iterator["Desk"]:
        with blank_desk(self.binaries, self.database) as copy:
            subprocess.run(["cp", "-a", f"{self.folder}/.", copy.folder], check=True)
            yield copy


@contextmanager
def blank_desk(binaries: Binaries, template: Database | None) -> Iterator[Desk]:
    database = template.copy() if template else None
    try:
        with tempfile.TemporaryDirectory(prefix="dal-upgrade-") as folder:
            yield Desk(Path(folder), binaries, database)
    finally:
        if database:
            database.drop()
