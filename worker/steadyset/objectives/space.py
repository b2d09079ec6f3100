"""Checks vectors, and places them where the metric is plain Euclidean distance or a dot product."""

import struct
from collections.abc import Sequence
from math import cos, hypot, pi, sin, sqrt

import numpy as np

from steadyset.compiled import kernel
from steadyset.errors import InvalidEventError
from steadyset.limits import MAX_MAGNITUDE
from steadyset.settings.summary import Metric

_EQUATOR_RADIUS_KM = 6378.137  # WGS84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_RADIANS = pi / 180
_pack_xyz = struct.Struct("<3d").pack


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
            if not (-90.0 <= latitude <= 90.0 and -360.0 <= longitude <= 360.0):
                raise InvalidEventError("bad-number", f"[{latitude}, {longitude}] is not a latitude and a longitude")
            return _pack_xyz(*_earth_centred(latitude, longitude))
        length = self.check(vector)
        if self.metric == "cosine" and length:
            return (np.frombuffer(packed(vector)) / length).tobytes()
        return packed(vector)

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


@kernel
def _earth_centred(latitude: float, longitude: float) -> tuple[float, float, float]:
    latitude *= _RADIANS
    longitude *= _RADIANS
    height = sin(latitude)
    normal = _EQUATOR_RADIUS_KM / sqrt(1.0 - _ECCENTRICITY_SQUARED * height * height)
    from_axis = normal * cos(latitude)
    return from_axis * cos(longitude), from_axis * sin(longitude), normal * (1.0 - _ECCENTRICITY_SQUARED) * height
