"""Databases on the scratch server, one for each store."""

import subprocess
import uuid
from dataclasses import dataclass


@dataclass(frozen=True)
class Database:
    server: str
    name: str = "template1"

    @property
    def url(self) -> str:
        return f"{self.server}/{self.name}"

    def copy(self) -> "Database":
        copy = Database(self.server, f"store_{uuid.uuid4().hex}")
        self.administer(f"CREATE DATABASE {copy.name} TEMPLATE {self.name}")
        return copy

    def drop(self) -> None:
        self.administer(f"DROP DATABASE {self.name} WITH (FORCE)")

    def empty(self) -> None:
        self.drop()
        self.administer(f"CREATE DATABASE {self.name}")

    def administer(self, statement: str) -> None:
        subprocess.run(["psql", "-Xq", f"{self.server}/postgres", "-c", statement], check=True)
