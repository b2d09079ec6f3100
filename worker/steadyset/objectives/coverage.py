"""f(S) = the weight of the items that S covers. Where members give an item different weights, the largest counts.

Sums go through fsum, which rounds once, so that the order of the items never shows in a result.
"""

from collections.abc import Collection, Mapping
from math import fsum

import numpy as np

from steadyset.compiled import Floats
from steadyset.element import Element
from steadyset.errors import InvalidEventError
from steadyset.objectives.protocol import Objective, Selection

Weights = Mapping[str, float]


class Coverage(Objective):
    def features(self, element: Element) -> Weights:
        if element.items is None:
            raise InvalidEventError("missing-field", "the event has no items")
        return element.items

    def empty(self) -> Selection:
        return _Cover((), {})


class _Cover(Selection):
    __slots__ = ("_best", "_members", "_stakes")

    def __init__(self, members: tuple[Weights, ...], best: dict[str, float]) -> None:
        self._members = members
        self._best = best
        self._stakes: _Stakes | None = None
        self.value = fsum(best.values())

    def extended(self, newcomers: Collection[Weights]) -> "_Cover":
        best = self._best.copy()
        for weights in newcomers:
            best.update({item: weight for item, weight in weights.items() if weight > best.get(item, 0.0)})
        return _Cover((*self._members, *newcomers), best)

    def without(self, position: int) -> "_Cover":
        best, sole = self._best.copy(), self._known_stakes().sole
        for item in self._members[position].keys() & sole.keys():
            owner, second = sole[item]
            if owner == position and second:
                best[item] = second
            elif owner == position:
                del best[item]
        return _Cover(self._members[:position] + self._members[position + 1 :], best)

    def gain(self, features: Weights) -> float:
        covered = self._best.get
        return fsum([weight - best for item, weight in features.items() if weight > (best := covered(item, 0.0))])

    def swaps(self, features: Weights) -> tuple[float, Floats]:
        stakes, gain = self._known_stakes(), self.gain(features)
        regained: dict[int, list[float]] = {}
        for item, weight in features.items():
            if (stake := stakes.sole.get(item)) and weight > stake[1]:
                regained.setdefault(stake[0], []).append(min(weight, self._best[item]) - stake[1])
        improvements = gain - stakes.losses
        for owner, amounts in regained.items():
            improvements[owner] += fsum(amounts)
        return gain, improvements

    def _known_stakes(self) -> "_Stakes":
        if self._stakes is None:
            self._stakes = _Stakes(self._members, self._best)
        return self._stakes


class _Stakes:
    """What would be lost with each member."""

    __slots__ = ("losses", "sole")

    def __init__(self, members: tuple[Weights, ...], best: Weights) -> None:
        owners: dict[str, int] = {}
        seconds: dict[str, float] = {}
        for position, weights in enumerate(members):
            for item, weight in weights.items():
                if item not in owners and weight == best.get(item):
                    owners[item] = position
                elif weight > seconds.get(item, 0.0):
                    seconds[item] = weight
        self.sole: dict[str, tuple[int, float]] = {}
        """For each item whose largest weight one member alone gives: that member, and the next weight."""
        losses: list[list[float]] = [[] for _ in members]
        for item, owner in owners.items():
            if (second := seconds.get(item, 0.0)) < best[item]:
                self.sole[item] = owner, second
                losses[owner].append(best[item] - second)
        self.losses: Floats = np.array([fsum(amounts) for amounts in losses], dtype=np.float64)
