"""Avro, read by fastavro.

Its compiled reader would overflow the stack on a deep value, and build any number of nulls that an array claims.
So the schema is rewritten with a logical type of our own, through which the reader calls back to be stopped. The
same calls convert the real logical types.
"""

import json
from functools import partial
from io import BytesIO
from typing import Any
from uuid import UUID

from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS

from steadyset.events.registry import logical
from steadyset.events.registry.allowance import Allowance
from steadyset.events.registry.model import Convert, Decode, Source

_HOOK = "steadyset"
_ENTRY = "steadyset.entry"
"""A first field of no bytes, which tells that a record begins. No real field has a dot in its name."""
_DEEPEST_SCHEMA = 100
_TIMES: dict[str, Convert] = {
    "date": logical.day,
    "timestamp-millis": logical.from_millis,
    "timestamp-micros": logical.from_micros,
    "timestamp-nanos": logical.from_nanos,
    **logical.CONNECT_TIMES,
}


def _call_hook(value: Any, schema: Any, _reader_schema: Any) -> Any:
    return schema[_HOOK](value)


LOGICAL_READERS.update({f"{type}-{_HOOK}": _call_hook for type in ("null", "int", "long", "bytes", "fixed", "record")})


def avro_decoder(source: Source) -> Decode:
    allowance = Allowance()
    rewriter = _Rewriter(allowance)
    references = [rewriter.rewritten(json.loads(text), 1) for text in source.references.values()]
    root = rewriter.rewritten(json.loads(source.text), 0)
    rewriter.guard_records()
    if root == "bytes" or (isinstance(root, dict) and root["type"] == "bytes"):
        # Confluent's serializers write these bare, without Avro's length.
        return bytes if root == "bytes" else root[_HOOK]
    named: dict[str, Any] = {}
    for reference in references:
        parse_schema(reference, named)
    # The root is wrapped in a record, as fastavro keeps the referenced types only with a parsed record.
    parsed = parse_schema({"type": "record", "name": "_SteadysetRoot", "fields": [{"name": "v", "type": root}]}, named)

    def decode(payload: bytes) -> Any:
        allowance.renew(len(payload))
        stream = BytesIO(payload)
        record: Any = schemaless_reader(stream, parsed)
        if left := len(payload) - stream.tell():
            raise ValueError(f"{left:,} are left over")
        return record["v"]

    return decode


class _Rewriter:
    """It keeps only what reading needs. So a bad default, which old registries let through, does no harm."""

    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self._records: list[tuple[dict[str, Any], int]] = []
        self._used_by_name: set[str] = set()

    def rewritten(self, schema: Any, depth: int) -> Any:
        if depth > _DEEPEST_SCHEMA:
            raise ValueError(f"it nests deeper than {_DEEPEST_SCHEMA}")
        if isinstance(schema, str):
            self._used_by_name.add(_short(schema))
            return schema
        if isinstance(schema, list):
            return [self.rewritten(branch, depth + 1) for branch in schema]
        kind = schema["type"]
        kept = {key: schema[key] for key in ("type", "name", "namespace", "size", "symbols") if key in schema}
        if kind in ("record", "error"):
            return self._record(schema, kept, depth)
        if kind == "array":
            items = self.rewritten(schema["items"], depth + 1)
            return {"type": kind, "items": _hooked({"type": "null"}, self._counted) if items == "null" else items}
        if kind == "map":
            return {"type": kind, "values": self.rewritten(schema["values"], depth + 1)}
        if kind == "fixed" and schema["size"] <= 0:
            return _hooked(kept, self._counted)
        if convert := _conversion(schema):
            return _hooked(kept, convert)
        return kept if kind in ("fixed", "enum") else self.rewritten(kind, depth + 1)

    def guard_records(self) -> None:
        """Makes records count their fields. One that is used by name may contain itself, so it counts depth too."""
        for record, depth in self._records:
            if _short(record["name"]) in self._used_by_name:
                entry = _hooked({"type": "null"}, lambda _: self._allowance.descend())
                record["fields"].insert(0, {"name": _ENTRY, "type": entry})
            elif depth == 0:  # The root occurs once, so it cannot multiply.
                continue
            record |= _hooked(record, partial(self._finished, record.get(_HOOK)))

    def _record(self, schema: dict[str, Any], kept: dict[str, Any], depth: int) -> dict[str, Any]:
        fields = [{"name": one["name"], "type": self.rewritten(one["type"], depth + 1)} for one in schema["fields"]]
        record = kept | {"type": "record", "fields": fields}
        if schema.get("connect.name") == logical.DEBEZIUM_DECIMAL:
            record = _hooked(record, lambda parts: logical.decimal(parts["value"], parts["scale"]))
        self._records.append((record, depth))
        return record

    def _counted(self, value: Any) -> Any:
        self._allowance.spend(1)
        return value

    def _finished(self, convert: Convert | None, record: dict[str, Any]) -> Any:
        if _ENTRY in record:
            del record[_ENTRY]
            self._allowance.ascend()
        self._allowance.spend(len(record) + 1)
        return convert(record) if convert else record


def _conversion(schema: dict[str, Any]) -> Convert | None:
    kind, name = schema["type"], str(schema.get("logicalType") or schema.get("connect.name"))
    if kind in ("int", "long"):
        return _TIMES.get(name.removeprefix("local-"))
    if kind in ("bytes", "fixed") and name in ("decimal", logical.CONNECT_DECIMAL):
        return partial(logical.decimal, scale=int(schema.get("scale", logical.connect_scale(schema))))
    if kind == "fixed" and name == "uuid" and schema["size"] == 16:
        return lambda packed: str(UUID(bytes=packed))
    return None


def _hooked(schema: dict[str, Any], hook: Convert) -> dict[str, Any]:
    return schema | {"logicalType": _HOOK, _HOOK: hook}


def _short(name: str) -> str:
    return name.rpartition(".")[2]
