"""`patient`: OPT / value ≤ 5, with one addition per event. docs/algorithms.md has the proof.

It is `steady` with another rule for optional swaps. It measures a swap against how much better a member is than a
random element, and treats the choice as rent or buy: it counts what it loses by waiting, and swaps once that is enough.
"""

import math
from collections.abc import Collection
from typing import Any

from steadyset.objectives.dated import DATE
from steadyset.objectives.protocol import BARRED, Appraisal, Features, Selection
from steadyset.solvers.chasing_local_opt import PHI, Solution
from steadyset.solvers.probes import PROBES, Probes
from steadyset.solvers.protocol import NOTHING, QUIET, Effect, Held, bar
from steadyset.solvers.reserve import IMPROVEMENT, Reserve
from steadyset.solvers.steady import ROUNDING, Rules, Steady

BOUND = 5.0
_WORTH_A_SWAP = 0.15
"""Of the scale."""


class Patient(Steady):
    __slots__ = ("_count", "_counted_at", "_entered", "_least_swap", "_patience", "_probes", "_regret")

    def __init__(self, rules: Rules, patience: float, empty: Selection) -> None:
        self._patience = patience
        self._probes = Probes({})
        self._count = 0.0
        self._counted_at = 0
        self._regret = 0.0
        self._entered = 0.0
        """G: the sum of the gains with which members have entered."""
        super().__init__(rules, empty)

    def insert(self, id: str, features: Features, appraisal: Appraisal | None = None) -> Effect:
        if self.rules.max_age and features[DATE] > self._counted_at:  # n fades to the number in the window
            self._count *= max(1 - (features[DATE] - self._counted_at) / self.rules.max_age, 0.0)
            self._counted_at = features[DATE]
        self._count += 1
        self._probes.offer(id, features)
        return Steady.insert(self, id, features, appraisal) | QUIET  # super() is slower, and this runs per event

    def _below_threshold(self, id: str, features: Features, appraisal: Appraisal) -> Effect:
        gain, improvement, _ = appraisal
        # An element whose group is full cannot take the paper's test, which would have let such a swap through.
        urgent = gain == BARRED and improvement >= (1 - 1 / PHI) * self.threshold > 0
        if self._count <= self.rules.k + PROBES or self.disturbed or urgent:
            effect = super()._below_threshold(id, features, appraisal)
        else:
            effect = QUIET if self.reserve.offer(id, features, appraisal) else NOTHING
        if effect > QUIET:
            return effect
        if improvement > self.reserve.best_improvement:
            return self._rent_or_buy(improvement, id, features)
        return self._rent_or_buy(self.reserve.best_improvement, None, None)

    def _rent_or_buy(self, improvement: float, id: str | None, features: Features) -> Effect:
        """Without an id, it is about the best swap of a held element."""
        if improvement < self._least_swap:
            return NOTHING
        scale, a_member_adds_nothing = self._probes.measure(self.members, self.selection)
        self._regret += improvement / scale / self._count
        due = improvement >= _WORTH_A_SWAP * scale and self._regret >= self._patience
        if (due or a_member_adds_nothing) and self.reserve.best_gain < self.threshold:
            if id is None:
                id = self.reserve.best(IMPROVEMENT)[0]
                features = self.reserve.held[id]
            appraisal = self.selection.appraise(features)
            if self._keeps_the_bound(appraisal):
                return self._swap_to(self._min_swap(id, features, appraisal[2]))
        return NOTHING

    def _swap_optionally(self, id: str, features: Features, position: int) -> Effect:
        allowed = self._keeps_the_bound(self.selection.appraise(features))
        return super()._swap_optionally(id, features, position) if allowed else NOTHING

    def _keeps_the_bound(self, appraisal: Appraisal) -> bool:
        gain, improvement, _ = appraisal
        return self._entered + max(gain, improvement) <= (BOUND - PHI) * (self.selection.value + improvement)

    def _swap_to(self, solution: Solution) -> Effect:
        members, after, _ = solution
        gain = self.selection.gain(next(reversed(members.values())))
        self._entered += max(gain, after.value - self.selection.value)
        self._regret = 0.0
        return super()._swap_to(solution)

    def _become(self, members: Held, selection: Selection, reserve: Reserve) -> None:
        super()._become(members, selection, reserve)
        self._least_swap = bar(ROUNDING, selection.value) if members else math.inf

    def update(self, id: str, features: Features) -> None:
        self._probes.offer(id, features)
        self.disturbed = True
        super().update(id, features)

    def remove(self, id: str) -> None:
        was_member = id in self.members
        super().remove(id)
        if was_member:
            self._entered = self.selection.value

    def forget(self, id: str) -> bool:
        return self._probes.forget(id)

    def knows(self, id: str) -> bool:
        return id in self._probes.held or super().knows(id)

    def elements(self) -> Held:
        return self._probes.held | super().elements()

    def redate(self, id: str, features: Features) -> None:
        if id in self._probes.held:
            self._probes.offer(id, features)
        super().redate(id, features)

    def expire(self, ids: Collection[str]) -> None:
        for id in ids:
            self._probes.forget(id)
        super().expire(ids)
        self._entered = self.selection.value

    def refit(self, members: Held, empty: Selection) -> None:
        super().refit(members, empty)
        self._entered = self.selection.value

    def dump(self) -> Any:
        return [*super().dump(), self._probes.held, self._count, self._counted_at, self._regret, self._entered]

    def load(self, state: Any, empty: Selection) -> None:
        *common, probes, self._count, self._counted_at, self._regret, self._entered = state
        self._probes = Probes(probes)
        super().load(common, empty)
