"""Checks the files that must never change, such as the stores that a release wrote."""

import hashlib
from pathlib import Path


def changes(root: Path, digests: str) -> list[str]:
    """Takes the lines that `sha256sum` writes. Their folders may hold nothing else."""
    expected = {}
    for line in digests.splitlines():
        digest, name = line.split("  ", 1)
        expected[root / name] = digest
    present = {file for path in expected for file in path.parent.glob("*") if file.is_file()}

    found = []
    for file in sorted(present | expected.keys()):
        shown = file.relative_to(root)
        if file not in present:
            found.append(f"gone: {shown}")
        elif file not in expected:
            found.append(f"new:  {shown}")
        elif hashlib.sha256(file.read_bytes()).hexdigest() != expected[file]:
            found.append(f"changed: {shown}")
    return found
