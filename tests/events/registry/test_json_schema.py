import json

from tests.events.registry.samples import DAY, NOON
from tests.events.registry.scripted import decoded, framed, reasons

DATE = {"type": "integer", "title": "io.debezium.time.Date"}
PRICE = {"type": "number", "title": "org.apache.kafka.connect.data.Decimal", "connect.parameters": {"scale": "2"}}


def test_values_and_keys_are_not_validated(registry, schemas):
    id = registry.add({"type": "object", "required": ["id"]}, "JSON")
    assert decoded(schemas, [framed(id, text) for text in (b'{"a": [1.5]}', b'"it"', b"7")]) == [{"a": [1.5]}, "it", 7]


def test_connects_types_are_found_through_references(registry, schemas):
    registry.add({"definitions": {"day": DATE}}, "JSON", subject="types/days.json")
    days = {"type": "array", "items": {"$ref": "days.json#/definitions/day"}}
    registry.add(days, "JSON", ["types/days.json"], subject="types/list.json")
    properties = {
        "days": {"$ref": "types/list.json"},
        "prices": {"type": "object", "additionalProperties": {"oneOf": [{"type": "null"}, PRICE]}},
        "at": {"type": "integer", "title": "org.apache.kafka.connect.data.Timestamp"},
        "unclear": {"oneOf": [DATE, {"type": "integer"}]},
        "lost": {"$ref": "#/definitions/lost"},
        "child": {"$ref": "#"},
    }
    id = registry.add({"type": "object", "properties": properties}, "JSON", ["types/list.json"])
    prices = {"packed": "BNI=", "numeric": 1.5, "none": None}
    value = {"days": [19849], "prices": prices, "unclear": 3, "lost": 4, "child": {"at": 1714996800123}}
    good, bad = decoded(schemas, [framed(id, json.dumps(row).encode()) for row in (value, {"prices": {"a": "?"}})])
    assert good == value | {"days": [DAY], "prices": prices | {"packed": 12.34}, "child": {"at": NOON}}
    assert bad.reason == "malformed"


def test_hostile_bytes(registry, schemas):
    id = registry.add({}, "JSON")
    payloads = [b"", b"{", b'"\xff"', b"\x81\xa1a\1", b"[" * 10**6, b"[" * 33 + b"]" * 33, b"[" * 32 + b"]" * 32]
    results = decoded(schemas, [framed(id, payload) for payload in payloads])
    assert reasons(results) == ["malformed"] * 4 + ["too-large"] * 2 + [None]
