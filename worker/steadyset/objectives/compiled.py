"""Compiles small numeric functions with numba, and caches the result on disk.

No kernel uses fast-math, so its order of operations, and with it every bit of its result, is fixed.
A kernel calls only helpers of its own file, because numba's cache notices no change in another.
"""

from array import array
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba.core import caching

Floats = np.ndarray[tuple[int], np.dtype[np.float64]]
if TYPE_CHECKING:
    Doubles = array[float]
else:
    Doubles = array
    """Python reads its items far faster than an ndarray's."""
Indices = np.ndarray[tuple[int], np.dtype[np.int64]]
Table = np.ndarray[tuple[int, int], np.dtype[np.float64]]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_NUMBA_TYPES = {
    int: numba.int64,
    float: numba.float64,
    bytes: numba.typeof(b""),
    Floats: numba.float64[::1],
    Doubles: numba.typeof(array("d")),
    Indices: numba.int64[::1],
    Table: numba.float64[:, ::1],
}


class _ReadOnlyTree(caching.InTreeCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """numba shuns a cache that it cannot write to. An image has its kernels in just such a one."""
        if not any(Path(self.get_cache_path()).glob("*.nbi")):
            super().ensure_cache_path()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    class _impl_class(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (caching.UserProvidedCacheLocator, _ReadOnlyTree, caching.UserWideCacheLocator)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def kernel(function: _Function) -> _Function:
    """Compiles at import, for the annotated types, so that no event ever waits for the compiler.

    Only Python calls it, and its arrays must be contiguous.
    """
    hints = get_type_hints(function)
    signature = tuple(_NUMBA_TYPES[hint] for name, hint in hints.items() if name != "return")
    dispatcher = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder will do
        dispatcher._cache = _Cache(function)
    # The entry point skips the dispatcher's search for a signature, which takes as long as a small kernel.
    return cast(_Function, dispatcher.compile(signature))


def helper(function: _Function) -> _Function:
    """A function that only kernels call."""
    return cast(_Function, numba.njit(error_model="numpy", no_cpython_wrapper=True)(function))


if TYPE_CHECKING:
    unsigned = int
else:
    unsigned = np.uintp
    """For an index in an inner loop. A signed one is tested for counting from the end, which stops vectorising."""
