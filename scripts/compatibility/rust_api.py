"""The facts of a Rust API, from rustdoc's JSON.

Each item is named by a public path, never by the module that defines it. So an item may move,
even to another crate, as long as its old path still leads to it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from facts import Facts, Json
from rust_types import Writer, variant

STANDARD_CRATES = {"alloc", "core", "std"}
# The standard library has several items of each of these names.
AMBIGUOUS_NAMES = {"Error", "Result", "Write"}
# Stable Rust cannot name these.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}

# An item's kind and the path of its definition, which is how one crate refers to another's.
Key = tuple[str, ...]


@dataclass
class Item:
    crate: Json = field(repr=False)
    id: int

    @property
    def raw(self) -> Json:
        return self.crate["index"][str(self.id)]

    @property
    def name(self) -> str:
        return str(self.raw["name"])

    @property
    def kind(self) -> str:
        return variant(self.raw["inner"])[0]

    @property
    def inner(self) -> Json:
        return variant(self.raw["inner"])[1]

    @property
    def key(self) -> Key:
        return key_of(self.crate, self.id)

    def others(self, ids: list[int | None]) -> list["Item"]:
        """The items of the same crate with these ids. A private field of a tuple has none."""
        return [Item(self.crate, each) for each in ids if each is not None]


def key_of(crate: Json, item_id: int) -> Key:
    summary = crate["paths"].get(str(item_id))
    return (summary["kind"], *summary["path"]) if summary else ()


class Api:
    """The crates of one build. Of an item's several paths, one in `old_paths` is its name."""

    def __init__(self, crates: dict[str, Json], old_paths: set[str]) -> None:
        self.defined: dict[Key, Item] = {}
        for crate in crates.values():
            for raw in crate["index"].values():
                item = Item(crate, raw["id"])
                if raw["crate_id"] == 0 and item.key:
                    self.defined[item.key] = item

        self.exports = {
            name: list(self.walk(Item(crate, crate["root"]), name))
            for name, crate in crates.items()
        }
        paths: dict[Key, list[str]] = {}
        for exports in self.exports.values():
            for path, item in exports:
                paths.setdefault(item.key, []).append(path)
        self.names = {
            key: min(old_paths.intersection(choices) or choices) for key, choices in paths.items()
        }

    def walk(self, module: Item, prefix: str) -> Iterator[tuple[str, Item]]:
        """Every public path below a module, with the item that it leads to."""
        for child in module.others(module.inner["items"]):
            name = child.name
            if child.kind == "use":
                use = child.inner
                name = use["name"]
                child = self.target_of(child)
                if use["is_glob"] and child.kind == "module":
                    yield from self.walk(child, prefix)
                    continue
            yield f"{prefix}::{name}", child
            if child.kind == "module":
                yield from self.walk(child, f"{prefix}::{name}")

    def target_of(self, use: Item) -> Item:
        """What a `use` leads to, or the `use` itself if that is outside the workspace."""
        target = Item(use.crate, use.inner["id"])
        is_local = str(target.id) in use.crate["index"] and target.raw["crate_id"] == 0
        return target if is_local else self.defined.get(target.key, use)

    def name_of(self, crate: Json, path: Json) -> str:
        key = key_of(crate, path["id"])
        if not key:
            return str(path["path"].split("::")[-1])
        if key in self.names:
            return self.names[key]
        # Other crates move their items between private modules too.
        origin = key[1]
        name = key[-1]
        if origin not in STANDARD_CRATES:
            return f"{origin}::{name}"
        return f"{key[2]}::{name}" if name in AMBIGUOUS_NAMES else name

    def writer(self, item: Item) -> Writer:
        return Writer(lambda path: self.name_of(item.crate, path))

    def facts(self, crate: str) -> Facts:
        found: Facts = set()
        for path, item in self.exports[crate]:
            if item.kind == "use":
                target = {"id": item.inner["id"], "path": item.inner["source"]}
                found.add(f"{path}: re-exports {self.name_of(item.crate, target)}")
            elif item.kind == "module" or self.names[item.key] == path:
                found.update(self.describe(path, item))
            else:
                found.add(f"{path}: re-exports {self.names[item.key]}")
        return found

    def describe(self, path: str, item: Item, context: str = "") -> Iterator[str]:
        yield f"{path}: {self.declaration(item)}{context}"
        match item.kind:
            case "function" if item.inner["header"]["is_const"]:
                yield f"{path}: is const"
            case "struct":
                yield from self.fields(path, item)
                yield from self.implementations(path, item)
            case "enum":
                yield from self.variants(path, item)
                yield from self.implementations(path, item)
            case "variant":
                yield from self.fields(path, item)
            case "trait":
                yield from self.trait(path, item)

    def declaration(self, item: Item) -> str:
        write = self.writer(item)
        inner = item.inner
        match item.kind:
            case "module" | "variant" | "macro":
                return item.kind
            case "struct_field":
                return f"field {write.type(inner)}"
            case "constant" | "assoc_const":
                return f"const {write.type(inner['type'])}"
            case "static":
                return f"static {write.type(inner['type'])}"

        parameters = write.parameters(inner["generics"])
        conditions = write.conditions(inner["generics"])
        match item.kind:
            case "struct" | "enum":
                return f"{item.kind}{parameters}{conditions}"
            case "type_alias":
                return f"type{parameters} = {write.type(inner['type'])}{conditions}"
            case "trait" | "assoc_type":
                unsafe = "unsafe " if inner.get("is_unsafe") else ""
                bounds = f": {write.bounds(inner['bounds'])}" if inner["bounds"] else ""
                return f"{unsafe}{item.kind}{parameters}{bounds}{conditions}"
            case "function":
                words = [word for word in ("async", "unsafe") if inner["header"][f"is_{word}"]]
                signature = write.signature(inner["sig"])
                return " ".join([*words, f"fn{parameters}{signature}{conditions}"])
        raise ValueError(f"rustdoc wrote {item.name} as an item of an unknown kind: {item.kind}")

    def fields(self, path: str, item: Item) -> Iterator[str]:
        form, inner = variant(item.inner["kind"])
        if inner is None:
            form = "unit"
            ids = []
            has_private = False
        elif form == "tuple":
            ids = inner
            has_private = None in ids
        else:
            form = "braced"
            ids = inner["fields"]
            has_private = inner["has_stripped_fields"]
        fields = item.others(ids)
        for each in fields:
            yield from self.describe(f"{path}.{each.name}", each)
        if not has_private and "non_exhaustive" not in item.raw["attrs"]:
            names = ", ".join(sorted(each.name for each in fields))
            yield f"{path}: is {form}, with only the fields ({names})"

    def variants(self, path: str, item: Item) -> Iterator[str]:
        variants = item.others(item.inner["variants"])
        for each in variants:
            yield from self.describe(f"{path}::{each.name}", each)
        if not item.inner["has_stripped_variants"] and "non_exhaustive" not in item.raw["attrs"]:
            names = ", ".join(sorted(each.name for each in variants))
            yield f"{path}: has only the variants ({names})"

    def trait(self, path: str, item: Item) -> Iterator[str]:
        if item.inner["is_dyn_compatible"]:
            yield f"{path}: is dyn compatible"
        for member in item.others(item.inner["items"]):
            yield from self.describe(f"{path}::{member.name}", member)
            default = {"function": "has_body", "assoc_const": "value", "assoc_type": "type"}
            if not member.inner[default[member.kind]]:
                yield f"{path}: requires {member.name}"
        for block in item.others(item.inner["implementations"]):
            # The others are listed with their types.
            implementor = block.inner["for"].get("resolved_path")
            if not implementor or key_of(block.crate, implementor["id"]) not in self.names:
                yield from self.trait_implementation(path, block)

    def implementations(self, path: str, item: Item) -> Iterator[str]:
        for block in item.others(item.inner["impls"]):
            if block.inner["trait"]:
                yield from self.trait_implementation(path, block)
                continue
            write = self.writer(block)
            target = write.type(block.inner["for"]) + write.conditions(block.inner["generics"])
            context = "" if target == path else f", in impl {target}"
            for member in block.others(block.inner["items"]):
                yield from self.describe(f"{path}::{member.name}", member, context)

    def trait_implementation(self, path: str, block: Item) -> Iterator[str]:
        if block.inner["blanket_impl"] or block.inner["is_negative"]:
            return
        write = self.writer(block)
        trait = write.path(block.inner["trait"])
        # Only the feature `openapi`, which is not promised, implements the traits of utoipa.
        if trait in UNSTABLE_TRAITS or trait.startswith("utoipa::"):
            return
        target = write.type(block.inner["for"])
        fact = f"{path}: impl {trait}" + ("" if target == path else f" for {target}")
        yield fact + write.conditions(block.inner["generics"])
        for member in block.others(block.inner["items"]):
            if member.kind == "assoc_type":
                yield f"{fact} has {member.name} = {write.type(member.inner['type'])}"
