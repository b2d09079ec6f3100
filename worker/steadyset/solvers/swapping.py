"""Swapping: OPT / value ≤ 4, with one addition per event.

Chakrabarti and Kale, "Submodular Maximization Meets Streaming", 2015. Each member keeps the gain that it had on
arrival as its weight. An arrival replaces the lightest member if it weighs twice as much; as published, zero does.
"""

from steadyset.solvers.held import Held
from steadyset.solvers.protocol import CHANGED, NOTHING, Effect, Solver
from steadyset.solvers.selection import Selection
from steadyset.solvers.structs import Candidate, SolverState


class Swapping(Solver):
    __slots__ = ("_k", "_weights")
    _weights: list[float]

    def __init__(self, k: int, empty: Selection) -> None:
        self._k = k
        self.load(SolverState(empty.terms.no_elements()), empty)

    def insert(self, id: str, element: Candidate) -> Effect:
        weight = self.selection.gain(element)
        if len(self.members) == self._k:
            lightest = min(self._weights)
            if weight < 2 * lightest:
                return NOTHING
            self.remove(self.members.id_at(self._weights.index(lightest)))
        self.members[id] = element
        self._weights.append(weight)
        self.selection = self.selection.extended([element])
        return CHANGED

    def holder(self, id: str) -> Held | None:
        return self.members if id in self.members else None

    def update(self, id: str, element: Candidate) -> None:
        self.remove(id)
        self.insert(id, element)

    def remove(self, id: str) -> None:
        position = self.members.position(id)
        self.members.drop(position)
        del self._weights[position]
        self.selection = self.selection.without(position)

    def revalue(self, empty: Selection) -> None:
        members = self.members
        self.load(SolverState(empty.terms.no_elements()), empty)
        for id, element in zip(members, members.elements(), strict=True):
            self.insert(id, element)

    def dump(self) -> SolverState:
        return SolverState(self.members, weights=self._weights)

    def load(self, state: SolverState, empty: Selection) -> None:
        self.members, self._weights = state.members, state.weights
        self.selection = empty.with_all(self.members)
