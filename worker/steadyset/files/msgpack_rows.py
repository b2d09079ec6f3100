"""Reads a stream of msgpack maps, or an array of them."""

import re
from collections.abc import Iterator
from typing import Any

import msgpack

from steadyset.errors import SettingsError
from steadyset.events.rows import Piece
from steadyset.files.sizes import MAX_ROW_CHARS, PIECE_BYTES, PIECE_ROWS
from steadyset.terminal import quoted

_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_ARRAYS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_NOT_IN_TEXT = re.compile(rb"[\0-\x08\x0e-\x19]")
_START_OF_NAME = re.compile(rb"(?:[\xa1-\xbf]|\xd9.)[ -~]+", re.DOTALL)
_AGAIN = "fetch or write the file again"


def recognises(head: bytes) -> bool:
    """Whether it begins with a plausible row. The first byte is no proof: each is a letter in some code page."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(head) + 1)
    unpacker.feed(head)
    keys: list[Any] = []
    first_key, whole = len(head), False
    try:
        if head and head[0] in _ARRAYS:
            unpacker.read_array_header()
        count = unpacker.read_map_header()
        first_key = unpacker.tell()
        for _ in range(count):
            keys.append(unpacker.unpack())
            unpacker.skip()
        whole = True
    except msgpack.OutOfData:
        if not keys:
            return bool(_START_OF_NAME.fullmatch(head, first_key))
    except (ValueError, TypeError):
        return False
    if not keys or not all(type(key) in (str, int) for key in keys) or len(set(keys)) < len(keys):
        return False
    if all(isinstance(key, str) for key in keys):
        return any(keys)
    # ASCII reads as small integers, so integer keys count only with another sign of msgpack.
    if whole and unpacker.tell() < len(head):
        return head[unpacker.tell()] in _MAPS
    return bool(_NOT_IN_TEXT.search(head)) or (whole and not head.endswith(b"\n"))


def msgpack_pieces(chunks: Iterator[bytes], *, live: bool = True) -> Iterator[Piece]:
    """Unless the source is `live`, it reads ahead to fill each piece."""
    piece: Piece = []
    size = 0
    try:
        for entry in _cut(chunks):
            if entry:
                number, packed = entry
                piece.append((number, _row(packed)))
                size += len(packed)
            if piece and ((live and not entry) or len(piece) >= PIECE_ROWS or size >= PIECE_BYTES):
                yield piece
                piece, size = [], 0
    except SettingsError:
        if piece:  # The rows before the trouble are sound.
            yield piece
        raise
    if piece:
        yield piece


def _cut(chunks: Iterator[bytes]) -> Iterator[tuple[int, bytearray] | None]:
    """Each row's number and bytes, and None before each wait for more.

    Rows are cut apart before they are decoded, so that a bad one does not spoil those after it.
    """
    unpacker = msgpack.Unpacker(max_buffer_size=2 * MAX_ROW_CHARS)
    held = bytearray()
    start, number, left_in_array, in_arrays = 0, 1, 0, None
    for chunk in chunks:
        held += chunk
        try:
            unpacker.feed(chunk)
            while held:
                if in_arrays is None:
                    in_arrays = held[0] in _ARRAYS
                if is_header := in_arrays and not left_in_array and held[0] in _ARRAYS:
                    left_in_array = unpacker.read_array_header()
                else:
                    unpacker.skip()
                if (size := unpacker.tell() - start) > MAX_ROW_CHARS:
                    raise _too_long(number)
                if not is_header:
                    yield number, held[:size]
                    number, left_in_array = number + 1, max(0, left_in_array - 1)
                del held[:size]
                start += size
        except msgpack.OutOfData:
            if len(held) > MAX_ROW_CHARS:
                raise _too_long(number) from None
        except msgpack.BufferFull:
            raise _too_long(number) from None
        except SettingsError:
            raise
        except ValueError:
            raise SettingsError(f"row {number}: the msgpack data is damaged or nested too deeply; {_AGAIN}") from None
        yield None
    if held or left_in_array:
        raise SettingsError(f"row {number}: the msgpack data is cut short; {_AGAIN}")


def _row(packed: bytearray) -> dict[str, Any] | str:
    try:
        value = msgpack.unpackb(packed, strict_map_key=False, timestamp=3)
    except UnicodeDecodeError:
        return "it has text that is not UTF-8"
    except TypeError:
        return "it has a map with a list or a map as a key"
    except (ValueError, OverflowError):
        return "it has a timestamp or an extension that cannot be read"
    if isinstance(value, dict):
        return value
    return f"it is {'a list' if isinstance(value, list) else quoted(value)}, not a msgpack map"


def _too_long(number: int) -> SettingsError:
    return SettingsError(
        f"row {number} runs past {MAX_ROW_CHARS >> 20} MiB, or is damaged; write one small map per row"
    )
