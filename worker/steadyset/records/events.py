"""Decodes the value of an input record."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any, Literal

import msgspec

from steadyset.errors import InvalidEventError
from steadyset.limits import MAX_EVENT_BYTES, MAX_NESTING
from steadyset.objectives.element import Element
from steadyset.records import codec
from steadyset.records.plain import PlainItems, PlainVector
from steadyset.records.validation import Event, check_nesting, event_from
from steadyset.terminal import quoted

_PARTS = ("id", "vector", "items", "score", "data")
_OWN_NAMES = frozenset((*_PARTS, "op"))
_OPEN_BRACE = ord("{")


@dataclass(frozen=True)
class Fields:
    """Where a record holds each part. Dots descend into maps, and commas join several fields."""

    id: str = "id"
    vector: str = "vector"
    items: str = "items"
    score: str = "score"
    data: str = "data"


class EventDecoder:
    def __init__(self, fields: Fields, *, needs: Literal["vector", "items"] | None) -> None:
        self._moved = {part: path for part, path in zip(_PARTS, astuple(fields), strict=True) if path != part}
        self._plain = needs if _OWN_NAMES.isdisjoint(self._moved.values()) else None
        shape = PlainItems if needs == "items" else PlainVector
        self._plain_json: Callable[[bytes], Any] = msgspec.json.Decoder(shape).decode
        self._plain_msgpack: Callable[[bytes], Any] = msgspec.msgpack.Decoder(shape).decode

    def decode(self, value: bytes) -> Event:
        if not 0 < len(value) <= MAX_EVENT_BYTES:
            if value:
                raise InvalidEventError("too-large", f"the value has {len(value):,} bytes, over {MAX_EVENT_BYTES:,}")
            raise InvalidEventError("malformed", "the value is empty; only a null value closes a key")
        if self._plain:
            try:
                plain = self._plain_json(value) if value[0] == _OPEN_BRACE else self._plain_msgpack(value)
            except codec.UNDECODABLE:
                pass
            else:
                element: Element = plain if self._plain == "vector" else plain.element()
                return element
        record = _parse(value)
        check_nesting(record)
        return event_from(self._parts_of(record) if self._moved else record)

    def quick_way(self, example: bytes) -> Callable[[Any], PlainVector] | None:
        """For a run of values in this one's format. It raises on any that is not a plain vector."""
        if self._plain != "vector":
            return None
        return self._plain_json if example.startswith(b"{") else self._plain_msgpack

    def _parts_of(self, record: dict[Any, Any]) -> dict[Any, Any]:
        # `publish` writes the standard names, and one set of flags must serve it and the worker.
        standard = record.keys() <= _OWN_NAMES
        parts = dict(record)
        for part, path in self._moved.items():
            found = _joined(record, path, part) if "," in path else _at(record, path)
            if found is not None or not standard:
                parts[part] = found
        return parts


def _parse(value: bytes) -> dict[Any, Any]:
    if value[0] == 0 and len(value) >= 5:
        raise InvalidEventError(
            "schema-registry-framing",
            f"the value starts like Schema Registry framing, with schema id {int.from_bytes(value[1:5])}; "
            "send plain msgpack or JSON",
        )
    try:
        record = codec.decode(value)
    except RecursionError:
        raise InvalidEventError("too-large", f"the value nests deeper than {MAX_NESTING}") from None
    except codec.UNDECODABLE as error:
        raise InvalidEventError("malformed", f"the value is neither msgpack nor JSON: {quoted(str(error))}") from None
    if not isinstance(record, dict):
        raise InvalidEventError("malformed", f"the value is a {type(record).__name__}, not a map")
    return record


def _at(record: Any, path: str) -> Any:
    if path in record:
        return record[path]
    for name in path.split("."):
        record = record.get(name) if isinstance(record, dict) else None
    return record


def _joined(record: dict[Any, Any], paths: str, part: str) -> Any:
    found = {path: _at(record, path) for path in map(str.strip, paths.split(","))}
    if all(value is None for value in found.values()):
        return None
    if part == "data":
        return found
    return [item for value in found.values() for item in (value if isinstance(value, list) else [value])]
