"""A `Summary` as bytes: a signature, the format's version, a CRC-32, and then a msgpack map."""

import struct
from zlib import crc32

import msgspec

from steadyset.errors import SettingsError
from steadyset.records.checkpoints import VERSION
from steadyset.records.codec import UNDECODABLE, require_whole
from steadyset.records.history import Fingerprint

_SIGNATURE = b"Steadyset summary"
_HEAD = struct.Struct(f">{len(_SIGNATURE)}sHI")


class SavedSummary(msgspec.Struct, frozen=True):
    settings: Fingerprint
    time_format: str | None
    dimensions: int | None
    """As the first vector has set them."""
    reference: bytes | None
    """Its points, as little-endian float64s. So it names no file."""
    events: int
    clock: list[int]
    settles_at: int | None
    state: bytes
    """As in a checkpoint."""


def encode_saved(saved: SavedSummary) -> bytes:
    body = msgspec.msgpack.encode(saved)
    return _HEAD.pack(_SIGNATURE, VERSION, crc32(body)) + body


def decode_saved(data: bytes) -> SavedSummary:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise SettingsError(f"a saved summary is bytes, not {type(data).__name__}; open its file in binary mode")
    if len(data := bytes(data)) < _HEAD.size or not data.startswith(_SIGNATURE):
        raise SettingsError("these bytes are not a saved summary; give what Summary.dumps() has returned")
    (_, version, checksum), body = _HEAD.unpack_from(data), data[_HEAD.size :]
    if version > VERSION:
        raise SettingsError(f"the saved summary has format version {version}, newer than this Steadyset; upgrade it")
    if version < 3 or checksum != crc32(body):
        raise damaged("its checksum does not match")
    try:
        require_whole([body])
        return msgspec.msgpack.decode(body, type=SavedSummary)
    except (*UNDECODABLE, RecursionError):
        raise damaged("its fields cannot be read") from None


def damaged(cause: str) -> SettingsError:
    return SettingsError(f"the saved summary is damaged or cut short ({cause}); load another copy")
