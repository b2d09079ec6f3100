"""The two interfaces that an objective implements."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np

from steadyset.objectives.compiled import Floats, Table
from steadyset.objectives.element import Elements, Vectors

Features = Any
"""What an objective keeps of an element. Solvers store it unread. It survives msgpack and compares with ==."""

Appraisal = tuple[float, float, int]
"""An outsider's gain, what its best swap adds to the value, and the position of the member it would replace."""

STRETCH = 48
"""Arrivals to appraise at once. A change wastes the appraisals that follow it."""

BARRED = -sys.float_info.max
"""In place of a gain or of what a swap adds, where a quota forbids that step."""


class Selection(ABC):
    """A sequence of elements S, and the value f(S).

    It is immutable, and every number it gives depends only on the sequence, to the last bit, never on how
    the sequence came about. So a checkpoint needs the elements alone, and rounding errors cannot build up.
    """

    __slots__ = ("value",)
    value: float
    pinned = 0
    """How many of the summary's places are taken by pins, which are not part of S."""

    @abstractmethod
    def extended(self, newcomers: Collection[Features]) -> Self:
        """S, followed by the newcomers."""

    @abstractmethod
    def without(self, position: int) -> Self:
        """S, less one member."""

    def swapped(self, position: int, features: Features) -> Self:
        """S, less one member and followed by another."""
        return self.without(position).extended([features])

    @abstractmethod
    def gain(self, features: Features) -> float:
        """f(S + e) - f(S)."""

    @abstractmethod
    def swaps(self, features: Features) -> tuple[float, Floats]:
        """The gain, and f(S - r + e) - f(S) for each member r."""

    @abstractmethod
    def losses(self) -> list[float]:
        """f(S) - f(S - r) for each member r."""

    def appraise(self, features: Features) -> Appraisal:
        """Among equal swaps, the one that replaces the earliest member is the best."""
        gain, improvements = self.swaps(features)
        if not len(improvements):
            return gain, gain, 0
        position = int(improvements.argmax())
        return gain, improvements.item(position), position

    def appraise_all(self, outsiders: Collection[Features]) -> Table:
        """One appraisal per row."""
        return np.array([self.appraise(features) for features in outsiders], dtype=np.float64).reshape(-1, 3)

    def appraise_until(self, outsiders: Sequence[Features], gain: float, improvement: float) -> Table:
        """`appraise_all` on the first few. The caller has no use for any after one that reaches either bar."""
        return self.appraise_all(outsiders[:STRETCH])

    def swaps_all(self, outsiders: Collection[Features]) -> Table:
        """One row each: the gain, and then what `swaps` gives for each member. There is at least one."""
        return np.array([np.append(*self.swaps(features)) for features in outsiders], dtype=np.float64)

    def scores(self) -> list[float]:
        """The part of each member's loss that is its own weighted score. Empty where scores do not count."""
        return []

    def admits(self, features: Features) -> bool:
        """Whether no quota forbids adding it."""
        return True

    def surplus(self) -> list[int]:
        """The positions of the members whose group is over its quota."""
        return []


class Objective(ABC):
    """A monotone submodular function. One instance serves all keys, unless `for_key` gives each its own."""

    __slots__ = ()

    fallible = False
    """Whether its selections may raise InvalidEventError, so that the caller must be able to roll back."""
    cheap_in_bulk = False
    """Whether `appraise_all` costs far less than `appraise` on each. If so, `observe` may not see every arrival."""

    @abstractmethod
    def features(self, elements: Elements) -> list[Features]:
        """Of each. Raises InvalidEventError if one does not fit. Changes no key's state."""

    @abstractmethod
    def empty(self) -> Selection:
        """The selection of no element."""

    # The rest is for functions that differ by key or over time. A method that returns True has changed
    # the function, and selections made before it are out of date.

    def for_key(self, key: bytes) -> "Objective":
        return self

    def observe(self, id: str, features: Features) -> bool:
        return False

    def forget(self, id: str) -> bool:
        return False

    def check_profile(self, vectors: Vectors) -> None:  # noqa: B027
        """Raises InvalidEventError for a profile that does not fit."""

    def set_profile(self, vector: Sequence[float]) -> bool:
        return False

    def dump(self) -> Any:
        return None

    def load(self, state: Any) -> None:  # noqa: B027
        """Takes back what `dump` gave."""


class Wrapper(Objective):
    """Adds something to another objective, and leaves the rest to it."""

    __slots__ = ("_inner", "fallible")

    def __init__(self, inner: Objective) -> None:
        self._inner, self.fallible = inner, inner.fallible

    def forget(self, id: str) -> bool:
        return self._inner.forget(id)

    def check_profile(self, vectors: Vectors) -> None:
        self._inner.check_profile(vectors)

    def set_profile(self, vector: Sequence[float]) -> bool:
        return self._inner.set_profile(vector)

    def dump(self) -> Any:
        return self._inner.dump()

    def load(self, state: Any) -> None:
        self._inner.load(state)
