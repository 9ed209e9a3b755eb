"""The files that are stored, and new stores to put them in."""

import random
from pathlib import Path

from measure import Bench, output

FILES = 20_000


def made(name: str, sizes: list[int]) -> str:
    """A folder of random bytes, the same each time, with up to 200 files in each subfolder."""
    if not Path(name).exists():
        noise = random.Random(name)
        for number, size in enumerate(sizes):
            path = Path(name, f"{number // 200:03}", f"{number:06}.bin")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(noise.randbytes(size))
    return name


def small() -> str:
    sizes = random.Random(0)
    return made("small", [sizes.randint(1 << 10, 31 << 10) for _ in range(FILES)])


def large() -> str:
    return made("large", [128 << 20] * 8)


def tiny(count: int = FILES) -> str:
    return made(f"tiny{count}", [1 << 10] * count)


def times(folder: str, count: int) -> str:
    """So many hard-linked copies. DAL does not deduplicate, so each is stored anew."""
    many = f"{folder}x{count}"
    if not Path(many).exists():
        output(f"mkdir {many}; for copy in $(seq {count}); do cp -al {folder} {many}/$copy; done")
    return many


def sql(bench: Bench, query: str) -> str:
    return output(f'psql -qAt -h 127.0.0.1 -p {bench.postgres} -U dal postgres -c "{query}"')


def drop_index(bench: Bench, index: str) -> None:
    if index == "postgres":
        sql(bench, "DROP SCHEMA IF EXISTS bench CASCADE")
    output("rm -f dal-store/index.redb")


def new_store(bench: Bench, index: str = "redb", more: str = "", max_size: str = "256 MiB") -> None:
    """Replaces ./dal-store. It has the two default tiers, unless `more` names others."""
    drop_index(bench, index)
    output("rm -rf dal-store; mkdir dal-store")
    config = f'containers = {{ max_size = "{max_size}", close_at = "never" }}\n'
    if index == "postgres":
        url = f"postgres://dal@127.0.0.1:{bench.postgres}/postgres?sslmode=disable"
        config += f'index = {{ kind = "postgres", url = "{url}", schema = "bench" }}\n'
    Path("dal-store/dal.toml").write_text(config + more)
    output("dal init")
