"""Places vectors where the metric is plain Euclidean distance or a dot product."""

from itertools import starmap
from math import cos, hypot, pi, sin, sqrt

import numpy as np

from steadyset.errors import InvalidEventError
from steadyset.objectives.compiled import Table, kernel
from steadyset.objectives.element import Vectors
from steadyset.settings.summary import Metric

_EQUATOR_RADIUS_KM = 6378.137  # WGS84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_RADIANS = pi / 180
_POLE, _FULL_TURN = 90.0, 360.0


def packed(vectors: Vectors) -> list[bytes]:
    rows: list[bytes] = np.frombuffer(vectors.tobytes(), f"V{8 * vectors.shape[1]}").tolist()
    return rows


class Space:
    """A point is a bytes object of float64s: a third of an array's size, and stored in a checkpoint as it is."""

    def __init__(self, metric: Metric, dimensions: int | None, *, uniform: bool = True) -> None:
        self.metric = metric
        self.dimensions = 2 if metric == "geo" else dimensions
        self._uniform = uniform
        """Whether, with no dimensions given, the first valid vector sets them."""

    def points(self, vectors: Vectors | None, *, of_reference: bool = False) -> list[bytes]:
        """A reference may hold a zero vector, which is then like no other."""
        assert vectors is not None
        placed = vectors
        if self.metric == "geo" and vectors.shape[1] == 2:
            placed = _earth_centred(vectors.tobytes())
            if len(placed) < len(vectors):
                place = vectors[len(placed)].tolist()
                raise InvalidEventError("bad-number", f"{place} is not a latitude and a longitude")
        elif self.metric == "cosine":
            lengths = list(starmap(hypot, vectors.tolist()))  # NumPy's norm can differ in the last bit
            if not all(lengths) and not of_reference:
                raise InvalidEventError("bad-number", "the vector is zero, so it has no direction to compare by cosine")
            placed = vectors / np.array([[length or 1.0] for length in lengths])
        self.check(vectors)
        return packed(placed)

    def check(self, vectors: Vectors) -> None:
        length = vectors.shape[1]
        if self.dimensions not in (None, length):
            raise InvalidEventError("wrong-dimension", f"the vector has {length} numbers, not {self.dimensions}")
        if self._uniform:
            self.dimensions = length


@kernel
def _earth_centred(coordinates: bytes) -> Table:
    """Stops at a pair that is no place on Earth."""
    pairs = np.frombuffer(coordinates, np.float64)
    placed = np.empty((len(pairs) // 2, 3))
    for at in range(len(placed)):
        if not (abs(pairs[2 * at]) <= _POLE and abs(pairs[2 * at + 1]) <= _FULL_TURN):
            return placed[:at]
        latitude, longitude = pairs[2 * at] * _RADIANS, pairs[2 * at + 1] * _RADIANS
        height = sin(latitude)
        normal = _EQUATOR_RADIUS_KM / sqrt(1.0 - _ECCENTRICITY_SQUARED * height * height)
        from_axis = normal * cos(latitude)
        placed[at, 0], placed[at, 1] = from_axis * cos(longitude), from_axis * sin(longitude)
        placed[at, 2] = normal * (1.0 - _ECCENTRICITY_SQUARED) * height
    return placed
