"""What a store holds and publishes, in forms that can be compared."""

from pathlib import PurePath

from desk import Desk
from program import Program
from verdicts import Json

# These follow from where an object is, which housekeeping may change.
PLACE_FIELDS = {"container", "offset", "health"}


def placeless(value: Json) -> Json:
    if isinstance(value, list):
        return [placeless(each) for each in value]
    if isinstance(value, dict):
        return {key: placeless(each) for key, each in value.items() if key not in PLACE_FIELDS}
    return value


def objects(dal: Program, flags: str = "") -> Json:
    return placeless(dal(f"ls {flags}").lines)


def items(dal: Program) -> Json:
    return [placeless(dal(f"item show {item['id']}").first) for item in dal("item ls").lines]


def exported(desk: Desk, dal: Program, prefix: str) -> dict[str, str]:
    desk.remove("out")
    dal(f"export out --prefix {prefix}/")
    return desk.digests(f"out/{prefix}")


def handed_out(desk: Desk, dal: Program, item: str) -> dict[str, str]:
    desk.remove("out")
    dal(f"dip {item} -o out")
    return desk.digests("out/data")


def published(desk: Desk) -> list[str]:
    """Each published file, with its audience and its contractor. Its bag's name may change."""
    found = []
    for path, digest in desk.digests("dal-store/areas/dip").items():
        match PurePath(path).parts:
            case (audience, contractor, _, "data", *rest):
                found.append(f"{audience}/{contractor}: {'/'.join(rest)} {digest[:8]}")
    return sorted(found)
