"""f(S) = the weight of the items that S covers. Where members give an item different weights, the largest counts.

A selection numbers its members' items, and keeps for each the best and second-best weight and who gives the best.
"""

import struct
from collections.abc import Collection, Mapping
from itertools import count, filterfalse, repeat

import numpy as np

from steadyset.objectives.compiled import Floats, Indices, Table, helper, kernel
from steadyset.objectives.element import Elements
from steadyset.objectives.protocol import Appraisal, Objective, Selection

Weights = Mapping[str, float]

_BEST, _SECOND, _OWNER = range(3)
_UNCOVERED = repeat(-1)


class Coverage(Objective):
    def __init__(self) -> None:
        self._empty = _Cover((), {}, np.zeros((0, 3)))

    def features(self, elements: Elements) -> list[Weights | None]:
        return list(elements.items)

    def empty(self) -> Selection:
        return self._empty


class _Cover(Selection):
    __slots__ = ("_losses", "_members", "_ranks", "_rows")

    def __init__(self, members: tuple[Weights, ...], rows: dict[str, int], ranks: Table) -> None:
        self._members = members
        self._rows = rows
        self._ranks = ranks
        self.value, self._losses = _totals(ranks, len(members))

    def extended(self, newcomers: Collection[Weights]) -> "_Cover":
        rows = self._rows.copy()
        for weights in newcomers:
            rows.update(zip(filterfalse(rows.__contains__, weights), count(len(rows))))
        ranks = np.zeros((len(rows), 3))
        ranks[: len(self._ranks)] = self._ranks
        for position, weights in enumerate(newcomers, start=len(self._members)):
            _enter(ranks, _looked_up(weights, rows), position)
        return _Cover((*self._members, *newcomers), rows, ranks)

    def without(self, position: int) -> "_Cover":
        return _Cover((), {}, self._ranks[:0]).extended(self._members[:position] + self._members[position + 1 :])

    def gain(self, features: Weights) -> float:
        return self.appraise(features)[0]

    def appraise(self, features: Weights) -> Appraisal:
        return _appraise(self._ranks, self._losses, _looked_up(features, self._rows))

    def losses(self) -> list[float]:
        return list(self._losses.tolist())

    def swaps(self, features: Weights) -> tuple[float, Floats]:
        return _swaps(self._ranks, self._losses, _looked_up(features, self._rows))


def _looked_up(weights: Weights, rows: dict[str, int]) -> bytes:
    """Each item's row, then each item's weight. Packing is far quicker than filling an array."""
    return struct.pack(f"{len(weights)}q{len(weights)}d", *map(rows.get, weights, _UNCOVERED), *weights.values())


@helper
def _unpacked(items: bytes) -> tuple[Indices, Floats]:
    size = len(items) // 16
    return np.frombuffer(items, np.int64)[:size], np.frombuffer(items, np.float64)[size:]


@kernel
def _enter(ranks: Table, items: bytes, position: int) -> None:
    rows, weights = _unpacked(items)
    for item in range(len(rows)):
        row, weight = rows[item], weights[item]
        if weight > ranks[row, _BEST]:
            ranks[row, _SECOND], ranks[row, _BEST], ranks[row, _OWNER] = ranks[row, _BEST], weight, position
        elif weight > ranks[row, _SECOND]:
            ranks[row, _SECOND] = weight


@kernel
def _totals(ranks: Table, size: int) -> tuple[float, Floats]:
    """The value, and what it would lose with each member."""
    value, losses = 0.0, np.zeros(size)
    for row in range(len(ranks)):
        value += ranks[row, _BEST]
        losses[int(ranks[row, _OWNER])] += ranks[row, _BEST] - ranks[row, _SECOND]
    return value, losses


@helper
def _improvements(ranks: Table, losses: Floats, items: bytes) -> tuple[float, Floats]:
    rows, weights = _unpacked(items)
    gain, improvements = 0.0, np.zeros(len(losses))
    for item in range(len(rows)):
        row, weight = rows[item], weights[item]
        if row < 0:
            gain += weight
        elif weight > ranks[row, _SECOND]:
            gain += max(weight - ranks[row, _BEST], 0.0)
            improvements[int(ranks[row, _OWNER])] += min(weight, ranks[row, _BEST]) - ranks[row, _SECOND]
    for member in range(len(losses)):
        improvements[member] = gain + (improvements[member] - losses[member])
    return gain, improvements


@kernel
def _swaps(ranks: Table, losses: Floats, items: bytes) -> tuple[float, Floats]:
    return _improvements(ranks, losses, items)


@kernel
def _appraise(ranks: Table, losses: Floats, items: bytes) -> Appraisal:
    gain, improvements = _improvements(ranks, losses, items)
    if not len(losses):
        return gain, gain, 0
    position = int(improvements.argmax())
    return gain, improvements[position], position
