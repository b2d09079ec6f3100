"""msgpack and JSON, told apart by a record's first byte."""

from collections.abc import Callable
from typing import Any, Literal

import msgspec

Format = Literal["msgpack", "json"]


def _as_list(array: Any) -> Any:
    """Parquet and NumPy files hand over arrays."""
    if not hasattr(array, "tolist"):
        raise TypeError(f"objects of type {type(array).__name__} cannot be encoded")
    return array.tolist()


ENCODERS: dict[Format, Callable[[Any], bytes]] = {
    "msgpack": msgspec.msgpack.Encoder(enc_hook=_as_list).encode,
    "json": msgspec.json.Encoder(enc_hook=_as_list).encode,
}
UNDECODABLE = (msgspec.DecodeError, ValueError, TypeError, OverflowError)

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_from_json, _from_msgpack = msgspec.json.Decoder().decode, msgspec.msgpack.Decoder().decode
_skim = msgspec.msgpack.Decoder(msgspec.Raw).decode


def decode(value: bytes) -> Any:
    """Every record is a map, and no map in msgpack starts with an ASCII byte or a byte-order mark."""
    if value < b"\x80" or value[0] == _BYTE_ORDER_MARK[0]:
        return _from_json(value.removeprefix(_BYTE_ORDER_MARK))
    _skim(value)  # allocates nothing, and refuses a length that claims more than the record holds
    return _from_msgpack(value)
