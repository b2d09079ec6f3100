"""Compiles small numeric functions with numba, and caches the result on disk.

No kernel uses fast-math, so its order of operations, and with it every bit of its result, is fixed.
A kernel calls only helpers of its own file, because numba's cache notices no change in another.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast, get_type_hints

import numba
import numpy as np

Floats = np.ndarray[tuple[int], np.dtype[np.float64]]
Table = np.ndarray[tuple[int, int], np.dtype[np.float64]]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_NUMBA_TYPES = {
    int: numba.int64,
    float: numba.float64,
    bytes: numba.typeof(b""),
    Floats: numba.float64[::1],
    Table: numba.float64[:, ::1],
}


def kernel(function: _Function) -> _Function:
    """Compiles at import, for the annotated types, so that no event ever waits for the compiler."""
    hints = get_type_hints(function)
    signature = tuple(_NUMBA_TYPES[hint] for name, hint in hints.items() if name != "return")
    try:
        return cast(_Function, numba.njit(signature, cache=True, error_model="numpy")(function))
    except (RuntimeError, OSError):  # nowhere to write a cache
        return cast(_Function, numba.njit(signature, error_model="numpy")(function))


def helper(function: _Function) -> _Function:
    """A function that only kernels call."""
    return cast(_Function, numba.njit(error_model="numpy", no_cpython_wrapper=True)(function))
