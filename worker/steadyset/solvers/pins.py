"""Pins: members that no swap removes. The solver fills the other places, valuing only what they add to the pins."""

from collections.abc import Collection
from typing import Any

from steadyset.errors import InvalidEventError
from steadyset.objectives.compiled import Floats
from steadyset.objectives.protocol import Features, Selection
from steadyset.solvers.protocol import CHANGED, Effect, Held, Solver
from steadyset.solvers.steady import Steady


class Around(Selection):
    """f(pins + S) - f(pins), which is monotone and submodular too. So a pin's large score raises no threshold."""

    __slots__ = ("_base", "pinned", "whole")

    def __init__(self, whole: Selection, pinned: int, base: float) -> None:
        self.whole, self.pinned, self._base = whole, pinned, base
        self.value = whole.value - base

    @classmethod
    def pins(cls, pins: Held, empty: Selection) -> Selection:
        whole = empty.extended(pins.values())
        return cls(whole, len(pins), whole.value) if pins else empty

    def extended(self, newcomers: Collection[Features]) -> "Around":
        return Around(self.whole.extended(newcomers), self.pinned, self._base)

    def without(self, position: int) -> "Around":
        return Around(self.whole.without(self.pinned + position), self.pinned, self._base)

    def gain(self, features: Features) -> float:
        return self.whole.gain(features)

    def swaps(self, features: Features) -> tuple[float, Floats]:
        gain, improvements = self.whole.swaps(features)
        return gain, improvements[self.pinned :]

    def losses(self) -> list[float]:
        return self.whole.losses()[self.pinned :]

    def scores(self) -> list[float]:
        return self.whole.scores()[self.pinned :]

    def admits(self, features: Features) -> bool:
        return self.whole.admits(features)

    def surplus(self) -> list[int]:
        return [position - self.pinned for position in self.whole.surplus() if position >= self.pinned]


class Pinned(Solver):
    """Wraps a key's solver while the key has pins."""

    __slots__ = ("_empty", "pins", "rest")

    def __init__(self, rest: Steady, empty: Selection) -> None:
        self.rest, self._empty = rest, empty
        self.pins: Held = {}
        self._follow()

    def check(self, id: str, features: Features) -> None:
        others = [pin for other, pin in self.pins.items() if other != id]
        if len(others) >= self.rest.rules.k:
            raise InvalidEventError("bad-pin", f"all {len(others)} places of the summary are pinned; unpin one first")
        if not self._empty.extended(others).admits(features):
            raise InvalidEventError("bad-pin", "its group has max-per-group pins already; unpin one first")

    def pin(self, id: str, features: Features) -> None:
        """Also updates a pin. A member that no longer fits goes to the reserve."""
        entering = id not in self.members
        self.pins = self.pins | {id: features}
        self.rest.forget(id)
        self.rest.reserve.held.pop(id, None)
        self._refit({other: member for other, member in self.rest.members.items() if other != id})
        if not entering:  # else the pin is this event's addition
            self.adapt()

    def unpin(self, id: str) -> None:
        self._refit(self.rest.members | {id: self.pins.pop(id)})
        self.adapt()

    def get(self, id: str) -> Features | None:
        return self.pins[id] if id in self.pins else self.rest.get(id)

    def insert(self, id: str, features: Features) -> Effect:
        if (effect := self.rest.insert(id, features)) == CHANGED:
            self._follow()
        return effect

    def update(self, id: str, features: Features) -> None:
        self.rest.update(id, features)
        self._follow()

    def remove(self, id: str) -> None:
        if self.pins.pop(id, None) is None:
            self.rest.remove(id)
            self._follow()
        else:
            self._refit(self.rest.members)
            self.adapt()

    def forget(self, id: str) -> bool:
        return self.rest.forget(id)

    def knows(self, id: str) -> bool:
        return id in self.pins or self.rest.knows(id)

    def elements(self) -> Held:
        return self.rest.elements()

    def redate(self, id: str, features: Features) -> None:
        if id in self.pins:
            self.pins[id] = features
        self.rest.redate(id, features)
        self._follow()

    def expire(self, ids: Collection[str]) -> None:
        self.rest.expire(ids)
        self._follow()

    def revalue(self, empty: Selection) -> None:
        self._empty = empty
        self._refit(self.rest.members)

    def adapt(self) -> None:
        self.rest.adapt()
        self._follow()

    def dump(self) -> Any:
        return {"pins": self.pins, "rest": self.rest.dump()}

    def load(self, state: Any, empty: Selection) -> None:
        self.pins, self._empty = state["pins"], empty
        self.rest.load(state["rest"], Around.pins(self.pins, empty))
        self._follow()

    def _refit(self, members: Held) -> None:
        self.rest.refit(members, Around.pins(self.pins, self._empty))
        self._follow()

    def _follow(self) -> None:
        selection = self.rest.selection
        self.members = self.pins | self.rest.members
        self.selection = selection.whole if isinstance(selection, Around) else selection
