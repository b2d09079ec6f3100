"""msgpack and JSON, told apart by a record's first byte."""

from collections.abc import Callable
from typing import Any, Literal

import msgspec

Format = Literal["msgpack", "json"]

ENCODERS: dict[Format, Callable[[Any], bytes]] = {
    "msgpack": msgspec.msgpack.Encoder().encode,
    "json": msgspec.json.Encoder().encode,
}
UNDECODABLE = (msgspec.DecodeError, ValueError, TypeError, OverflowError)

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def decode(value: bytes) -> Any:
    """Every record is a map, and no map in msgpack starts with an ASCII byte or a byte-order mark."""
    if value[:1] < b"\x80" or value.startswith(_BYTE_ORDER_MARK):
        return msgspec.json.decode(value.removeprefix(_BYTE_ORDER_MARK))
    # Skimming allocates nothing, and refuses a length that claims more than the record holds.
    msgspec.msgpack.decode(value, type=msgspec.Raw)
    return msgspec.msgpack.decode(value)
