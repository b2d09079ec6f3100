"""Any objective, for elements that carry a date. The value does not depend on it."""

from collections.abc import Collection, Sequence
from operator import itemgetter
from typing import Any

from steadyset.objectives.compiled import Floats, Table
from steadyset.objectives.element import Elements
from steadyset.objectives.protocol import Appraisal, Features, Objective, Selection, Wrapper
from steadyset.objectives.sampling import SAMPLE_SIZE, sample_hash

DATE, LEAD, INNER = range(3)
"""The features: when it counts as having arrived, how much later its own time is, and the objective's features."""

_inner = itemgetter(INNER)


class Dated(Wrapper):
    """`features` gives no date, as that depends on the clock. The engine's `Window` adds it."""

    __slots__ = ("cheap_in_bulk", "sampled")

    def __init__(self, inner: Objective) -> None:
        super().__init__(inner)
        self.cheap_in_bulk = inner.cheap_in_bulk
        self.sampled: dict[str, Features] = {}
        """The elements of a sampled reference set, each with its hash in place of its features."""

    def features(self, elements: Elements) -> list[Features]:
        return self._inner.features(elements)

    def empty(self) -> Selection:
        return _Undated(self._inner.empty())

    def for_key(self, key: bytes) -> Objective:
        return Dated(self._inner.for_key(key))

    def observe(self, id: str, features: Features) -> bool:
        changed, sampled = self._inner.observe(id, features[INNER]), self.sampled
        if changed or id in sampled:
            sampled[id] = [features[DATE], features[LEAD], sample_hash(id)]
            if len(sampled) > SAMPLE_SIZE:
                del sampled[max(sampled, key=lambda other: sampled[other][INNER])]
        return changed

    def redate(self, id: str, features: Features) -> None:
        if id in self.sampled:
            self.sampled[id][:INNER] = features[:INNER]

    def forget(self, id: str) -> bool:
        self.sampled.pop(id, None)
        return self._inner.forget(id)

    def dump(self) -> Any:
        return [self.sampled, self._inner.dump()]

    def load(self, state: Any) -> None:
        self.sampled, inner = state
        self._inner.load(inner)


class _Undated(Selection):
    __slots__ = ("_inner",)

    def __init__(self, inner: Selection) -> None:
        self._inner, self.value = inner, inner.value

    def extended(self, newcomers: Collection[Features]) -> "_Undated":
        return _Undated(self._inner.extended(list(map(_inner, newcomers))))

    def without(self, position: int) -> "_Undated":
        return _Undated(self._inner.without(position))

    def swapped(self, position: int, features: Features) -> "_Undated":
        return _Undated(self._inner.swapped(position, features[INNER]))

    def gain(self, features: Features) -> float:
        return self._inner.gain(features[INNER])

    def swaps(self, features: Features) -> tuple[float, Floats]:
        return self._inner.swaps(features[INNER])

    def appraise(self, features: Features) -> Appraisal:
        return self._inner.appraise(features[INNER])

    def appraise_all(self, outsiders: Collection[Features]) -> Table:
        return self._inner.appraise_all(list(map(_inner, outsiders)))

    def appraise_until(self, outsiders: Sequence[Features], gain: float, improvement: float) -> Table:
        return self._inner.appraise_until(list(map(_inner, outsiders)), gain, improvement)

    def losses(self) -> list[float]:
        return self._inner.losses()

    def scores(self) -> list[float]:
        return self._inner.scores()

    def admits(self, features: Features) -> bool:
        return self._inner.admits(features[INNER])

    def surplus(self) -> list[int]:
        return self._inner.surplus()
