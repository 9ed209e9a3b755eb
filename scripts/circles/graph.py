"""Finds circles of imports among the children of a module."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from modules import Crate, Names

# For each child, the others that it imports, each with one path that shows it.
Imports = dict[str, dict[str, str]]


def imports_among(crate: Crate, parent: Names) -> Imports:
    level = len(parent)
    found: Imports = {}
    for name, child in crate.modules[parent].children.items():
        found[name] = {}
        for module in child.family():
            for path in module.paths:
                home = crate.home(module, path)
                if home is None or len(home.names) <= level or home.names[:level] != parent:
                    continue
                if home.names[level] != name:
                    proof = f"{'::'.join(module.names)} uses {'::'.join(path)}"
                    found[name].setdefault(home.names[level], proof)
    return found


def circle_among(crate: Crate, parent: Names) -> list[str]:
    """The imports that make up one circle, or none."""
    imports = imports_among(crate, parent)
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return [imports[user][used] for user, used in pairwise(reversed(error.args[1]))]
    return []
