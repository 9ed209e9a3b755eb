"""What an interface offers, as lines of the form `SUBJECT: FACT`, and how two sets compare.

Most facts offer something, so they may be added and must never go. A fact that starts with
"requires" asks something of the caller. It may go, and must never be added to an old subject.
"""

from typing import Any

Facts = set[str]
Json = Any


def subject(fact: str) -> str:
    return fact.split(": ", 1)[0]


def is_requirement(fact: str) -> bool:
    return fact.split(": ", 1)[1].startswith("requires ")


def breaks(then: Facts, now: Facts) -> list[str]:
    """Why a program that relied on `then` may not work with `now`."""
    old_subjects = {subject(fact) for fact in then}
    added = sorted(now - then)
    found = []
    for fact in sorted(then - now):
        if is_requirement(fact):
            continue
        instead = [new for new in added if subject(new) == subject(fact)]
        lines = [f"gone: {fact}"] + [f"   now {new}" for new in instead[:3]]
        found.append("\n".join(lines))
    for fact in added:
        if is_requirement(fact) and subject(fact) in old_subjects:
            found.append(f"new:  {fact}")
    return found
