"""Records' values to rows."""

from collections.abc import Sequence
from typing import Any

from steadyset.errors import InvalidEventError
from steadyset.events.batch import Row, detached
from steadyset.events.checks import nesting
from steadyset.limits import MAX_EVENT_BYTES, MAX_NESTING
from steadyset.records.codec import UNDECODABLE, decode_all
from steadyset.terminal import quoted


def rows_of(values: Sequence[Any]) -> list[Row]:
    """All at once if they are good and in one format, and else one by one."""
    try:
        return _decoded(values)
    except InvalidEventError as error:
        if len(values) == 1:
            return [None if values[0] is None else detached(error)]
    return [rows_of([value])[0] for value in values]


def _decoded(values: Sequence[Any]) -> list[Row]:
    try:
        size = max(map(len, values))
        rows = decode_all(values) if size <= MAX_EVENT_BYTES else None
    except RecursionError:
        raise InvalidEventError("too-large", f"the value nests deeper than {MAX_NESTING}") from None
    except UNDECODABLE as error:
        raise _undecodable(values[0], error) from None
    if rows is None:
        raise InvalidEventError("too-large", f"the value has {size:,} bytes, over {MAX_EVENT_BYTES:,}")
    if set(map(type, rows)) != {dict}:
        raise InvalidEventError("malformed", f"the value is a {type(rows[0]).__name__}, not a map")
    nesting(rows)
    return rows


def _undecodable(value: bytes, error: Exception) -> InvalidEventError:
    if not value:
        return InvalidEventError("malformed", "the value is empty; a null value closes a key")
    if value[0] == 0 and len(value) >= 5:
        return InvalidEventError(
            "schema-registry-framing",
            f"the value starts like Schema Registry framing, with schema id {int.from_bytes(value[1:5])}; "
            "send plain msgpack or JSON",
        )
    return InvalidEventError("malformed", f"the value is neither msgpack nor JSON: {quoted(str(error))}")
