"""Where k-medoid and facility location get their reference set: given beforehand, or sampled from each key."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from steadyset.errors import InvalidEventError
from steadyset.objectives.compiled import Table
from steadyset.objectives.element import Elements
from steadyset.objectives.nearest import PRODUCT, Targets
from steadyset.objectives.protocol import Objective, Selection
from steadyset.objectives.sampling import SAMPLE_SIZE, sample_hash
from steadyset.objectives.space import Space
from steadyset.terminal import quoted

Measure = Callable[[Table], Targets]

_NO_TARGETS = Targets(np.zeros((1, 0)), np.zeros(0), PRODUCT, 1.0)


def _columns(points: Collection[bytes]) -> Table:
    return np.frombuffer(b"".join(points)).reshape(len(points), -1).T.copy()


class _OverVectors(Objective):
    __slots__ = ("_space",)
    _space: Space

    def features(self, elements: Elements) -> list[bytes]:
        return self._space.points(elements.vectors)


class SharedReference(_OverVectors):
    __slots__ = ("_empty",)

    def __init__(self, space: Space, measure: Measure, points: Collection[bytes]) -> None:
        self._space = space
        self._empty = measure(_columns(points)).empty()

    def empty(self) -> Selection:
        return self._empty


class ReferenceByKey(_OverVectors):
    def __init__(self, space: Space, measure: Measure, points: Mapping[bytes, Collection[bytes]]) -> None:
        self._space = space
        self._by_key = {key: SharedReference(space, measure, own) for key, own in points.items()}

    def empty(self) -> Selection:
        return _NO_TARGETS.empty()

    def for_key(self, key: bytes) -> Objective:
        if key not in self._by_key:
            raise InvalidEventError("no-reference", f"the reference file has no rows for the key {quoted(key)}")
        return self._by_key[key]


class SampledReference(_OverVectors):
    """The key's elements with the lowest hashes of their ids: a uniform sample, whatever their order."""

    __slots__ = ("_hashes", "_measure", "_points")

    def __init__(self, space: Space, measure: Measure) -> None:
        self._space = space
        self._measure = measure
        self._hashes: list[int] = []
        self._points: list[bytes] = []

    def empty(self) -> Selection:
        return (self._measure(_columns(self._points)) if self._points else _NO_TARGETS).empty()

    def for_key(self, key: bytes) -> Objective:
        return SampledReference(self._space, self._measure)

    def observe(self, id: str, features: bytes) -> bool:
        hashed, place, present = self._find(id)
        if place == SAMPLE_SIZE or (present and self._points[place] == features):
            return False
        self._hashes[place : place + present] = [hashed]
        self._points[place : place + present] = [features]
        del self._hashes[SAMPLE_SIZE:], self._points[SAMPLE_SIZE:]
        return True

    def forget(self, id: str) -> bool:
        _, place, present = self._find(id)
        if present:
            del self._hashes[place], self._points[place]
        return present

    def dump(self) -> Any:
        return [self._hashes, self._points]

    def load(self, state: Any) -> None:
        self._hashes, self._points = state

    def _find(self, id: str) -> tuple[int, int, bool]:
        hashed = sample_hash(id)
        place = bisect_left(self._hashes, hashed)
        return hashed, place, self._hashes[place : place + 1] == [hashed]
