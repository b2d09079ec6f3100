"""JSON with a schema. It is not validated: the schema only tells where Kafka Connect put its logical types."""

import json
from base64 import b64decode
from collections.abc import Iterator
from functools import partial
from typing import Any
from urllib.parse import unquote, urljoin

import msgspec

from steadyset.events.registry import logical
from steadyset.events.registry.model import Convert, Decode, Source

_Place = tuple[str, Any]
"""The name of a document, and a part of the schema in it."""

_parse = msgspec.json.Decoder().decode


def json_decoder(source: Source) -> Decode:
    texts = source.references | {"": source.text}
    documents = {name: json.loads(text) for name, text in texts.items()}
    if not isinstance(documents[""], dict | bool):
        raise ValueError("it is not a JSON object")
    if not any("org.apache.kafka.connect" in text or "io.debezium" in text for text in texts.values()):
        return _parse
    plan = _Planner(documents).plan(("", documents[""]))
    return lambda payload: plan.applied(_parse(payload))


class _Plan:
    """What to convert at one place of a value, and below it."""

    def __init__(self) -> None:
        self.conversions: dict[type, Convert] = {}
        self.properties: dict[str, _Plan] = {}
        self.other_properties: _Plan | None = None
        self.items: _Plan | None = None

    def applied(self, value: Any) -> Any:
        if convert := self.conversions.get(type(value)):
            return convert(value)
        if type(value) is dict:
            for name, part in value.items():
                if plan := self.properties.get(name, self.other_properties):
                    value[name] = plan.applied(part)
        elif type(value) is list and self.items:
            return list(map(self.items.applied, value))
        return value


class _Planner:
    def __init__(self, documents: dict[str, Any]) -> None:
        self._documents = documents
        self._plans: dict[frozenset[int], _Plan] = {}

    def plan(self, *places: _Place) -> _Plan:
        """For a value that any of the places may describe."""
        visited: set[int] = set()
        branches = [branch for place in places for branch in self._branches(place, visited)]
        if (key := frozenset(visited)) in self._plans:
            return self._plans[key]
        plan = self._plans[key] = _Plan()
        plan.conversions = _agreed_conversions([schema for _, schema in branches])
        properties: dict[str, list[_Place]] = {}
        for document, schema in branches:
            for name, part in schema.get("properties", {}).items():
                properties.setdefault(name, []).append((document, part))
        plan.properties = {name: self.plan(*parts) for name, parts in properties.items()}
        plan.items = self._below(branches, "items")
        plan.other_properties = self._below(branches, "additionalProperties")
        return plan

    def _below(self, branches: list[_Place], keyword: str) -> _Plan | None:
        places = [(document, schema[keyword]) for document, schema in branches if type(schema.get(keyword)) is dict]
        return self.plan(*places) if places else None

    def _branches(self, place: _Place, visited: set[int]) -> Iterator[_Place]:
        document, schema = place
        if type(schema) is not dict or id(schema) in visited:
            return
        visited.add(id(schema))
        yield place
        if "$ref" in schema:
            yield from self._branches(self._target(document, schema["$ref"]), visited)
        for keyword in ("oneOf", "anyOf", "allOf"):
            for branch in schema.get(keyword, ()):
                yield from self._branches((document, branch), visited)

    def _target(self, document: str, reference: str) -> _Place:
        """What cannot be found is left unconverted. Nothing is ever fetched from a URL in a schema."""
        name, _, pointer = reference.partition("#")
        document = name if name and name in self._documents else urljoin(document, name)
        schema = self._documents.get(document) if pointer[:1] in ("", "/") else None
        for step in unquote(pointer).split("/")[1:]:
            parts = {str(at): part for at, part in enumerate(schema)} if type(schema) is list else schema
            schema = parts.get(step.replace("~1", "/").replace("~0", "~")) if type(parts) is dict else None
        return document, schema


def _agreed_conversions(branches: list[dict[str, Any]]) -> dict[type, Convert]:
    """Empty unless all branches have the same logical type, since JSON does not say which branch a value took."""
    typed = [schema for schema in branches if schema.get("type", "null") != "null"]
    if not typed or any(_meaning(schema) != _meaning(typed[0]) for schema in typed):
        return {}
    title = typed[0].get("title")
    if title == logical.CONNECT_DECIMAL:  # It is a plain number with decimal.format=NUMERIC.
        return {str: partial(_decimal, scale=logical.connect_scale(typed[0]))}
    if title == logical.DEBEZIUM_DECIMAL:
        return {dict: lambda parts: _decimal(parts["value"], parts["scale"])}
    return {int: logical.CONNECT_TIMES[title]} if title in logical.CONNECT_TIMES else {}


def _meaning(schema: dict[str, Any]) -> object:
    return schema.get("title"), schema.get("connect.parameters")


def _decimal(text: str, scale: int) -> int | float:
    return logical.decimal(b64decode(text, validate=True), scale)
