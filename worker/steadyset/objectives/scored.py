"""w · (the members' scores) + (1 - w) · f, for any objective f.

A score is the event's own. Once a key has a profile, it is max(0, profile · vector) for each element with a vector.
"""

from collections.abc import Collection, Sequence
from math import fsum
from operator import itemgetter
from typing import Any

import numpy as np

from steadyset.objectives.compiled import Floats, Table, helper, kernel
from steadyset.objectives.element import Elements, Vectors
from steadyset.objectives.protocol import Appraisal, Features, Objective, Selection, Wrapper
from steadyset.objectives.space import Space, packed

_SCORE, _VECTOR, _INNER = range(3)
_SAME_AS_INNER = b""
_given_score, _inner = itemgetter(_SCORE), itemgetter(_INNER)


class Scored(Wrapper):
    def __init__(self, inner: Objective, space: Space, weight: float) -> None:
        super().__init__(inner)
        self.cheap_in_bulk = inner.cheap_in_bulk
        self._space = space
        self._weight = weight
        self._profile: bytes | None = None

    def features(self, elements: Elements) -> list[Features]:
        inners = self._inner.features(elements)
        vectors: Sequence[bytes | None] = [None] * len(inners)
        if elements.vectors is not None:
            self._space.check(elements.vectors)
            vectors = packed(elements.vectors)
        return [
            [score or 0.0, _SAME_AS_INNER if vector == inner else vector, inner]
            for score, vector, inner in zip(elements.scores, vectors, inners, strict=True)
        ]

    def empty(self) -> Selection:
        return _Blend(self._inner.empty(), [], self._weight, self._profile)

    def for_key(self, key: bytes) -> Objective:
        return Scored(self._inner.for_key(key), self._space, self._weight)

    def observe(self, id: str, features: Features) -> bool:
        return self._inner.observe(id, features[_INNER])

    def check_profile(self, vectors: Vectors) -> None:
        self._space.check(vectors)

    def set_profile(self, vector: Sequence[float]) -> bool:
        before, self._profile = self._profile, np.array(vector).tobytes()
        return self._profile != before

    def dump(self) -> Any:
        return [self._profile, self._inner.dump()]

    def load(self, state: Any) -> None:
        self._profile, inner = state
        self._inner.load(inner)


class _Blend(Selection):
    __slots__ = ("_inner", "_profile", "_scores", "_weight")

    def __init__(self, inner: Selection, scores: list[float], weight: float, profile: bytes | None) -> None:
        self._inner = inner
        self._scores = np.array(scores, np.float64)
        self._weight = weight
        self._profile = profile
        self.value = weight * fsum(scores) + (1.0 - weight) * inner.value

    def extended(self, newcomers: Collection[Features]) -> "_Blend":
        inner = self._inner.extended([features[_INNER] for features in newcomers])
        return _Blend(inner, [*self._scores.tolist(), *map(self._score, newcomers)], self._weight, self._profile)

    def without(self, position: int) -> "_Blend":
        return _Blend(self._inner.without(position), self._others(position), self._weight, self._profile)

    def swapped(self, position: int, features: Features) -> "_Blend":
        scores = [*self._others(position), self._score(features)]
        return _Blend(self._inner.swapped(position, features[_INNER]), scores, self._weight, self._profile)

    def gain(self, features: Features) -> float:
        return self._weight * self._score(features) + (1.0 - self._weight) * self._inner.gain(features[_INNER])

    def swaps(self, features: Features) -> tuple[float, Floats]:
        gain, improvements = self._inner.swaps(features[_INNER])
        return _best_blend(gain, improvements, self._scores, self._score(features), self._weight)[0], improvements

    def appraise(self, features: Features) -> Appraisal:
        gain, improvements = self._inner.swaps(features[_INNER])
        return _best_blend(gain, improvements, self._scores, self._score(features), self._weight)

    def appraise_all(self, outsiders: Collection[Features]) -> Table:
        if not outsiders:
            return np.empty((0, 3))
        swaps = self._inner.swaps_all(list(map(_inner, outsiders)))
        scores = map(_given_score if self._profile is None else self._score, outsiders)
        return _best_blends(swaps, self._scores, np.fromiter(scores, np.float64, len(swaps)), self._weight)

    def losses(self) -> list[float]:
        pairs = zip(self.scores(), self._inner.losses(), strict=True)
        return [score + (1.0 - self._weight) * loss for score, loss in pairs]

    def scores(self) -> list[float]:
        return [self._weight * score for score in self._scores.tolist()]

    def _others(self, position: int) -> list[float]:
        scores: list[float] = self._scores.tolist()
        del scores[position]
        return scores

    def _score(self, features: Features) -> float:
        if self._profile is None or features[_VECTOR] is None:
            return float(features[_SCORE])
        return _affinity(self._profile, features[_VECTOR] or features[_INNER])


@helper
def _blended(gain: float, improvements: Floats, scores: Floats, score: float, weight: float) -> Appraisal:
    """The best swap, the earliest among equals. It blends the improvements in place."""
    gain, position = weight * score + (1.0 - weight) * gain, 0
    for member in range(len(scores)):
        improvements[member] = weight * (score - scores[member]) + (1.0 - weight) * improvements[member]
        position = member if improvements[member] > improvements[position] else position
    return gain, (improvements[position] if len(scores) else gain), position


@kernel
def _best_blend(gain: float, improvements: Floats, scores: Floats, score: float, weight: float) -> Appraisal:
    return _blended(gain, improvements, scores, score, weight)


@kernel
def _best_blends(swaps: Table, members: Floats, scores: Floats, weight: float) -> Table:
    table = np.empty((len(swaps), 3))
    for at in range(len(swaps)):
        table[at, 0], table[at, 1], table[at, 2] = _blended(swaps[at, 0], swaps[at, 1:], members, scores[at], weight)
    return table


@kernel
def _affinity(profile: bytes, vector: bytes) -> float:
    tastes, traits, product = np.frombuffer(profile, np.float64), np.frombuffer(vector, np.float64), 0.0
    if len(tastes) != len(traits):  # possible only where the objective needs no vectors
        return 0.0
    for axis in range(len(tastes)):
        product += tastes[axis] * traits[axis]
    return max(product, 0.0)
