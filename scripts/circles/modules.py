"""Reads a crate's source, and finds the module that defines what each path in it names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

# The names that lead from a crate's root to a module or an item.
Names = tuple[str, ...]

TOKEN = re.compile(
    r"""
      //[^\n]* | /\*.*?\*/                       # comments
    | b?r(?P<hashes>\#*)".*?"(?P=hashes)         # raw strings
    | "(?:\\.|[^"\\])*"                          # strings
    | '(?:\\.[^']*|[^'\\])'                      # characters, but not lifetimes
    | (?P<kept>\w+ | :: | \S)
    """,
    re.DOTALL | re.VERBOSE,
)
DEFINING = {"const", "enum", "fn", "static", "struct", "trait", "type"}
ANCHORS = {"crate", "self", "super"}


@dataclass
class Module:
    names: Names
    children: dict[str, "Module"] = field(default_factory=dict)
    defined: set[str] = field(default_factory=set)
    # Each name that a `use` brings in, with its path as written.
    imported: dict[str, Names] = field(default_factory=dict)
    globs: list[Names] = field(default_factory=list)
    # Every path in it that may lead elsewhere in the crate, as written.
    paths: list[Names] = field(default_factory=list)

    def family(self) -> Iterator["Module"]:
        yield self
        for child in self.children.values():
            yield from child.family()


def tokens_of(file: Path) -> list[str]:
    """Last first, so that `pop` gives the next."""
    found = [match["kept"] for match in TOKEN.finditer(file.read_text())]
    return [token for token in reversed(found) if token]


def read_use(tokens: list[str], path: Names, module: Module) -> None:
    """Takes one tree of a `use`, which stands after `path`."""
    while tokens[-1] not in {",", "}", ";", "as"}:
        token = tokens.pop()
        if token == "{":
            while tokens[-1] != "}":
                read_use(tokens, path, module)
                if tokens[-1] == ",":
                    tokens.pop()
            tokens.pop()
            return
        if token == "*":
            module.globs.append(path)
            module.paths.append(path)
            return
        if token != "::" and not (token == "self" and path):
            path += (token,)
    name = path[-1]
    if tokens[-1] == "as":
        tokens.pop()
        name = tokens.pop()
    module.imported[name] = path
    module.paths.append(path)


def read_path(tokens: list[str], first: str) -> Names:
    path = [first]
    while tokens[-1] == "::" and tokens[-2].isidentifier():
        tokens.pop()
        path.append(tokens.pop())
    return tuple(path)


def read_module(tokens: list[str], names: Names, folder: Path) -> Module:
    """Takes tokens up to the module's end. `folder` has the files of its children."""
    module = Module(names)
    depth = 0
    while tokens and depth >= 0:
        token = tokens.pop()
        following = tokens[-1] if tokens else ""
        depth += (token == "{") - (token == "}")
        if token == "use" and following != "<":
            read_use(tokens, (), module)
        elif token == "mod" and following.isidentifier():
            name = tokens.pop()
            body = tokens if tokens.pop() == "{" else tokens_of(file_of(folder, name))
            module.children[name] = read_module(body, (*names, name), folder / name)
        elif token in DEFINING and depth == 0:
            module.defined.add(following)
        elif token in ANCHORS and following == "::":
            module.paths.append(read_path(tokens, token))
    return module


def file_of(folder: Path, name: str) -> Path:
    alone = folder / f"{name}.rs"
    return alone if alone.exists() else folder / name / "mod.rs"


class Crate:
    def __init__(self, root_file: Path) -> None:
        self.root = read_module(tokens_of(root_file), (), root_file.parent)
        self.modules = {module.names: module for module in self.root.family()}

    def home(self, module: Module, path: Names) -> Module | None:
        """The module that `path` is, or that defines it. None for what another crate defines."""
        first = path[0]
        if first == "crate":
            return self.descend(self.root, path[1:])
        if first == "super":
            return self.home(self.modules[module.names[:-1]], ("self", *path[1:]))
        if first == "self":
            is_upwards = path[1:2] == ("super",)
            return self.home(module, path[1:]) if is_upwards else self.descend(module, path[1:])
        return self.descend(module, path) if first in module.children else None

    def descend(self, module: Module, path: Names) -> Module | None:
        if not path:
            return module
        name = path[0]
        # A function may be re-exported under the name of its module.
        if name in module.children:
            return self.descend(module.children[name], path[1:])
        if name in module.imported:
            return self.home(module, module.imported[name] + path[1:])
        if name not in module.defined:
            for source in self.globbed(module):
                if self.has(source, name):
                    return self.descend(source, path)
        # A macro may have made it.
        return module

    def globbed(self, module: Module) -> list[Module]:
        """The modules below it of which it takes in every name."""
        sources = (self.home(module, glob) for glob in module.globs)
        return [source for source in sources if source and len(source.names) > len(module.names)]

    def has(self, module: Module, name: str) -> bool:
        is_named = name in module.defined or name in module.imported or name in module.children
        return is_named or any(self.has(source, name) for source in self.globbed(module))
