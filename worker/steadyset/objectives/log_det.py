"""f(S) = log det(I + alpha K), with K = exp(-d²/bandwidth²): high where the members lie far apart."""

from collections.abc import Collection, Sequence
from math import inf

from steadyset.objectives import log_det_factor as factor
from steadyset.objectives.compiled import Floats, Table
from steadyset.objectives.element import Elements
from steadyset.objectives.protocol import Appraisal, Objective, Selection
from steadyset.objectives.space import Space


class LogDet(Objective):
    cheap_in_bulk = True

    def __init__(self, space: Space, bandwidth: float, alpha: float) -> None:
        self._space = space
        self._empty = _Factor(factor.no_members(alpha, bandwidth))

    def features(self, elements: Elements) -> list[bytes]:
        return self._space.points(elements.vectors)

    def empty(self) -> Selection:
        return self._empty


class _Factor(Selection):
    __slots__ = ("_state",)

    def __init__(self, state: Floats) -> None:
        self._state = state
        self.value = state.item(factor.VALUE)

    def extended(self, newcomers: Collection[bytes]) -> "_Factor":
        return _Factor(factor.rebuilt(self._state, -1, b"".join(newcomers), len(newcomers))) if newcomers else self

    def without(self, position: int) -> "_Factor":
        return _Factor(factor.rebuilt(self._state, position, b"", 0))

    def swapped(self, position: int, features: bytes) -> "_Factor":
        return _Factor(factor.rebuilt(self._state, position, features, 1))

    def gain(self, features: bytes) -> float:
        return factor.appraise(self._state, features)[0]

    def swaps(self, features: bytes) -> tuple[float, Floats]:
        return factor.swaps(self._state, features)

    def swaps_all(self, outsiders: Collection[bytes]) -> Table:
        return factor.swaps_all(self._state, b"".join(outsiders), len(outsiders))

    def losses(self) -> list[float]:
        return factor.losses(self._state)

    def appraise(self, features: bytes) -> Appraisal:
        return factor.appraise(self._state, features)

    def appraise_all(self, outsiders: Collection[bytes]) -> Table:
        return factor.appraise_until(self._state, b"".join(outsiders), len(outsiders), inf, inf)

    def appraise_until(self, outsiders: Sequence[bytes], gain: float, improvement: float) -> Table:
        return factor.appraise_until(self._state, b"".join(outsiders), len(outsiders), gain, improvement)
