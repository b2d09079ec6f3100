"""Reads the rows of a Parquet file, a few megabytes at a time however large its row groups are."""

import os
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import accumulate, pairwise
from pathlib import Path
from typing import IO, Any

from steadyset.errors import SettingsError
from steadyset.events.rows import Piece
from steadyset.files.npy import times
from steadyset.files.sizes import PIECE_ROWS, rows_per_piece
from steadyset.files.source import Progress, copied, is_regular
from steadyset.terminal import quoted

_MAGIC = b"PAR1"
_READ_BYTES = 1 << 16  # For each column, of which there may be thousands.
_SAMPLE_ROWS = 32
_SHORTEST_ARRAY = 8  # Fewer numbers are quicker as a list.
_AGAIN = "fetch or export the file again"
_DAMAGED = f"the Parquet file is damaged; {_AGAIN}"


def recognises(head: bytes) -> bool:
    # The fifth byte opens a Thrift record. It tells the file from a table whose first column is PAR1.
    return head[:5] in (_MAGIC, _MAGIC + b"\x15")


def parquet_pieces(
    path: str, chunks: Iterator[bytes], is_used: Callable[[str], bool], progress: Progress | None
) -> Iterator[Piece]:
    """Columns that are not used are not read, and are None in each row."""
    try:
        import pyarrow.parquet  # noqa: F401
    except ImportError:
        raise SettingsError("reading Parquet needs pyarrow; run: pip install 'steadyset[parquet]'") from None
    if is_regular(path):
        with Path(path).open("rb") as file:
            if file.read(len(_MAGIC)) == _MAGIC:
                yield from _pieces(file, is_used, progress)
                return
    with copied(chunks) as copy:  # The chunks report their own progress.
        yield from _pieces(copy, is_used, None)


def _pieces(file: IO[bytes], is_used: Callable[[str], bool], progress: Progress | None) -> Iterator[Piece]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - len(_MAGIC)))
    if size <= len(_MAGIC) or file.read() != _MAGIC:
        raise SettingsError(f"the Parquet file is cut short, or is still being written; {_AGAIN}")
    try:
        parquet = pq.ParquetFile(
            file,
            pre_buffer=False,  # Either this or the next, left at its default, loads a whole row group.
            buffer_size=_READ_BYTES,
            page_checksum_verification=True,
            coerce_int96_timestamp_unit="us",  # In nanoseconds, Spark's times wrap around after 2262.
        )
        blank = dict.fromkeys(parquet.schema_arrow.names)
        used = [name for name in blank if is_used(name)]
        done, total = 0, parquet.metadata.num_rows
        for batch in _batches(parquet, used):
            batch.validate(full=True)
            rows = [blank.copy() for _ in range(batch.num_rows)]
            for name, column in zip(batch.schema.names, batch.columns, strict=True):
                if name not in used:  # Asking for a column "a.b" brings a struct "a" too.
                    continue
                for row, value in zip(rows, _values(column), strict=True):
                    row[name] = value
            yield list(enumerate(rows, done + 1))
            done += len(rows)
            if progress and done <= total:
                progress(size * done // total, size)
    except SettingsError:
        raise
    except pa.ArrowNotImplementedError as error:
        cause = f"the Parquet file is damaged, or pyarrow cannot read it ({quoted(str(error))})"
        raise SettingsError(f"{cause}; export it again with default settings") from None
    except (pa.ArrowException, OSError, ValueError, OverflowError):
        raise SettingsError(_DAMAGED) from None
    if done != total:
        raise SettingsError(_DAMAGED)


def _batches(parquet: Any, used: list[str]) -> Iterator[Any]:
    # Values that repeat take next to no room in the file, so the first rows are weighed too.
    # Sizes by column would be closer, but pyarrow aborts the process when asked for damaged ones.
    sample = next(parquet.iter_batches(_SAMPLE_ROWS, columns=used, use_threads=False), None)
    by_sample = rows_per_piece(sample.num_rows, sample.nbytes) if sample else PIECE_ROWS
    for index in range(parquet.num_row_groups):
        group = parquet.metadata.row_group(index)
        most = min(by_sample, rows_per_piece(group.num_rows, group.total_byte_size))
        for batch in parquet.iter_batches(most, [index], used, use_threads=False):
            step = rows_per_piece(batch.num_rows, batch.nbytes)
            yield from (batch.slice(first, step) for first in range(0, batch.num_rows, step))


def _values(array: Any) -> list[Any]:
    """Python's values for an Arrow array. Its own to_pylist is slow on lists, and wants pandas for some times."""
    import pyarrow as pa
    from pyarrow import types

    kind = array.type
    if isinstance(kind, pa.UuidType):
        return [value and str(value) for value in array.to_pylist()]
    if isinstance(kind, pa.BaseExtensionType):
        return _values(array.storage)
    if types.is_dictionary(kind):
        return _values(array.dictionary_decode())
    if types.is_struct(kind):
        names, rows = [field.name for field in kind], zip(*map(_values, array.flatten()), strict=True)
        return _with_nulls(array, [dict(zip(names, row, strict=True)) for row in rows])
    if types.is_map(kind):
        entries = pa.struct([kind.key_field.with_name("key"), kind.item_field.with_name("value")])
        maps = _lists(array.cast(pa.list_(entries)))
        if types.is_nested(kind.key_type):  # No dict can have such keys.
            return maps
        return [None if pairs is None else {pair["key"]: pair["value"] for pair in pairs} for pairs in maps]
    if types.is_nested(kind):
        return _lists(array)
    if types.is_decimal(kind):
        return [None if value is None else float(value) if kind.scale else _whole(value) for value in array.to_pylist()]
    if types.is_timestamp(kind) or types.is_duration(kind):
        values = times(array.to_numpy(zero_copy_only=False))
        zoned = types.is_timestamp(kind) and kind.tz
        return [v.replace(tzinfo=UTC) if zoned and isinstance(v, datetime) else v for v in values]
    if types.is_date(kind) or types.is_time(kind):
        array = array.cast(pa.string())
    return list(array.to_pylist())


def _lists(array: Any) -> list[Any]:
    import pyarrow as pa
    from pyarrow import compute, types

    flat = array.flatten()
    if types.is_float16(flat.type):
        flat = flat.cast(pa.float32())
    numbers = types.is_floating(flat.type) or types.is_integer(flat.type)
    as_arrays = numbers and not flat.null_count and len(flat) >= _SHORTEST_ARRAY * len(array)
    values = flat.to_numpy() if as_arrays else _values(flat)
    lengths = compute.list_value_length(array).to_pylist()
    bounds = pairwise(accumulate((length or 0 for length in lengths), initial=0))
    return _with_nulls(array, [values[start:end] for start, end in bounds])


def _with_nulls(array: Any, values: list[Any]) -> list[Any]:
    if not array.null_count:
        return values
    return [value if valid else None for value, valid in zip(values, array.is_valid().to_pylist(), strict=True)]


def _whole(value: Any) -> int | str:
    """Text if msgpack has no integer that large."""
    return number if -(1 << 63) <= (number := int(value)) < 1 << 64 else str(number)
