"""A reference set: the points that a summary should represent."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from io import BytesIO
from typing import TYPE_CHECKING, Any, TypeAlias

from steadyset.errors import SettingsError
from steadyset.files.layout import Layout, MissingFieldError, Wanted
from steadyset.files.reading import naming, parse_rows
from steadyset.files.rows import BadRow, Row
from steadyset.files.source import peek, read_chunks
from steadyset.limits import MAX_MAGNITUDE
from steadyset.terminal import quoted

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Matrix: TypeAlias = "NDArray[np.float64]"

_NPY = b"\x93NUM"
_NO_KEY = b""  # No row can have it, whereas one may well have the key "all".
_IN_RANGE = f"finite numbers up to {MAX_MAGNITUDE:g}"


def read_reference(path: str, layout: Layout) -> dict[bytes | None, Matrix]:
    """A matrix for each key, or one under None for all keys. Rows keep the file's order."""
    with naming(path), closing(read_chunks(path, None)) as stream:
        # All of it ends in memory anyway, and a pipe could not be read a second time.
        head, chunks = peek(stream)
        content = list(chunks)
        if head.startswith(_NPY):
            return {None: _load_npy(b"".join(content))}

        def read(key: str, vector: str) -> dict[bytes | None, Matrix]:
            wanted = Wanted({"key": key, "vector": vector, "op": "op"}, ("vector",), _NO_KEY)
            return _gather(parse_rows(iter(content), layout, wanted, live=False))

        try:
            return read(layout.key_field, layout.vector_field)
        except MissingFieldError:
            # The flags describe the input. A column's number there says nothing of this file.
            with suppress(MissingFieldError):
                return read("key" if layout.key_field.isdecimal() else layout.key_field, "vector")
            raise


def _gather(rows: Iterator[Row | BadRow]) -> dict[bytes | None, Matrix]:
    import numpy as np

    numbers: dict[bytes, array[float]] = defaultdict(lambda: array("d"))
    width, keyed = 0, False
    for row in rows:
        if isinstance(row, BadRow):
            raise _bad(row, row.problem)
        # An input file may serve as its own reference, and these rows are not points.
        if row.event is None or row.event.get("op") in ("remove", "profile"):
            continue
        vector = row.event.get("vector")
        if not _is_vector(vector):
            raise _bad(row, f"the vector {quoted(vector)} is not a list of {_IN_RANGE}")
        if not width:
            width, keyed = len(row.event["vector"]), bool(row.key)
        if len(row.event["vector"]) != width:
            raise _bad(row, f"the first row has {width} numbers, and this {len(row.event['vector'])}")
        if bool(row.key) != keyed:
            raise _bad(row, "some rows have a key and some have none")
        numbers[row.key].extend(row.event["vector"])
    if not numbers:
        raise SettingsError("it has no points; a reference needs at least one")
    return {key or None: np.array(flat, dtype=np.float64).reshape(-1, width) for key, flat in numbers.items()}


def _is_vector(value: Any) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return all(type(number) in (int, float) and abs(number) <= MAX_MAGNITUDE for number in value)


def _bad(row: Row | BadRow, problem: str) -> SettingsError:
    return SettingsError(f"line {row.line}: {problem}; mend or delete that row")


def _load_npy(content: bytes) -> Matrix:
    import numpy as np

    remedy = "save a 2-D array of numbers, one row per point, with numpy.save"
    try:
        loaded = np.load(BytesIO(content), allow_pickle=False)
    except Exception:  # NumPy raises half a dozen kinds for a damaged header.
        raise SettingsError(f"the array is damaged, or holds Python objects; {remedy}") from None
    if loaded.ndim != 2 or not loaded.size or loaded.dtype.kind not in "fiub":
        raise SettingsError(f"the array has shape {loaded.shape} and type {loaded.dtype.name}; {remedy}")
    matrix = np.ascontiguousarray(loaded, dtype=np.float64)
    if not (good := (np.abs(matrix) <= MAX_MAGNITUDE).all(axis=1)).all():
        raise SettingsError(f"row {good.argmin()} (from 0) must hold {_IN_RANGE}; mend or delete that row")
    return matrix
