"""What a check expects, and the tally of those that held."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

Json = Any


class Fault(Exception):
    """DAL did something other than what was expected."""


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise Fault(otherwise)


def differences(now: Json, then: Json, place: str) -> Iterator[str]:
    """Where `now` does not say what `then` did. It may have more fields."""
    if isinstance(now, dict) and isinstance(then, dict):
        for field, value in then.items():
            yield from differences(now.get(field), value, f"{place}.{field}")
    elif isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        for number, (one_now, one_then) in enumerate(zip(now, then, strict=True)):
            yield from differences(one_now, one_then, f"{place}[{number}]")
    elif isinstance(now, list) and isinstance(then, list):
        only_now = [each for each in now if each not in then]
        only_then = [each for each in then if each not in now]
        yield f"{place} has {brief(only_now)} and lacks {brief(only_then)}"
    elif now != then:
        yield f"{place} is {brief(now)}, and not {brief(then)}"


def expect_same(what: str, found: Json, wanted: Json) -> None:
    unlike = [*differences(found, wanted, what)] or [*differences(wanted, found, f"wanted {what}")]
    expect(not unlike, "\n".join(unlike[:5]))


def expect_kept(what: str, now: Json, then: Json) -> None:
    unlike = [*differences(now, then, what)]
    expect(not unlike, "\n".join(unlike[:5]))


def brief(value: Json) -> str:
    return json.dumps(value)[:300]


class Tally:
    def __init__(self) -> None:
        self.passed = 0
        self.failed = 0

    @contextmanager
    def check(self, title: str) -> Iterator[list[str]]:
        """Prints one verdict, with the remarks that the check adds. A fault ends only this check."""
        remarks: list[str] = []
        try:
            yield remarks
        except Fault as fault:
            self.failed += 1
            print(f"FAILED  {title}")
            for line in str(fault).splitlines():
                print(f"          {line}")
        else:
            self.passed += 1
            print(f"ok      {title}" + (f" ({', '.join(remarks)})" if remarks else ""))
