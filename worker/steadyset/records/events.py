"""Decodes the value of an input record."""

from dataclasses import astuple, dataclass
from typing import Annotated, Any

import msgspec

from steadyset.element import Element
from steadyset.errors import InvalidEventError
from steadyset.limits import MAX_DIMENSIONS, MAX_EVENT_BYTES, MAX_MAGNITUDE, MAX_NESTING
from steadyset.records import codec
from steadyset.records.validation import SHORT_ID, Event, check_nesting, event_from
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


class _Plain(Element, forbid_unknown_fields=True, frozen=True, gc=False):
    """The commonest event, which msgspec validates as it decodes. Any other takes the general way."""

    id: Annotated[str, msgspec.Meta(min_length=1, max_length=SHORT_ID)]
    vector: Annotated[list[float], msgspec.Meta(min_length=1, max_length=MAX_DIMENSIONS)]
    items: None = None
    score: Annotated[float, msgspec.Meta(ge=0, le=MAX_MAGNITUDE)] | None = None
    data: None = None


_plain_msgpack = msgspec.msgpack.Decoder(_Plain).decode
_plain_json = msgspec.json.Decoder(_Plain).decode


class EventDecoder:
    def __init__(self, fields: Fields, *, expect_vectors: bool) -> None:
        self._moved = {part: path for part, path in zip(_PARTS, astuple(fields), strict=True) if path != part}
        self._try_plain = expect_vectors and _OWN_NAMES.isdisjoint(self._moved.values())

    def decode(self, value: bytes) -> Event:
        if not 0 < len(value) <= MAX_EVENT_BYTES:
            if value:
                raise InvalidEventError("too-large", f"the value has {len(value):,} bytes, over {MAX_EVENT_BYTES:,}")
            raise InvalidEventError("malformed", "the value is empty; only a null value closes a key")
        if self._try_plain:
            try:
                return _plain_json(value) if value[0] == _OPEN_BRACE else _plain_msgpack(value)
            except codec.UNDECODABLE:
                pass
        record = _parse(value)
        check_nesting(record)
        return event_from(self._parts_of(record) if self._moved else record)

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
