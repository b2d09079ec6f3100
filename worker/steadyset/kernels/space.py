"""Lengths of vectors, and places on Earth as points in three dimensions."""

from math import cos, nan, pi, sin, sqrt

import numpy as np

from steadyset.kernels.jit import Floats, Table, helper, kernel

_EQUATOR_RADIUS_KM = 6378.137  # WGS84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_RADIANS = pi / 180
_SPLITTER = 2.0**27 + 1
_POLE, _FULL_TURN = 90.0, 360.0


@helper
def _square(x: float) -> tuple[float, float]:
    """And its rounding error (Dekker)."""
    split = _SPLITTER * x
    high = split - (split - x)
    low, square = x - high, x * x
    return square, ((high * high - square) + 2.0 * high * low) + low * low


@kernel
def rounded_lengths(vectors: Table) -> Floats:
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
def earth_centred(coordinates: bytes, placed: Table) -> int:
    """Fills in a row for each pair, up to one that is no place on Earth. Returns how many."""
    pairs = np.frombuffer(coordinates, np.float64)
    for at in range(len(placed)):
        if not (abs(pairs[2 * at]) <= _POLE and abs(pairs[2 * at + 1]) <= _FULL_TURN):
            return at
        latitude, longitude = pairs[2 * at] * _RADIANS, pairs[2 * at + 1] * _RADIANS
        height = sin(latitude)
        normal = _EQUATOR_RADIUS_KM / sqrt(1.0 - _ECCENTRICITY_SQUARED * height * height)
        from_axis = normal * cos(latitude)
        placed[at, 0], placed[at, 1] = from_axis * cos(longitude), from_axis * sin(longitude)
        placed[at, 2] = normal * (1.0 - _ECCENTRICITY_SQUARED) * height
    return len(placed)
