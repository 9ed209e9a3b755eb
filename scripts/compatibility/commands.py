"""The facts of the command line, from the help of every command."""

import re
from collections.abc import Iterator

from facts import Facts
from program import Program, scratch

PROMPT = re.compile(r"^\$ (dal.*) --help\n", re.MULTILINE)
# An entry starts further left than any line that continues its description.
ENTRY = re.compile(r"^(?: {2}(?=\S)| {6}(?=--))", re.MULTILINE)
FLAG = re.compile(r"(?:(?P<short>-\w), )?(?P<long>--[\w-]+)(?: (?P<value>\[?<\S+))?")


def read_help(dal: Program, *words: str) -> str:
    """The help of a command and of all below it, as a transcript."""
    with scratch() as folder:
        page = dal.output(folder, *words, "--help")
    # The usage has the binary's file name, which need not be `dal`.
    page = page.replace(f" {dal.binary.name} ", " dal ")
    page = "".join(f"{line.rstrip()}\n" for line in page.splitlines())
    names = [entry.split()[0] for heading, entry in entries(page) if heading == "Commands"]
    below = [read_help(dal, *words, name) for name in names if name != "help"]
    return "\n".join([f"$ {' '.join(['dal', *words])} --help\n{page}", *below])


def entries(page: str) -> Iterator[tuple[str, str]]:
    """Each command, argument and flag of a page on one line, with the heading above it."""
    for heading, body in re.findall(r"^(\w[\w ]*):\n((?:(?: .*)?\n)+)", page, re.MULTILINE):
        for entry in ENTRY.split(body)[1:]:
            yield heading, " ".join(entry.split())


def facts(transcript: str) -> Facts:
    parts = PROMPT.split(transcript)[1:]
    found: Facts = set()
    for command, page in zip(parts[::2], parts[1::2], strict=True):
        found.update(command_facts(command, page))
    return found


def command_facts(command: str, page: str) -> Iterator[str]:
    yield f"{command}: is a command"
    # The usage names only what must be given.
    usage = page.split("Usage: ")[1].split("\n\n")[0]
    for word in re.findall(r"--[\w-]+|<COMMAND>", usage):
        yield f"{command}: requires {word}"

    position = 0
    for heading, entry in entries(page):
        if heading == "Arguments":
            position += 1
            yield from argument_facts(command, position, entry)
        elif heading != "Commands":
            yield from flag_facts(command, entry)


def argument_facts(command: str, position: int, entry: str) -> Iterator[str]:
    name = f"{command} argument {position}"
    placeholder = entry.split()[0]
    yield f"{name}: takes a value"
    if placeholder.startswith("<"):
        yield f"{command}: requires argument {position}"
    if placeholder.endswith("..."):
        yield f"{name}: takes several values"
    yield from value_facts(name, placeholder, entry)


def flag_facts(command: str, entry: str) -> Iterator[str]:
    flag = FLAG.match(entry)
    if not flag:
        raise ValueError(f"the help of {command} has an entry of an unknown form: {entry}")
    name = f"{command} {flag['long']}"
    yield f"{name}: takes {'a' if flag['value'] else 'no'} value"
    if flag["short"]:
        yield f"{name}: has the short form {flag['short']}"
    yield from value_facts(name, flag["value"] or "", entry)


def value_facts(name: str, placeholder: str, entry: str) -> Iterator[str]:
    words = placeholder.strip("<>[].").split("|") if "|" in placeholder else []
    for listed in re.findall(r"\[possible values: (.*?)\]", entry):
        words += listed.split(", ")
    if "Possible values:" in entry:
        words += re.findall(r" - ([\w-]+)", entry.split("Possible values:")[1])
    for word in words:
        yield f"{name}: accepts {word}"
    for variable in re.findall(r"\[env: (\w+)", entry):
        yield f"{name}: reads {variable}"
    for default in re.findall(r"\[default: (.*?)\]", entry):
        # A default that is told in a sentence may be told in a better one.
        yield f"{name}: has a default" if " " in default else f"{name}: is {default} by default"
