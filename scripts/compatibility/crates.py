"""Lists the API of the workspace's crates, and compares it with a release's listings."""

import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

from facts import Facts, Json, breaks, subject
from rust_api import Api

RUSTDOC = Path(__file__).resolve().parent / "rustdoc.sh"
INTERNAL_FEATURES = {"cloud", "default", "openapi"}

# `scripts/lint` makes the same selections, so their dependencies are compiled already.
WORKSPACE = "--workspace"
# Each crate's builds, from the fewest features to the most. A listing is named for its build,
# and holds what that adds to the one before.
BUILDS = {
    "dal_core": {
        "bare": "-p dal-core --no-default-features",
        "archive": "-p dal-core --no-default-features --features archive",
        "whole": WORKSPACE,
    },
    "dal_backends": {"bare": "-p dal-backends --no-default-features", "whole": WORKSPACE},
    "dal_server": {"whole": WORKSPACE},
    "dal_cli": {"whole": WORKSPACE},
}


@dataclass
class Workspace:
    manifests: dict[str, Json]
    # Rustdoc's JSON, by selection and then by crate.
    documents: dict[str, dict[str, Json]]

    def facts(self, crate: str, selection: str, old_paths: set[str]) -> Facts:
        crates = self.documents[WORKSPACE] | self.documents[selection]
        api = Api(crates, old_paths).facts(crate)
        return api | manifest_facts(crate, self.manifests[crate], api)


def manifest_facts(crate: str, manifest: Json, api: Facts) -> Facts:
    features = manifest["features"]
    found = {f"{crate}: has the feature {name}" for name in features.keys() - INTERNAL_FEATURES}
    found |= {f"{crate}: has {name} by default" for name in features.get("default", [])}
    for dependency in manifest["dependencies"]:
        path = f"{crate}::{dependency['name']}"
        if any(fact.startswith(f"{path}: re-exports ") for fact in api):
            numbers = dependency["req"].lstrip("^=~").split(".")
            major = ".".join(numbers[:2]) if numbers[0] == "0" else numbers[0]
            found.add(f"{path}: is of version {major}")
    return found


def document(selection: str, crates: list[str], folder: Path) -> dict[str, Json]:
    files = {crate: folder / f"{crate}.json" for crate in crates}
    for file in files.values():
        # Every selection writes to the same files, so an old one must not pass for the new.
        file.unlink(missing_ok=True)
    variables = {"RUSTDOC": str(RUSTDOC), "RUSTDOCFLAGS": "-Zunstable-options --output-format json"}
    command = ["cargo", "doc", "--quiet", "--locked", "--no-deps", "--lib", *selection.split()]
    subprocess.run(command, env=os.environ | variables, check=True)
    return {crate: json.loads(file.read_bytes()) for crate, file in files.items()}


def read_workspace() -> Workspace:
    command = ["cargo", "metadata", "--locked", "--no-deps", "--format-version", "1"]
    metadata = json.loads(subprocess.check_output(command))
    manifests = {package["name"].replace("-", "_"): package for package in metadata["packages"]}
    selections: dict[str, list[str]] = {}
    for crate, builds in BUILDS.items():
        for selection in builds.values():
            selections.setdefault(selection, []).append(crate)
    folder = Path(metadata["target_directory"]) / "doc"
    documents = {each: document(each, crates, folder) for each, crates in selections.items()}
    return Workspace(manifests, documents)


def record(workspace: Workspace, folder: Path) -> None:
    folder.mkdir()
    # An item must have the same name in every build, so a path that needs no feature comes first.
    names: set[str] = set()
    for crate, builds in BUILDS.items():
        listed: Facts = set()
        for build, selection in builds.items():
            facts = workspace.facts(crate, selection, names)
            lines = sorted(facts - listed, key=lambda fact: (subject(fact), fact))
            (folder / f"{crate}.{build}.txt").write_text("".join(f"{line}\n" for line in lines))
            listed |= facts
            names |= defining_paths(facts)


def defining_paths(facts: Facts) -> set[str]:
    return {subject(fact) for fact in facts if ": re-exports " not in fact}


def check(workspace: Workspace, folder: Path) -> list[str]:
    listings = {file.stem: set(file.read_text().splitlines()) for file in folder.glob("*.txt")}
    old_paths = defining_paths(set().union(*listings.values()))
    found: list[str] = []
    for crate, builds in BUILDS.items():
        promised: Facts = set()
        for build, selection in builds.items():
            promised |= listings.pop(f"{crate}.{build}", set())
            found += breaks(promised, workspace.facts(crate, selection, old_paths))
    found += [f"no build is compared with {name}.txt" for name in listings]
    return list(dict.fromkeys(found))
