"""Any objective, with a limit on the members that share a group."""

from collections import Counter
from collections.abc import Collection

from steadyset.objectives.compiled import Floats
from steadyset.objectives.element import Elements
from steadyset.objectives.protocol import BARRED, Appraisal, Features, Objective, Selection, Wrapper

_GROUP, _INNER = range(2)


class Grouped(Wrapper):
    def __init__(self, inner: Objective, limit: int) -> None:
        super().__init__(inner)
        self._limit = limit

    def features(self, elements: Elements) -> list[Features]:
        return list(map(list, zip(elements.groups, self._inner.features(elements), strict=True)))

    def empty(self) -> Selection:
        return _Quota(self._inner.empty(), (), self._limit)

    def for_key(self, key: bytes) -> Objective:
        return Grouped(self._inner.for_key(key), self._limit)

    def observe(self, id: str, features: Features) -> bool:
        return self._inner.observe(id, features[_INNER])


class _Quota(Selection):
    """An element whose group is full cannot be added, and can replace only a member of that group."""

    __slots__ = ("_groups", "_inner", "_limit")

    def __init__(self, inner: Selection, groups: tuple[str | None, ...], limit: int) -> None:
        self._inner, self._groups, self._limit = inner, groups, limit
        self.value = inner.value

    def extended(self, newcomers: Collection[Features]) -> "_Quota":
        inner = self._inner.extended([features[_INNER] for features in newcomers])
        return _Quota(inner, (*self._groups, *(features[_GROUP] for features in newcomers)), self._limit)

    def without(self, position: int) -> "_Quota":
        return _Quota(
            self._inner.without(position), self._groups[:position] + self._groups[position + 1 :], self._limit
        )

    def admits(self, features: Features) -> bool:
        return features[_GROUP] is None or self._groups.count(features[_GROUP]) < self._limit

    def gain(self, features: Features) -> float:
        return self._inner.gain(features[_INNER]) if self.admits(features) else BARRED

    def swaps(self, features: Features) -> tuple[float, Floats]:
        gain, improvements = self._inner.swaps(features[_INNER])
        if self.admits(features):
            return gain, improvements
        improvements[[group != features[_GROUP] for group in self._groups]] = BARRED
        return BARRED, improvements

    def appraise(self, features: Features) -> Appraisal:
        return self._inner.appraise(features[_INNER]) if self.admits(features) else super().appraise(features)

    def losses(self) -> list[float]:
        return self._inner.losses()

    def scores(self) -> list[float]:
        return self._inner.scores()

    def surplus(self) -> list[int]:
        counts = Counter(self._groups)
        return [at for at, group in enumerate(self._groups) if group is not None and counts[group] > self._limit]
