"""Decodes records that are laid out alike straight into columns, which is several times quicker than into maps.

A layout is learnt from one record. It changes no result: records that do not fit it are decoded into maps, and so
are those in which the reader must look for more than a column.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from operator import attrgetter
from types import NoneType
from typing import Any

import msgspec
import numpy as np

from steadyset.events.paths import Column, Rows
from steadyset.limits import MAX_EVENT_BYTES
from steadyset.objectives.element import Vectors
from steadyset.records.codec import UNDECODABLE, decode, decode_all, is_json, require_whole

_SCALAR = str | int | float | bool | None
_FEWEST_RECORDS, _MOST_FIELDS, _DEEPEST = 8, 64, 4
_LONGEST_PAUSE = 64
_FLOATS = {0xCA: ">f4", 0xCB: ">f8"}
"""msgpack's tags."""


class _MisfitError(ValueError):
    pass


@dataclass(frozen=True)
class _Layout:
    struct: type[msgspec.Struct]
    getters: dict[str, Callable[[Any], Any]]
    inner: dict[str, "_Layout"]
    floats: dict[str, int]
    """The lengths of msgpack arrays of floats, which stay encoded."""
    has_lists: bool

    @classmethod
    def of(cls, row: Any, *, as_json: bool, depth: int = 0) -> "_Layout":
        if (
            type(row) is not dict
            or not 0 < len(row) <= _MOST_FIELDS
            or depth > _DEEPEST
            or set(map(type, row)) != {str}
        ):
            raise _MisfitError
        fields: list[Any] = []
        inner, floats, has_lists = {}, {}, False
        for number, (name, value) in enumerate(row.items()):
            kind: Any = _SCALAR
            if type(value) is dict:
                inner[name] = cls.of(value, as_json=as_json, depth=depth + 1)
                kind, has_lists = inner[name].struct, has_lists or inner[name].has_lists
            elif type(value) is list and not as_json and set(map(type, value)) == {float}:
                kind, floats[name] = msgspec.Raw, len(value)
            elif type(value) is list:
                kind, has_lists = list[_SCALAR] | None, True
            elif type(value) is bytes:
                kind = bytes | None
            elif type(value) not in (str, int, float, bool, NoneType):
                raise _MisfitError
            required = name in inner or name in floats
            fields.append((f"_{number}", kind) if required else (f"_{number}", kind, None))
        names = {field[0]: name for field, name in zip(fields, row, strict=True)}
        struct = msgspec.defstruct("Row", fields, kw_only=True, rename=names, forbid_unknown_fields=True, gc=False)
        return cls(struct, {name: attrgetter(field) for field, name in names.items()}, inner, floats, has_lists)


class Columns(Rows):
    """Rows that are held by a layout. Their maps are decoded only if they are asked for."""

    def __init__(self, layout: _Layout, structs: list[Any], maps: Callable[[], list[Any]]) -> None:
        """Raises ValueError unless every array has the floats that the layout says."""
        self.count = len(structs)
        self.fields = frozenset(layout.getters)
        self._layout, self._structs, self._maps = layout, structs, cache(maps)
        self._tables = {name: _table(self._values(name), length) for name, length in layout.floats.items()}
        # They must not refer back to this object, or its records would stay until the garbage collector runs.
        self._inner = {
            name: Columns(inner, self._values(name), partial(_inner_maps, self._maps, name))
            for name, inner in layout.inner.items()
        }

    @property
    def maps(self) -> list[Any]:  # type: ignore[override]
        return self._maps()

    def named(self, name: str) -> Column:
        if name in self._inner:
            return super().named(name)
        return self._tables[name].tolist() if name in self._tables else self._values(name)

    def table(self, path: str) -> Vectors | None:
        first, _, rest = path.partition(".")
        if path in self._tables or self.spellings(path) or first not in self._inner:
            return self._tables.get(path)
        return self._inner[first].table(rest)

    def inside(self, path: str, index: str = "") -> Rows | None:
        if path in self._inner and self.spellings(path) == [path] and "." not in path:
            return self._inner[path]
        return super().inside(path, index)

    def _values(self, name: str) -> Column:
        return list(map(self._layout.getters[name], self._structs))


def _inner_maps(outer: Callable[[], list[Any]], name: str) -> list[Any]:
    return [row[name] for row in outer()]


def _table(encoded: Column, length: int) -> Vectors:
    head = msgspec.msgpack.encode([None] * length)[:-length]
    tag = memoryview(encoded[0])[min(len(head), len(encoded[0]) - 1)]
    kind = np.dtype(
        [("head", "u1", (len(head),)), ("items", [("tag", "u1"), ("x", _FLOATS.get(tag, "u1"))], (length,))]
    )
    arrays = np.frombuffer(b"".join(encoded), kind)
    if tag not in _FLOATS or len(arrays) != len(encoded) or arrays["head"].tobytes() != head * len(arrays):
        raise _MisfitError
    if (arrays["items"]["tag"] != tag).any():
        raise _MisfitError
    with np.errstate(invalid="ignore"):  # a signalling NaN is refused later, like any other
        return arrays["items"]["x"].astype(np.float64)


class Layouts:
    """Where layouts do not help, it tries them less and less often."""

    def __init__(self) -> None:
        self._known: tuple[_Layout, Callable[[bytes], Any], bool] | None = None
        self._pause = self._paused = 0

    def columns(self, values: list[Any]) -> Columns | None:
        if self._paused or len(values) < _FEWEST_RECORDS:
            self._paused = max(self._paused - 1, 0)
            return None
        try:
            layout, decode_one, as_json = self._known = self._known or _learnt(values[0])
            if max(map(len, values)) > MAX_EVENT_BYTES:
                raise _MisfitError
            if layout.has_lists and not as_json:
                require_whole(values)
            columns = Columns(layout, list(map(decode_one, values)), lambda: self._as_maps(values))
        except (*UNDECODABLE, RecursionError):
            self._known = None
            self._back_off()
            return None
        self._pause = self._pause * 3 // 4
        return columns

    def _as_maps(self, values: list[bytes]) -> list[Any]:
        self._back_off()
        return decode_all(values)

    def _back_off(self) -> None:
        self._paused, self._pause = self._pause // 2, min(2 * self._pause + 1, 2 * _LONGEST_PAUSE)


def _learnt(value: bytes) -> tuple[_Layout, Callable[[bytes], Any], bool]:
    as_json = is_json(value)
    layout = _Layout.of(decode(value), as_json=as_json)
    return layout, (msgspec.json if as_json else msgspec.msgpack).Decoder(layout.struct).decode, as_json
