"""Encompassing-Set: OPT / value ≤ 3.147 + O(1/k), with one addition per event.

Dütting, Fusco, Lattanzi, Norouzi-Fard and Zadimoghaddam, "Consistent Submodular Maximization", ICML 2024.
A benchmark set takes every arrival that adds beta/k of its value. The summary is the last k that it took.
"""

from typing import Any

from steadyset.objectives.protocol import Features, Selection
from steadyset.solvers.protocol import CHANGED, NOTHING, Effect, Held, Solver, bar, nth

BETA = 1.14


class EncompassingSet(Solver):
    __slots__ = ("_bar", "_benchmark", "_empty", "_k", "_taken")

    def __init__(self, k: int, empty: Selection) -> None:
        self._k = k
        self.load({}, empty)

    def insert(self, id: str, features: Features) -> Effect:
        if self._benchmark.gain(features) < self._bar:
            return NOTHING
        self._taken[id] = self.members[id] = features
        self._set_benchmark(self._benchmark.extended([features]))
        if len(self.members) > self._k:
            del self.members[nth(self.members, 0)]
            self.selection = self.selection.without(0)
        self.selection = self.selection.extended([features])
        return CHANGED

    def get(self, id: str) -> Features | None:
        return self._taken.get(id)

    def update(self, id: str, features: Features) -> None:
        self.load(self._taken | {id: features}, self._empty)

    def remove(self, id: str) -> None:
        del self._taken[id]
        self.load(self._taken, self._empty)

    def revalue(self, empty: Selection) -> None:
        self.load(self._taken, empty)

    def dump(self) -> Any:
        return self._taken

    def load(self, state: Held, empty: Selection) -> None:
        self._empty = empty
        self._taken = state
        self._set_benchmark(empty.extended(state.values()))
        self.members = dict(list(state.items())[-self._k :])
        self.selection = empty.extended(self.members.values())

    def _set_benchmark(self, benchmark: Selection) -> None:
        self._benchmark = benchmark
        self._bar = bar(BETA / self._k, benchmark.value)
