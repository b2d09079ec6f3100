"""A record's value to a row."""

from steadyset.errors import InvalidEventError
from steadyset.events.batch import Row
from steadyset.limits import MAX_EVENT_BYTES, MAX_NESTING
from steadyset.records.codec import UNDECODABLE, decode
from steadyset.terminal import quoted


def row_of(value: bytes | None) -> Row:
    if value is None:
        return None
    if len(value) > MAX_EVENT_BYTES:
        return InvalidEventError("too-large", f"the value has {len(value):,} bytes, over {MAX_EVENT_BYTES:,}")
    try:
        row = decode(value)
    except RecursionError:
        return InvalidEventError("too-large", f"the value nests deeper than {MAX_NESTING}")
    except UNDECODABLE as error:
        return _undecodable(value, error)
    if type(row) is not dict:
        return InvalidEventError("malformed", f"the value is a {type(row).__name__}, not a map")
    return row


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
