"""Checks vectors, and places them where the metric is plain Euclidean distance or a dot product."""

import struct
from collections.abc import Sequence
from itertools import chain
from math import cos, hypot, pi, sin, sqrt
from typing import Any

import numpy as np

from steadyset.errors import InvalidEventError
from steadyset.limits import MAX_MAGNITUDE
from steadyset.objectives.compiled import Floats, helper, kernel
from steadyset.settings.summary import Metric

_EQUATOR_RADIUS_KM = 6378.137  # WGS84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_RADIANS = pi / 180
_POLE, _FULL_TURN = 90.0, 360.0
_pack_xyz = struct.Struct("<3d").pack
_XYZ = np.dtype("V24")


def packed(vector: Sequence[float]) -> bytes:
    return struct.pack(f"<{len(vector)}d", *vector)


class Space:
    """A point is a bytes object of float64s: a third of an array's size, and stored in a checkpoint as it is."""

    def __init__(self, metric: Metric, dimensions: int | None, *, uniform: bool = True) -> None:
        self.metric = metric
        self.dimensions = 2 if metric == "geo" else dimensions
        self._uniform = uniform
        """Whether, with no dimensions given, the first valid vector sets them."""

    def point(self, vector: Sequence[float] | None) -> bytes:
        if vector is None:
            raise InvalidEventError("missing-field", "the event has no vector")
        if self.metric == "geo" and len(vector) == 2:
            latitude, longitude = vector
            if not (abs(latitude) <= _POLE and abs(longitude) <= _FULL_TURN):
                raise InvalidEventError("bad-number", f"[{latitude}, {longitude}] is not a latitude and a longitude")
            return _pack_xyz(*_earth_centred(latitude, longitude))
        length = self.check(vector)
        if self.metric == "cosine" and length:
            return (np.frombuffer(packed(vector)) / length).tobytes()
        return packed(vector)

    def points(self, vectors: Sequence[Any]) -> list[bytes]:
        """`point` of each."""
        if self.metric == "geo" and all(vectors) and set(map(len, vectors)) == {2}:
            placed = _all_earth_centred(struct.pack(f"<{2 * len(vectors)}d", *chain.from_iterable(vectors)))
            if len(placed) == 3 * len(vectors):
                points: list[bytes] = placed.view(_XYZ).tolist()
                return points
        return list(map(self.point, vectors))

    def check(self, vector: Sequence[float]) -> float:
        """Returns the vector's length."""
        length = hypot(*vector)
        if not length <= MAX_MAGNITUDE:
            raise InvalidEventError("bad-number", f"the vector holds NaN, or is longer than {MAX_MAGNITUDE:g}")
        if self.dimensions is not None and len(vector) != self.dimensions:
            raise InvalidEventError("wrong-dimension", f"the vector has {len(vector)} numbers, not {self.dimensions}")
        if self._uniform:
            self.dimensions = len(vector)
        return length


@helper
def _position(latitude: float, longitude: float) -> tuple[float, float, float]:
    latitude *= _RADIANS
    longitude *= _RADIANS
    height = sin(latitude)
    normal = _EQUATOR_RADIUS_KM / sqrt(1.0 - _ECCENTRICITY_SQUARED * height * height)
    from_axis = normal * cos(latitude)
    return from_axis * cos(longitude), from_axis * sin(longitude), normal * (1.0 - _ECCENTRICITY_SQUARED) * height


@kernel
def _earth_centred(latitude: float, longitude: float) -> tuple[float, float, float]:
    return _position(latitude, longitude)


@kernel
def _all_earth_centred(coordinates: bytes) -> Floats:
    """Stops at a pair that is no place on Earth."""
    pairs = np.frombuffer(coordinates, np.float64)
    placed = np.empty(len(pairs) // 2 * 3)
    for at in range(len(pairs) // 2):
        latitude, longitude = pairs[2 * at], pairs[2 * at + 1]
        if not (abs(latitude) <= _POLE and abs(longitude) <= _FULL_TURN):
            return placed[: 3 * at]
        placed[3 * at], placed[3 * at + 1], placed[3 * at + 2] = _position(latitude, longitude)
    return placed
