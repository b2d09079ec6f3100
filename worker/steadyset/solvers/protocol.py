"""The interface that a solver implements."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import islice
from typing import Any, Final, TypeVar

from steadyset.objectives.protocol import Features, Selection

Effect = int
"""What an event did. Two effects combine with |."""
NOTHING: Final = 0
QUIET: Final = 1
"""The state changed, but not the members."""
CHANGED: Final = 3
"""The members may have changed."""

Held = dict[str, Features]
"""Elements by id. The order is part of the state, as it breaks ties."""

_LEAST = sys.float_info.min
_Item = TypeVar("_Item")


def bar(share: float, value: float) -> float:
    """A threshold that a gain of zero never passes: else a worthless stream would churn for ever."""
    return _LEAST if share * value < _LEAST else share * value


def nth(items: Iterable[_Item], position: int) -> _Item:
    return next(islice(items, position, None))


class Solver(ABC):
    """One key's summary. The same calls give the same members, across `dump` and `load` too."""

    __slots__ = ("members", "selection")
    members: Held
    selection: Selection
    """The members, in the same order."""

    @abstractmethod
    def get(self, id: str) -> Features | None:
        """The features of a member, or of any other element that is held."""

    @abstractmethod
    def insert(self, id: str, features: Features) -> Effect:
        """An element arrives that is not held."""

    @abstractmethod
    def update(self, id: str, features: Features) -> None:
        """A held element has new features."""

    @abstractmethod
    def remove(self, id: str) -> None:
        """A held element must go, and leave no trace."""

    def forget(self, id: str) -> bool:
        """An element is removed, held or not. Returns whether the solver had kept anything else of it."""
        return False

    def among(self, ids: Iterable[str]) -> list[str]:
        """Those that it holds."""
        return [id for id in ids if self.get(id) is not None]

    def knows(self, id: str) -> bool:
        """Whether `forget` or `remove` has work to do."""
        return self.get(id) is not None

    @abstractmethod
    def revalue(self, empty: Selection) -> None:
        """The objective has changed, and this is its empty selection."""

    def adapt(self) -> None:  # noqa: B027
        """Uses an event that brings no element to improve the members, if the solver has a way."""

    @abstractmethod
    def dump(self) -> Any:
        """The state, for msgpack. It may share objects with the solver."""

    @abstractmethod
    def load(self, state: Any, empty: Selection) -> None:
        """Takes back what `dump` gave."""
