"""Identifying this machine's own files beside siegfried, and OCFL at two sizes."""

import hashlib
import json
import os
import random
import shutil
from collections import Counter, defaultdict
from pathlib import Path

from measure import Bench, Timings, heading, output, row, timings, verdict

# It is read before the benchmark clears the environment.
SAMPLES = os.path.abspath(os.environ.get("DAL_SAMPLES", "samples"))
FILES = 1000
SOURCES = ["/usr/share", "/usr/lib", "/usr/include", "/etc"]
SIEGFRIED = """import json, pathlib, pygfried
found = pygfried.identify_many(sorted(map(str, pathlib.Path("real").iterdir())), workers=2)
pathlib.Path("siegfried.json").write_text(json.dumps(found))
"""


def gather_real_files() -> None:
    """Each extension gives a file in turn, so that no kind crowds the others out."""
    by_extension = defaultdict(list)
    for source in SOURCES:
        for folder, _, names in os.walk(source):
            for path in (Path(folder, name) for name in sorted(names)):
                if not path.is_symlink() and path.is_file() and os.access(path, os.R_OK):
                    by_extension[path.suffix.lower()].append(path)
    ranked = []
    for _, paths in sorted(by_extension.items()):
        random.Random(1).shuffle(paths)
        ranked += list(enumerate(paths))
    Path("real").mkdir()
    for number, (_, path) in enumerate(sorted(ranked)[:FILES]):
        shutil.copyfile(path, f"real/{number}-{path.name}")


def formats(bench: Bench) -> None:
    signatures = Path(SAMPLES, "pronom")
    if not signatures.is_dir():
        print(
            "\nDAL_SAMPLES names no folder with PRONOM's signatures, so formats are not measured."
        )
        return
    gather_real_files()
    Path("siegfried.py").write_text(SIEGFRIED)
    ours, theirs = Timings(), Timings()
    for _ in range(bench.runs):
        output(f"rm -rf dal-store; dal put real; dal formats load '{signatures}'/*.xml.gz")
        ours.take("dal formats identify --json > dal.jsonl")
        theirs.take("python3 siegfried.py")
    ratio = ours.seconds / theirs.seconds
    heading("Job", "DAL", "siegfried", "Ratio", "Target")
    job = f"Identify {FILES:,} files of {output('du -sm real').split()[0]} MiB"
    row(job, ours, theirs, f"{ratio:.2f}", verdict("≤ 1", ratio <= 1))

    lines = map(json.loads, Path("dal.jsonl").read_text().splitlines())
    found = {line["name"]: line["puid"] or "UNKNOWN" for line in lines}
    differences: Counter[tuple[str, str, str]] = Counter()
    for file in json.loads(Path("siegfried.json").read_text())["files"]:
        own, other = found[file["filename"]], [match["id"] for match in file["matches"]]
        if own not in other:
            differences[Path(file["filename"]).suffix, own, " ".join(other)] += 1
    heading("Extension", "DAL", "siegfried", f"Of {differences.total()} that differ")
    for difference, count in differences.most_common():
        row(*difference, count)
    output("rm -rf dal-store real")


def write_object(folder: Path, name: str, versions: int) -> None:
    """Each version changes one of three files. Only the root has an inventory."""
    manifest, blocks, state = {}, {}, {}
    for number in range(1, versions + 1):
        for path in ["a.txt", "b.txt", "c.txt"] if number == 1 else ["a.txt"]:
            content = f"{name} {number} {path}".encode() * 50
            place = f"v{number}/content/{path}"
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_bytes(content)
            state[path] = hashlib.sha512(content).hexdigest()
            manifest[state[path]] = [place]
        by_digest = {digest: [path] for path, digest in state.items()}
        blocks[f"v{number}"] = {"created": "2020-01-01T00:00:00Z", "state": by_digest}
    inventory = {
        "id": f"urn:bench:{name}",
        "type": "https://ocfl.io/1.1/spec/#inventory",
        "digestAlgorithm": "sha512",
        "head": f"v{versions}",
        "manifest": manifest,
        "versions": blocks,
    }
    text = json.dumps(inventory).encode()
    (folder / "0=ocfl_object_1.1").write_text("ocfl_object_1.1\n")
    (folder / "inventory.json").write_bytes(text)
    sidecar = f"{hashlib.sha512(text).hexdigest()} inventory.json\n"
    (folder / "inventory.json.sha512").write_text(sidecar)


def ocfl(bench: Bench) -> None:
    took = timings()
    inventories = {}
    for kind, most in [("objects", 10_000), ("versions", 1000)]:
        for size, count in [("tenth", most // 10), ("whole", most)]:
            for number in range(count if kind == "objects" else 1):
                versions = count if kind == "versions" else 1
                write_object(Path(f"root/{number % 100}/{number}"), str(number), versions)
            Path("root/0=ocfl_1.1").write_text("ocfl_1.1\n")
            for _ in range(bench.runs):
                output("rm -rf dal-store out")
                took[f"Import {most:,} {kind}", size].take("dal ocfl import root")
                took[f"Export {most:,} {kind}", size].take("dal ocfl export out")
            sizes = (path.stat().st_size for path in Path("out").rglob("inventory.json"))
            inventories[f"Export {most:,} {kind}", size] = sum(sizes)
            output("rocfl -r out validate; rm -rf dal-store out root")
    heading("Job", "A tenth", "The whole", "Ratio", "Ratio of the inventories' bytes")
    for job in dict.fromkeys(job for job, _ in took):
        tenth, whole = took[job, "tenth"], took[job, "whole"]
        growth = inventories.get((job, "whole"), 10) / inventories.get((job, "tenth"), 1)
        row(job, tenth, whole, f"{whole.seconds / tenth.seconds:.1f}", f"{growth:.0f}")
