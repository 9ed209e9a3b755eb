"""The facts of the HTTP API, from its OpenAPI description.

Schemas are followed from each route, so their names do not matter. What a client sends may become
looser, and what it receives may become stricter.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

from facts import Facts, Json

LIMITS = ["minimum", "minLength", "minItems", "maximum", "maxLength", "maxItems", "pattern"]


def facts(document: Json) -> Facts:
    schemas = document["components"]["schemas"]
    found: Facts = set()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {re.sub(r'{[^}]*}', '{}', path)}"
            found.update(request_facts(route, operation, Walk(schemas, is_request=True)))
            found.update(response_facts(route, operation, Walk(schemas, is_request=False)))
    return found


def request_facts(route: str, operation: Json, walk: "Walk") -> Iterator[str]:
    yield f"{route}: is a route"
    if operation["security"]:
        role = re.search(r"role `(\w+)`", operation["description"])
        yield f"{route}: requires the role {role[1] if role else 'of a token'}"
    if "bound to no contractor" in operation["description"]:
        yield f"{route}: requires a token that is bound to no contractor"

    for position, parameter in enumerate(operation["parameters"], start=1):
        place = parameter["in"]
        # A client never sends the name of a part of the path.
        name = f"{place} {position if place == 'path' else parameter['name']}"
        if parameter.get("required"):
            yield f"{route}: requires {name}"
        yield from walk.schema(f"{route} {name}", parameter["schema"])

    body = operation.get("requestBody", {})
    if body.get("required"):
        yield f"{route}: requires a body"
    for media_type, content in body.get("content", {}).items():
        yield from walk.schema(f"{route} body {media_type} ", content.get("schema", {}))


def response_facts(route: str, operation: Json, walk: "Walk") -> Iterator[str]:
    for status, response in operation["responses"].items():
        yield f"{route}: answers {status}"
        for header in response.get("headers", {}):
            yield f"{route} {status}: has the header {header}"
        for media_type, content in response.get("content", {}).items():
            yield from walk.schema(f"{route} {status} {media_type} ", content.get("schema", {}))


@dataclass
class Walk:
    schemas: Json
    is_request: bool

    def schema(self, place: str, schema: Json, within: tuple[str, ...] = ()) -> Iterator[str]:
        name = place.strip()
        yield f"{name}: exists"
        if reference := schema.get("$ref"):
            if reference not in within:
                target = self.schemas[reference.split("/")[-1]]
                yield from self.schema(place, target, (*within, reference))
            return

        yield from self.value(name, schema)
        for part in schema.get("allOf", []):
            yield from self.schema(place, part, within)
        for choice in schema.get("oneOf", []) + schema.get("anyOf", []):
            yield from self.schema(place + self.tag(choice), choice, within)
        for field, inner in schema.get("properties", {}).items():
            yield from self.schema(f"{place}.{field}", inner, within)
        for field in schema.get("required", []):
            yield f"{name}: {'requires' if self.is_request else 'always has'} {field}"
        for keyword, suffix in [("items", "[]"), ("additionalProperties", ".*")]:
            if isinstance(schema.get(keyword), dict):
                yield from self.schema(place + suffix, schema[keyword], within)

    def value(self, name: str, schema: Json) -> Iterator[str]:
        types = schema.get("type", [])
        for kind in [types] if isinstance(types, str) else types:
            if self.is_request:
                yield f"{name}: may be {kind}"
                continue
            yield f"{name}: requires clients to read {kind}"
            if kind != "null":
                yield f"{name}: is {kind}"
        for word in schema.get("enum", []):
            yield f"{name}: has the value {word}"
        if "format" in schema:
            yield f"{name}: has the format {schema['format']}"
        if "default" in schema:
            yield f"{name}: is {json.dumps(schema['default'])} by default"
        for limit in LIMITS:
            if self.is_request and limit in schema:
                yield f"{name}: requires {limit} {schema[limit]}"

    def tag(self, choice: Json) -> str:
        """Tells one choice of a union from the others by its constant field, as in `(kind=audit)`."""
        for field, inner in choice.get("properties", {}).items():
            if len(inner.get("enum", [])) == 1:
                return f"({field}={inner['enum'][0]})"
        return "".join(self.tag(part) for part in choice.get("allOf", []))
