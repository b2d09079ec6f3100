"""w · (the members' scores) + (1 - w) · f, for any objective f.

A score is the event's own. Once a key has a profile, it is max(0, profile · vector) for each element with a vector.
"""

from collections.abc import Collection, Sequence
from math import fsum
from typing import Any

import numpy as np

from steadyset.objectives.compiled import Floats, kernel
from steadyset.objectives.element import Elements, Vectors
from steadyset.objectives.protocol import Features, Objective, Selection, Wrapper
from steadyset.objectives.space import Space, packed

_SCORE, _VECTOR, _INNER = range(3)
_SAME_AS_INNER = b""


class Scored(Wrapper):
    def __init__(self, inner: Objective, space: Space, weight: float) -> None:
        super().__init__(inner)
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
        return _Blend(self._inner.empty(), np.zeros(0), self._weight, self._profile)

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

    def __init__(self, inner: Selection, scores: Floats, weight: float, profile: bytes | None) -> None:
        self._inner = inner
        self._scores = scores
        self._weight = weight
        self._profile = profile
        self.value = weight * fsum(scores.tolist()) + (1.0 - weight) * inner.value

    def extended(self, newcomers: Collection[Features]) -> "_Blend":
        inner = self._inner.extended([features[_INNER] for features in newcomers])
        scores = np.concatenate([self._scores, [self._score(features) for features in newcomers]])
        return _Blend(inner, scores, self._weight, self._profile)

    def without(self, position: int) -> "_Blend":
        return _Blend(self._inner.without(position), np.delete(self._scores, position), self._weight, self._profile)

    def gain(self, features: Features) -> float:
        return self._weight * self._score(features) + (1.0 - self._weight) * self._inner.gain(features[_INNER])

    def swaps(self, features: Features) -> tuple[float, Floats]:
        gain, improvements = self._inner.swaps(features[_INNER])
        score, weight = self._score(features), self._weight
        _blend(improvements, self._scores, score, weight)
        return weight * score + (1.0 - weight) * gain, improvements

    def losses(self) -> list[float]:
        pairs = zip(self.scores(), self._inner.losses(), strict=True)
        return [score + (1.0 - self._weight) * loss for score, loss in pairs]

    def scores(self) -> list[float]:
        return [self._weight * score for score in self._scores.tolist()]

    def _score(self, features: Features) -> float:
        if self._profile is None or features[_VECTOR] is None:
            return float(features[_SCORE])
        return _affinity(self._profile, features[_VECTOR] or features[_INNER])


@kernel
def _blend(improvements: Floats, scores: Floats, score: float, weight: float) -> None:
    for member in range(len(scores)):
        improvements[member] = weight * (score - scores[member]) + (1.0 - weight) * improvements[member]


@kernel
def _affinity(profile: bytes, vector: bytes) -> float:
    tastes, traits, product = np.frombuffer(profile, np.float64), np.frombuffer(vector, np.float64), 0.0
    if len(tastes) != len(traits):  # possible only where the objective needs no vectors
        return 0.0
    for axis in range(len(tastes)):
        product += tastes[axis] * traits[axis]
    return max(product, 0.0)
