"""Checks the parts of an event against the contract and its limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import hypot
from typing import Annotated, Any

import msgspec

from steadyset import limits
from steadyset.errors import InvalidEventError
from steadyset.objectives.element import Element
from steadyset.records.codec import ENCODERS, UNDECODABLE
from steadyset.terminal import quoted

SHORT_ID = limits.MAX_ID_BYTES // 6
"""An id of this many characters is within the limit, even with each one escaped in JSON."""

_NESTED = (dict, list, tuple)
_Weights = dict[str, Annotated[float, msgspec.Meta(ge=0, le=limits.MAX_MAGNITUDE)]]


@dataclass(frozen=True, slots=True)
class Remove:
    id: str


@dataclass(frozen=True, slots=True)
class Profile:
    vector: Sequence[float]


Event = Element | Remove | Profile


def check_key(key: bytes | None) -> bytes:
    if not key:
        raise InvalidEventError("no-key", "the record has no key")
    if len(key) > limits.MAX_KEY_BYTES:
        raise InvalidEventError("too-large", f"the key has {len(key):,} bytes, over {limits.MAX_KEY_BYTES:,}")
    return key


def check_nesting(record: Any) -> None:
    level = [record]
    for _ in range(limits.MAX_NESTING):
        children = (parent.values() if isinstance(parent, dict) else parent for parent in level)
        level = [
            child
            for siblings in children
            if not set(map(type, siblings)).isdisjoint(_NESTED)
            for child in siblings
            if type(child) in _NESTED
        ]
        if not level:
            return
    raise InvalidEventError("too-large", f"the value nests deeper than {limits.MAX_NESTING}")


def event_from(parts: Mapping[Any, Any]) -> Event:
    match parts.get("op"):
        case None | "add":
            vector, items, score = parts.get("vector"), parts.get("items"), parts.get("score")
            return Element(
                _id(parts.get("id")),
                None if vector is None else _vector(vector),
                None if items is None else _items(items),
                None if score is None else _amount(score, "the score"),
                parts.get("data"),
            )
        case "remove":
            return Remove(_id(parts.get("id")))
        case "profile":
            return Profile(_vector(parts.get("vector")))
        case other:
            raise InvalidEventError(
                "unknown-op", f"op is {quoted(other)}, not add, remove or profile; a null value closes a key"
            )


def pack_data(element: Element, allowance: int) -> bytes | None:
    """`data` as a key stores it. It must fit its share of a summary record, in either format."""
    escapes = max(len(ENCODERS["json"](element.id)) - 2 - limits.MAX_ID_BYTES, 0)
    allowance -= 3 * escapes
    if allowance < 0:
        raise InvalidEventError("too-large", "escaped in JSON, the id is too long for a summary of this k")
    if element.data is None:
        return None
    try:
        packed, as_json = ENCODERS["msgpack"](element.data), ENCODERS["json"](element.data)
    except UNDECODABLE as error:
        raise InvalidEventError("wrong-type", f"data must suit both msgpack and JSON: {quoted(str(error))}") from None
    if len(packed) > limits.MAX_DATA_BYTES:
        raise InvalidEventError("too-large", f"data has {len(packed):,} bytes, over {limits.MAX_DATA_BYTES:,}")
    if (size := max(len(packed), len(as_json))) > allowance:
        raise InvalidEventError(
            "too-large", f"data has {size:,} bytes, and k of them fit one record up to {allowance:,}"
        )
    return packed


def unweighted(items: list[str | int]) -> dict[str, float]:
    return dict.fromkeys(map(str, items), 1.0)


def _id(given: Any) -> str:
    if given is None or given == "":
        raise InvalidEventError("missing-field", "the event has no id")
    id = _name(given, "the id")
    if (size := len(id.encode())) > limits.MAX_ID_BYTES:
        raise InvalidEventError("too-large", f"the id has {size:,} bytes, over {limits.MAX_ID_BYTES}")
    return id


def _name(given: Any, what: str) -> str:
    if type(given) is str or type(given) is int:
        return str(given)
    raise InvalidEventError("wrong-type", f"{what} is {quoted(given)}, not a string or an integer")


def _amount(given: Any, what: str) -> float:
    if type(given) is not float and type(given) is not int:
        raise InvalidEventError("wrong-type", f"{what} is {quoted(given)}, not a number")
    if not 0 <= given <= limits.MAX_MAGNITUDE:
        raise InvalidEventError("bad-number", f"{what} is {quoted(given)}, not from 0 to {limits.MAX_MAGNITUDE:g}")
    return float(given)


def _vector(given: Any) -> list[float]:
    if given is None:
        raise InvalidEventError("missing-field", "the event has no vector")
    if not isinstance(given, list):
        raise InvalidEventError("wrong-type", f"the vector is {quoted(given)}, not a list of numbers")
    if not 0 < len(given) <= limits.MAX_DIMENSIONS:
        reason = "too-large" if given else "wrong-dimension"
        raise InvalidEventError(reason, f"the vector has {len(given):,} numbers, not 1 to {limits.MAX_DIMENSIONS:,}")
    if not set(map(type, given)) <= {float, int}:
        raise InvalidEventError("wrong-type", f"the vector {quoted(given)} holds something other than numbers")
    try:
        if hypot(*given) <= limits.MAX_MAGNITUDE:
            return list(map(float, given))
    except OverflowError:
        pass
    raise InvalidEventError("bad-number", f"the vector holds NaN, or is longer than {limits.MAX_MAGNITUDE:g}")


def _items(given: Any) -> dict[str, float]:
    if not isinstance(given, list | dict):
        raise InvalidEventError("wrong-type", f"items is {quoted(given)}, not a list or a map to weights")
    if len(given) > limits.MAX_ITEMS:
        raise InvalidEventError("too-large", f"the event has {len(given):,} items, over {limits.MAX_ITEMS:,}")
    if isinstance(given, list):
        if set(map(type, given)) <= {str, int}:
            return unweighted(given)
        return {_name(item, "an item"): 1.0 for item in given}
    try:
        return msgspec.convert(given, _Weights)
    except (msgspec.ValidationError, OverflowError):
        return {_name(item, "an item"): _amount(weight, "an item's weight") for item, weight in given.items()}
