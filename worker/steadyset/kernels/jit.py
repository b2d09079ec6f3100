"""Compiles small numeric functions with numba, and caches the result on disk.

No kernel uses fast-math, so its order of operations, and with it every bit of its result, is fixed.
A kernel calls only helpers of its own file, because numba's cache notices no change in another.
"""

import logging
import os
import tempfile
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast, get_type_hints

import numba
import numpy as np

Floats = np.ndarray[tuple[int], np.dtype[np.float64]]
Indices = np.ndarray[tuple[int], np.dtype[np.int64]]
Table = np.ndarray[tuple[int, int], np.dtype[np.float64]]

Doubles = Annotated[Any, "array of the standard library"]
"""Python reads one of its numbers three times as fast as one of NumPy's."""

Appraisal = tuple[float, float, int]
"""An outsider's gain, what its best swap adds to the value, and the position of the member it would replace."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_NUMBA_TYPES = {
    int: numba.int64,
    float: numba.float64,
    bytes: numba.typeof(b""),
    Doubles: numba.typeof(array("d")),
    Floats: numba.float64[::1],
    Indices: numba.int64[::1],
    Table: numba.float64[:, ::1],
}
_SHARED_MEMORY = "/dev/shm"
"""A container can write here even if its root is read-only."""

log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compiles at import, for the annotated types, so that no event ever waits for the compiler.

    Only Python calls it, and its arrays must be contiguous and writable.
    """
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_NUMBA_TYPES[hint] for name, hint in hints.items() if name != "return")
    # numba raises RuntimeError if it can write to no folder, and OSError if the disk is full.
    with suppress(RuntimeError, OSError), _beside_a_writable_cache(function) as cacheable:
        dispatcher = numba.njit([signature], error_model="numpy", cache=True)(cacheable)
        # The overload itself skips the search for a signature, which takes as long as a small kernel.
        return cast(
            _Function, dispatcher.get_overload(signature) if hasattr(dispatcher, "get_overload") else dispatcher
        )
    _warn_of_slow_start()
    return cast(_Function, numba.njit([signature], error_model="numpy")(function))


def helper(function: _Function) -> _Function:
    """A function that only kernels call."""
    return cast(_Function, numba.njit(error_model="numpy")(function))


def interpreted(compiled: _Function) -> _Function:
    """A helper as plain Python, for one so short that a call into compiled code would cost more."""
    return cast(_Function, cast(Any, compiled).py_func)


@contextmanager
def _beside_a_writable_cache(function: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
    """numba reads no cache that it cannot write to, and an image has its kernels in just such a one.

    It looks in the __pycache__ beside a function's file. So it gets the function as if from a temporary folder,
    which links to that file and to its cached kernels.
    """
    source = Path(function.__code__.co_filename).absolute()
    built = source.with_name("__pycache__")
    cached = [] if os.access(built, os.W_OK) else list(built.glob(f"{source.stem}.*.nb[ic]"))
    if not cached or os.environ.get("NUMBA_CACHE_DIR"):
        yield function
        return
    with tempfile.TemporaryDirectory(dir=_SHARED_MEMORY if os.access(_SHARED_MEMORY, os.W_OK) else None) as folder:
        Path(folder, built.name).mkdir()
        for path in (source, *cached):
            Path(folder, path.relative_to(source.parent)).symlink_to(path)
        yield FunctionType(function.__code__.replace(co_filename=str(Path(folder, source.name))), function.__globals__)


@cache
def _warn_of_slow_start() -> None:
    log.warning("compiled code cannot be cached, so each start is slow; set NUMBA_CACHE_DIR to a writable folder")


if TYPE_CHECKING:
    unsigned = int
else:
    unsigned = np.uintp
    """For an index in an inner loop. A signed one is tested for counting from the end, which stops vectorising."""
