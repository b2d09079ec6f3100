"""Reads the rows of a NumPy .npy file, without ever holding the whole array."""

import os
import warnings
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import chain
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from steadyset.errors import SettingsError
from steadyset.events.rows import Piece
from steadyset.files.source import copied
from steadyset.files.text import MAX_ROW_CHARS
from steadyset.terminal import quoted

_PIECE_ROWS = 2_000
_PIECE_BYTES = 4 << 20
_MAX_HEADER_BYTES = 1 << 18
_NUMBERS = "fiub"
_AGAIN = "fetch or save the file again"
_CUT = f"the NumPy array is cut short; {_AGAIN}"
_DAMAGED = f"the NumPy array is damaged; {_AGAIN}"
_EXCESS = "more data follows the NumPy array; save one array in a file, joining several with numpy.concatenate"
_RESHAPE = "save a 2-D array of numbers, one row per vector, or a 1-D structured array"


def recognises(head: bytes) -> bool:
    # A quotation mark in cp1252 is 0x93 too, so all that has come of the magic must agree.
    return len(head) >= 4 and b"\x93NUMPY".startswith(head[:6])


def npy_pieces(chunks: Iterator[bytes], *, live: bool = True) -> Iterator[Piece]:
    """Unless the source is `live`, it reads ahead to fill each piece."""
    stream = _Stream(chunks)
    shape, fortran, kind = _header(stream)
    _check(shape, kind)
    row_bytes = kind.itemsize * (1 if kind.names else shape[1])
    if row_bytes > MAX_ROW_CHARS:
        raise SettingsError(f"a row of the array runs past {MAX_ROW_CHARS >> 20} MiB; {_RESHAPE}")
    most = max(1, min(_PIECE_ROWS, _PIECE_BYTES // row_bytes))
    if fortran and not kind.names:
        blocks = _by_columns(stream, shape, kind, most)
    else:
        stored = _by_rows(stream, shape[0], row_bytes, most, live)
        blocks = (np.frombuffer(data, kind).reshape(-1, *shape[1:]) for data in stored)
    done = 0
    for block in blocks:
        try:
            rows = _values(block) if kind.names else [{"vector": vector} for vector in _values(block)]
        except (ValueError, OverflowError, SystemError):  # NumPy raises the last for a character beyond Unicode.
            raise SettingsError(_DAMAGED) from None
        yield list(enumerate(rows, done + 1))
        done += len(rows)


class _Stream:
    """Chunks as a file, which is what NumPy reads a header from."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.chunks = chunks
        self.held = bytearray()

    def fill(self, size: int) -> int:
        """Waits until `size` bytes are held or no more can come, and says how many are."""
        while len(self.held) < size and (chunk := next(self.chunks, None)) is not None:
            self.held += chunk
        return len(self.held)

    def read(self, size: int) -> bytearray:
        if size > MAX_ROW_CHARS:
            raise SettingsError(_DAMAGED)
        if self.fill(size) < size:
            raise SettingsError(_CUT)
        data = self.held[:size]
        del self.held[:size]
        return data


def _header(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    readers = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0, (3, 0): npy.read_array_header_2_0}
    try:
        with warnings.catch_warnings(action="ignore"):
            version = npy.read_magic(stream)
            shape, fortran, kind = readers[version](stream, max_header_size=_MAX_HEADER_BYTES)
        if version == (3, 0) and kind.names:
            # Version 3 has no public reader. It is version 2 with names in UTF-8, not Latin-1.
            kind.names = tuple(name.encode("latin-1").decode() for name in kind.names)
    except SettingsError:
        raise
    except Exception:  # NumPy raises half a dozen kinds for a damaged header.
        raise SettingsError(_DAMAGED) from None
    return shape, fortran, kind


def _check(shape: tuple[int, ...], kind: np.dtype[Any]) -> None:
    if kind.hasobject:
        raise SettingsError(f"the array holds pickled Python objects, which are never loaded; {_RESHAPE}")
    if any(length < 0 for length in shape):
        raise SettingsError(_DAMAGED)
    records = kind.names and len(shape) == 1 and kind.itemsize
    vectors = kind.kind in _NUMBERS and len(shape) == 2 and shape[1]
    if not (records or vectors):
        raise SettingsError(f"the array has shape {quoted(shape)} and type {kind.name}; {_RESHAPE}")


def _by_rows(stream: _Stream, rows: int, row_bytes: int, most: int, live: bool) -> Iterator[bytearray]:
    while rows:
        wanted = min(rows, most)
        come = stream.fill(row_bytes if live else wanted * row_bytes) // row_bytes
        count = max(1, min(wanted, come))
        yield stream.read(count * row_bytes)
        rows -= count
    if stream.fill(1):
        raise SettingsError(_EXCESS)


def _by_columns(stream: _Stream, shape: tuple[int, ...], kind: np.dtype[Any], most: int) -> Iterator[NDArray[Any]]:
    """Fortran order. It reads a stretch of each column, as the pages of a memory map would count as memory."""
    rows, width = shape
    with copied(chain([bytes(stream.held)], stream.chunks)) as file:
        if excess := file.seek(0, os.SEEK_END) - rows * width * kind.itemsize:
            raise SettingsError(_EXCESS if excess > 0 else _CUT)
        for first in range(0, rows, most):
            size = min(most, rows - first) * kind.itemsize
            starts = ((column * rows + first) * kind.itemsize for column in range(width))
            data = bytearray().join(os.pread(file.fileno(), size, start) for start in starts)
            yield np.frombuffer(data, kind).reshape(width, -1).T


def _values(array: NDArray[Any]) -> list[Any]:
    """A value for each row: a dict for a record, a 1-D array for a run of numbers."""
    kind = array.dtype
    if kind.kind == "f":  # Compiled code takes neither half nor extended precision.
        with np.errstate(all="ignore"):
            array = array.astype(np.float32 if kind.itemsize <= 4 else np.float64, copy=False)
    if array.ndim == 2 and kind.kind in _NUMBERS:
        return list(np.require(array, np.uint8 if kind.kind == "b" else array.dtype.newbyteorder("="), ["C", "A"]))
    if array.ndim > 1:
        return [_values(row) for row in array]
    if kind.names:
        columns = [_values(array[name]) for name in kind.names]
        return [dict(zip(kind.names, row, strict=True)) for row in zip(*columns, strict=True)]
    if kind.kind == "S":
        return [_text_if_any(value) for value in array.tolist()]
    if kind.kind in "Mm":
        return times(array)
    return list((array.astype(str) if kind.kind == "c" else array).tolist())


def times(array: NDArray[Any]) -> list[Any]:
    """Datetimes or timedeltas, to the microsecond. Days, and what Python's types cannot hold, are text."""
    if array.dtype.kind == "M" and np.datetime_data(array.dtype)[0] in ("Y", "M", "W", "D"):
        return [None if text == "NaT" else text for text in array.astype(str).tolist()]
    values = array.astype(f"{array.dtype.kind}8[us]").tolist()
    return [v if v is None or isinstance(v, date | timedelta) else str(array[i]) for i, v in enumerate(values)]


def _text_if_any(value: bytes) -> str | bytes:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value
