"""Swapping: OPT / value ≤ 4, with one addition per event.

Chakrabarti and Kale, "Submodular Maximization Meets Streaming", 2015. Each member keeps the gain that it had on
arrival as its weight. An arrival replaces the lightest member if it weighs twice as much; as published, zero does.
"""

from typing import Any

from steadyset.objectives.protocol import Features, Selection
from steadyset.solvers.protocol import CHANGED, NOTHING, Effect, Solver, nth


class Swapping(Solver):
    __slots__ = ("_k", "_weights")

    def __init__(self, k: int, empty: Selection) -> None:
        self._k = k
        self.load([{}, []], empty)

    def insert(self, id: str, features: Features) -> Effect:
        weight = self.selection.gain(features)
        if len(self.members) == self._k:
            lightest = min(self._weights)
            if weight < 2 * lightest:
                return NOTHING
            self.remove(nth(self.members, self._weights.index(lightest)))
        self.members[id] = features
        self._weights.append(weight)
        self.selection = self.selection.extended([features])
        return CHANGED

    def get(self, id: str) -> Features | None:
        return self.members.get(id)

    def update(self, id: str, features: Features) -> None:
        self.remove(id)
        self.insert(id, features)

    def remove(self, id: str) -> None:
        position = list(self.members).index(id)
        del self.members[id], self._weights[position]
        self.selection = self.selection.without(position)

    def revalue(self, empty: Selection) -> None:
        members = self.members
        self.load([{}, []], empty)
        for id, features in members.items():
            self.insert(id, features)

    def dump(self) -> Any:
        return [self.members, self._weights]

    def load(self, state: Any, empty: Selection) -> None:
        self.members = state[0]
        self._weights: list[float] = state[1]
        self.selection = empty.extended(self.members.values())
