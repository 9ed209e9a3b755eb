"""Writes the types in rustdoc's JSON as Rust would. An unknown form is an error, never skipped."""

from collections.abc import Callable

from facts import Json


def variant(value: Json) -> tuple[str, Json]:
    """The name and the content of an enum's value, as serde writes it."""
    if isinstance(value, str):
        return value, None
    ((name, content),) = value.items()
    return name, content


def angled(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


class Writer:
    def __init__(self, name_of: Callable[[Json], str]) -> None:
        self.name_of = name_of

    def type(self, value: Json) -> str:
        form, inner = variant(value)
        match form:
            case "primitive" | "generic":
                return str(inner)
            case "resolved_path":
                return self.path(inner)
            case "tuple":
                return f"({self.types(inner)}{',' if len(inner) == 1 else ''})"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "borrowed_ref":
                lifetime = f"{inner['lifetime']} " if inner["lifetime"] else ""
                mutable = "mut " if inner["is_mutable"] else ""
                return f"&{lifetime}{mutable}{self.type(inner['type'])}"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                parts = sorted(self.path(each["trait"]) for each in inner["traits"])
                if inner["lifetime"]:
                    parts.append(inner["lifetime"])
                return f"dyn {' + '.join(parts)}"
            case "function_pointer":
                return f"fn{self.signature(inner['sig'])}"
            case "qualified_path":
                return f"{self.type(inner['self_type'])}::{inner['name']}"
        raise ValueError(f"rustdoc wrote a type of an unknown form: {value}")

    def types(self, values: list[Json]) -> str:
        return ", ".join(self.type(value) for value in values)

    def path(self, path: Json) -> str:
        return self.name_of(path) + self.arguments(path["args"])

    def arguments(self, value: Json) -> str:
        if value is None:
            return ""
        form, inner = variant(value)
        if form == "parenthesized":
            return f"({self.types(inner['inputs'])}){self.result(inner['output'])}"
        parts = [self.argument(each) for each in inner["args"]]
        parts += [self.constraint(each) for each in inner["constraints"]]
        return angled(parts)

    def argument(self, value: Json) -> str:
        form, inner = variant(value)
        if form == "type":
            return self.type(inner)
        return str(inner if form == "lifetime" else inner["expr"])

    def constraint(self, value: Json) -> str:
        form, inner = variant(value["binding"])
        if form == "equality":
            return f"{value['name']} = {self.argument(inner)}"
        return f"{value['name']}: {self.bounds(inner)}"

    def bounds(self, values: list[Json]) -> str:
        return " + ".join(sorted(self.bound(value) for value in values))

    def bound(self, value: Json) -> str:
        form, inner = variant(value)
        if form == "trait_bound":
            maybe = "?" if inner["modifier"] == "maybe" else ""
            return maybe + self.path(inner["trait"])
        if form == "use":
            return f"use<{', '.join(variant(each)[1] for each in inner)}>"
        return str(inner)

    def result(self, output: Json) -> str:
        return f" -> {self.type(output)}" if output else ""

    def signature(self, signature: Json) -> str:
        """Leaves out the names of parameters, which no caller depends on, except for `self`."""
        inputs = [
            ("self: " if name == "self" else "") + self.type(value)
            for name, value in signature["inputs"]
        ]
        return f"({', '.join(inputs)}){self.result(signature['output'])}"

    def parameters(self, generics: Json) -> str:
        parts = []
        for parameter in generics["params"]:
            form, inner = variant(parameter["kind"])
            if form == "const":
                parts.append(f"const {parameter['name']}: {self.type(inner['type'])}")
            elif inner.get("default"):
                parts.append(f"{parameter['name']} = {self.type(inner['default'])}")
            elif not inner.get("is_synthetic"):
                parts.append(parameter["name"])
        return angled(parts)

    def conditions(self, generics: Json) -> str:
        """Every bound as a `where` clause, so that it does not matter where it was written."""
        parts: list[str] = []
        for parameter in generics["params"]:
            _, inner = variant(parameter["kind"])
            if not inner.get("is_synthetic"):
                parts += self.conditions_on(parameter["name"], inner)
        for predicate in generics["where_predicates"]:
            form, inner = variant(predicate)
            name = self.type(inner["type"]) if form == "bound_predicate" else inner["lifetime"]
            parts += self.conditions_on(name, inner)
        return f" where {', '.join(sorted(parts))}" if parts else ""

    def conditions_on(self, name: str, limits: Json) -> list[str]:
        bounds = [self.bound(bound) for bound in limits.get("bounds", [])]
        return [f"{name}: {bound}" for bound in bounds + limits.get("outlives", [])]
