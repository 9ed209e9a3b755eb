"""Builds release 1, this checkout, and release 1's examples against this checkout's crates."""

import json
import os
import shutil
import subprocess
from pathlib import Path

RELEASE_1 = "2916ab1"

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", "target")).resolve()
WORK = TARGET / "upgrade"

# The stores are small, so a quick build is worth more than a quick binary.
UNOPTIMISED = ["--config", "profile.dev.package.dal-core.opt-level=0"]
EXAMPLES = ["--workspace", "--examples", *UNOPTIMISED]


def dal_of_this_checkout() -> Path:
    return build(Path.cwd(), TARGET, "--locked", "--bin", "dal")["dal"]


def dal_of_release_1() -> Path:
    source = empty_folder(WORK / "release-1")
    extract_from_release_1(".", source)
    return build(source, WORK / "target-1", "--locked", "--bin", "dal", *UNOPTIMISED)["dal"]


def workspace_with_old_examples() -> Path:
    """A copy of this checkout, whose folder examples/ is release 1's."""
    copy = empty_folder(WORK / "with-old-examples")
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", ":!examples"]
    for name in subprocess.check_output(listing, text=True).split("\0"):
        if Path(name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(name, copy / name)
    extract_from_release_1("examples", copy)
    return copy


def build_examples(workspace: Path) -> dict[str, Path]:
    return build(workspace, WORK / "target-examples", *EXAMPLES)


def test_examples(workspace: Path) -> subprocess.CompletedProcess[str]:
    target = WORK / "target-examples"
    command = ["cargo", "test", *EXAMPLES, "--target-dir", str(target)]
    return subprocess.run(command, cwd=workspace, stdout=subprocess.PIPE, text=True, check=False)


def build(workspace: Path, target: Path, *flags: str) -> dict[str, Path]:
    """The programs that were built, by their names."""
    command = ["cargo", "build", "--message-format", "json-render-diagnostics", *flags]
    output = subprocess.check_output([*command, "--target-dir", str(target)], cwd=workspace)
    messages = [json.loads(line) for line in output.splitlines()]
    programs = [message for message in messages if message.get("executable")]
    return {program["target"]["name"]: Path(program["executable"]) for program in programs}


def extract_from_release_1(path: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", RELEASE_1, path])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def empty_folder(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder
