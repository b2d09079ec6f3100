"""Places vectors where the metric is plain Euclidean distance or a dot product."""

from math import cos, hypot, nan, pi, sin, sqrt

import numpy as np

from steadyset.errors import InvalidEventError
from steadyset.objectives.compiled import Floats, Table, helper, kernel
from steadyset.objectives.element import Vectors
from steadyset.settings.summary import Metric

_EQUATOR_RADIUS_KM = 6378.137  # WGS84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_RADIANS = pi / 180
_SPLITTER = 2.0**27 + 1
_POLE, _FULL_TURN = 90.0, 360.0


def packed(vectors: Vectors) -> list[bytes]:
    rows: list[bytes] = np.ascontiguousarray(vectors).view(f"V{8 * vectors.shape[1]}").ravel().tolist()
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
            lengths = _lengths(vectors)
            if not lengths.all():
                if not of_reference:
                    raise InvalidEventError(
                        "bad-number", "the vector is zero, so it has no direction to compare by cosine"
                    )
                lengths[lengths == 0] = 1.0
            placed = vectors / lengths[:, None]
        self.check(vectors)
        return packed(placed)

    def check(self, vectors: Vectors) -> None:
        length = vectors.shape[1]
        if self.dimensions not in (None, length):
            raise InvalidEventError("wrong-dimension", f"the vector has {length} numbers, not {self.dimensions}")
        if self._uniform:
            self.dimensions = length


def _lengths(vectors: Vectors) -> Floats:
    """As `math.hypot` gives them, to the last bit, in which NumPy's norm can differ."""
    lengths = _rounded_lengths(np.require(vectors, requirements=["C", "W"]))
    for row in np.flatnonzero(np.isnan(lengths)):
        lengths[row] = hypot(*vectors[row].tolist())
    return lengths


@helper
def _square(x: float) -> tuple[float, float]:
    """And its rounding error (Dekker)."""
    split = _SPLITTER * x
    high = split - (split - x)
    low, square = x - high, x * x
    return square, ((high * high - square) + 2.0 * high * low) + low * low


@kernel
def _rounded_lengths(vectors: Table) -> Floats:
    """Correctly rounded, from sums of twice the precision. NaN where that is in doubt, and `hypot` must decide."""
    lengths = np.full(len(vectors), nan)
    for row in range(len(vectors)):
        total = error = 0.0
        for x in vectors[row]:
            square, lost = _square(x)
            before, total = total, total + square
            taken = total - before
            error += ((before - (total - taken)) + (square - taken)) + lost
        if 1e-200 < total < 1e250:
            root = sqrt(total)
            square, lost = _square(root)
            step, doubt = (((total - square) - lost) + error) / (2.0 * root), 1e-20 * root
            if root + (step - doubt) == root + (step + doubt):
                lengths[row] = root + step
    return lengths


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
