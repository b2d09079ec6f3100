"""The sum, over a reference set, of each point's similarity to its nearest member.

Facility location and k-medoid are both of this form. A selection keeps, for each reference point, its
best and second-best closeness and the member that gives the best. Closeness is a dot product or minus a
squared distance. It orders members as similarity does, and spares most points a root and an exponential.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from steadyset.objectives.compiled import Floats, Table, helper, kernel
from steadyset.objectives.protocol import Appraisal, Selection

PRODUCT, DECAY, DISTANCE = range(3)
"""Similarity is the dot product, exp(-scale · d) or -scale · d."""

_BEST, _SECOND, _OWNER = range(3)


@dataclass(frozen=True, slots=True)
class Targets:
    """A reference set, and how near a member comes to it. Shared by all selections made on it."""

    points: Table
    """One point per column, so that the loops over points run along memory."""
    floor: Floats
    """The closeness that each point has without any member."""
    kind: int
    scale: float

    def empty(self) -> Selection:
        return _Nearest(self, (), np.array([self.floor, self.floor, np.full(len(self.floor), -1.0)]))


class _Nearest(Selection):
    __slots__ = ("_losses", "_members", "_ranks", "_targets")

    def __init__(self, targets: Targets, members: tuple[bytes, ...], ranks: Table) -> None:
        self._targets = targets
        self._members = members
        self._ranks = ranks
        self.value, self._losses = _totals(ranks, targets.floor, len(members), targets.kind, targets.scale)

    def extended(self, newcomers: Collection[bytes]) -> "_Nearest":
        if not newcomers:
            return self
        targets, ranks = self._targets, self._ranks.copy()
        _enter(targets.points, ranks, b"".join(newcomers), len(newcomers), len(self._members), targets.kind)
        return _Nearest(targets, (*self._members, *newcomers), ranks)

    def without(self, position: int) -> "_Nearest":
        targets, ranks = self._targets, self._ranks.copy()
        staying = self._members[:position] + self._members[position + 1 :]
        leaving = self._members[position]
        _leave(targets.points, targets.floor, ranks, leaving, position, b"".join(staying), targets.kind)
        return _Nearest(targets, staying, ranks)

    def gain(self, features: bytes) -> float:
        return self.appraise(features)[0]

    def swaps(self, features: bytes) -> tuple[float, Floats]:
        targets = self._targets
        return _swaps(targets.points, self._ranks, self._losses, features, targets.kind, targets.scale)

    def losses(self) -> list[float]:
        return list(self._losses.tolist())

    def appraise(self, features: bytes) -> Appraisal:
        targets = self._targets
        return _appraise(targets.points, self._ranks, self._losses, features, targets.kind, targets.scale)

    def appraise_all(self, outsiders: Collection[bytes]) -> Table:
        targets, points = self._targets, b"".join(outsiders)
        return _appraise_all(
            targets.points, self._ranks, self._losses, points, len(outsiders), targets.kind, targets.scale
        )


@helper
def _similarity(closeness: float, kind: int, scale: float) -> float:
    if kind == PRODUCT:
        return closeness
    scaled = -scale * math.sqrt(-closeness)
    return math.exp(scaled) if kind == DECAY else scaled


@helper
def _rank(ranks: Table, target: int, closeness: float, position: int) -> None:
    if closeness > ranks[_BEST, target]:
        ranks[_SECOND, target] = ranks[_BEST, target]
        ranks[_BEST, target] = closeness
        ranks[_OWNER, target] = position
    elif closeness > ranks[_SECOND, target]:
        ranks[_SECOND, target] = closeness


@helper
def _closeness(targets: Table, source: Floats, start: int, kind: int) -> Floats:
    """Of the point at source[start:]."""
    dimensions, count = targets.shape
    closeness = np.zeros(count)
    for axis in range(dimensions):
        along = source[start + axis]
        if kind == PRODUCT:
            for target in range(count):
                closeness[target] += targets[axis, target] * along
        else:
            for target in range(count):
                step = targets[axis, target] - along
                closeness[target] -= step * step
    return closeness


@kernel
def _enter(targets: Table, ranks: Table, points: bytes, count: int, first_position: int, kind: int) -> None:
    source = np.frombuffer(points, np.float64)
    for newcomer in range(count):
        closeness = _closeness(targets, source, newcomer * targets.shape[0], kind)
        for target in range(len(closeness)):
            _rank(ranks, target, closeness[target], first_position + newcomer)


@kernel
def _leave(targets: Table, floor: Floats, ranks: Table, point: bytes, position: int, staying: bytes, kind: int) -> None:
    """Ranks anew only the points to which the leaving member was best or second."""
    members, dimensions = np.frombuffer(staying, np.float64), targets.shape[0]
    lost = _closeness(targets, np.frombuffer(point, np.float64), 0, kind)
    for target in range(len(lost)):
        if ranks[_OWNER, target] > position:
            ranks[_OWNER, target] -= 1
        if lost[target] < ranks[_SECOND, target]:
            continue
        ranks[_BEST, target], ranks[_SECOND, target], ranks[_OWNER, target] = floor[target], floor[target], -1
        for member in range(len(members) // dimensions):
            closeness = 0.0
            for axis in range(dimensions):
                along = members[member * dimensions + axis]
                step = targets[axis, target] - along
                closeness += targets[axis, target] * along if kind == PRODUCT else -(step * step)
            _rank(ranks, target, closeness, member)


@kernel
def _totals(ranks: Table, floor: Floats, size: int, kind: int, scale: float) -> tuple[float, Floats]:
    """The value, and what it would lose with each member."""
    value, losses = 0.0, np.zeros(size)
    for target in range(len(floor)):
        if ranks[_OWNER, target] >= 0:
            best = _similarity(ranks[_BEST, target], kind, scale)
            value += best - _similarity(floor[target], kind, scale)
            losses[int(ranks[_OWNER, target])] += best - _similarity(ranks[_SECOND, target], kind, scale)
    return value, losses


@helper
def _improvements(closeness: Floats, ranks: Table, losses: Floats, kind: int, scale: float) -> tuple[float, Floats]:
    gain, improvements = 0.0, np.zeros(len(losses))
    for target in range(len(closeness)):
        if closeness[target] <= ranks[_SECOND, target]:
            continue
        offered = _similarity(closeness[target], kind, scale)
        if closeness[target] > ranks[_BEST, target]:
            best = _similarity(ranks[_BEST, target], kind, scale)
            gain += offered - best
            offered = best
        if ranks[_OWNER, target] >= 0:
            improvements[int(ranks[_OWNER, target])] += offered - _similarity(ranks[_SECOND, target], kind, scale)
    for member in range(len(losses)):
        improvements[member] = gain + (improvements[member] - losses[member])
    return gain, improvements


@helper
def _best_swap(closeness: Floats, ranks: Table, losses: Floats, kind: int, scale: float) -> Appraisal:
    gain, improvements = _improvements(closeness, ranks, losses, kind, scale)
    position = 0
    for member in range(len(losses)):
        if improvements[member] > improvements[position]:
            position = member
    return gain, (improvements[position] if len(losses) else gain), position


@kernel
def _swaps(targets: Table, ranks: Table, losses: Floats, point: bytes, kind: int, scale: float) -> tuple[float, Floats]:
    return _improvements(_closeness(targets, np.frombuffer(point, np.float64), 0, kind), ranks, losses, kind, scale)


@kernel
def _appraise(targets: Table, ranks: Table, losses: Floats, point: bytes, kind: int, scale: float) -> Appraisal:
    return _best_swap(_closeness(targets, np.frombuffer(point, np.float64), 0, kind), ranks, losses, kind, scale)


@kernel
def _appraise_all(
    targets: Table, ranks: Table, losses: Floats, points: bytes, count: int, kind: int, scale: float
) -> Table:
    source, table = np.frombuffer(points, np.float64), np.empty((count, 3))
    for i in range(count):
        closeness = _closeness(targets, source, i * targets.shape[0], kind)
        table[i, 0], table[i, 1], table[i, 2] = _best_swap(closeness, ranks, losses, kind, scale)
    return table
