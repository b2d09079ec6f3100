"""Chasing-Local-Opt: OPT / value ≤ 2.619 + 9 epsilon, with N + 1 additions per event. Also `steady`.

Dütting, Fusco, Lattanzi, Norouzi-Fard and Zadimoghaddam, "Consistent Submodular Maximization", ICML 2024.
An element enters if it adds phi/k of the value, whether it has just arrived or has been held.

With `min_gain`, an arrival that fails this test still enters if its best swap adds min_gain/k of the value
(after Buchbinder, Feldman and Schwartz, SODA 2015) and leads from one local optimum to another. `steady` is
that, with a small reserve and one addition per event; docs/algorithms.md proves its bound.
"""

import logging
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from steadyset.objectives.protocol import Appraisal, Features, Selection
from steadyset.solvers.protocol import CHANGED, NOTHING, QUIET, Effect, Held, Solver, bar, nth
from steadyset.solvers.reserve import GAIN, IMPROVEMENT, Reserve

PHI = (1 + math.sqrt(5)) / 2
UNBOUNDED_RESERVE = 100_000
_ANY_GAIN = -sys.float_info.max  # an empty reserve's best gain is lower still
_ROUNDING = 1e-9  # a swap that adds a smaller share of the value may add nothing at all
_LONGEST_SKIM = 64

log = logging.getLogger(__name__)


def extra_swaps(epsilon: float) -> int:
    """The paper's N."""
    return math.ceil(math.log(12 / epsilon, PHI) / epsilon)


@dataclass(slots=True)
class Rules:
    """Shared by all keys."""

    k: int
    fill: bool
    min_gain: float | None
    reserve: int
    max_changes: int
    overflowed: bool = False

    def note_overflow(self) -> None:
        if not self.overflowed:
            self.overflowed = True
            log.warning(
                "a key holds %d elements and now forgets some, so the paper's bound gives way to "
                "the weaker one for a limited reserve",
                self.reserve,
            )


class ChasingLocalOpt(Solver):
    __slots__ = ("_disturbed", "_empty", "_entry_bar", "_polish_bar", "_reserve", "_rules")
    _disturbed: bool
    """A removal, an update or a changed objective may have left a held element that is worth a swap."""

    def __init__(self, rules: Rules, empty: Selection) -> None:
        self._rules = rules
        self.load([{}, {}, False], empty)

    def insert(self, id: str, features: Features) -> Effect:
        appraisal = gain, improvement, position = self.selection.appraise(features)
        if len(self.members) < self._rules.k:
            improvement = gain  # nobody has to leave
        if gain >= self._entry_bar:
            self._swap(id, features, position)
        elif not (improvement >= self._polish_bar and self._polish(id, features, position)):
            effect = self._hold(id, features, appraisal)
            if self._disturbed or self._reserve.best_gain >= self._entry_bar:
                return effect | self._chase(self._rules.max_changes)
            return effect
        self._chase(self._rules.max_changes - 1)
        return CHANGED

    def _chase(self, budget: int) -> Effect:
        """Lets held elements in, the largest gain first, until the members are a local optimum."""
        effect = NOTHING
        for _ in range(budget):
            if self._reserve.best_gain >= self._entry_bar:
                self._swap_in_best_held()
            elif not self._disturbed:
                break
            elif not self._polish_from_reserve():
                self._disturbed = False
                return effect | QUIET
            effect = CHANGED
        return effect

    def _polish(self, id: str, features: Features, position: int) -> bool:
        """Swaps only if no held element passes the paper's test, before or after."""
        if self._reserve.best_gain >= self._entry_bar:
            return False
        members, selection, reserve = self._swapped(id, features, position)
        if reserve.best_gain >= bar(PHI / self._rules.k, selection.value):
            return False
        self._become(members, selection, reserve)
        return True

    def _polish_from_reserve(self) -> bool:
        """Once the summary has been disturbed, held elements get another turn as arrivals."""
        if not self._reserve.held:
            return False
        id, (_, improvement, position) = self._reserve.best(IMPROVEMENT)
        return improvement >= self._polish_bar and self._polish(id, self._reserve.held[id], position)

    def _hold(self, id: str, features: Features, appraisal: Appraisal) -> Effect:
        if self._rules.reserve == UNBOUNDED_RESERVE:
            if self._empty.gain(features) < self._entry_bar:
                return NOTHING  # it can never pass, as insertions only raise the bar
            if self._reserve.full:
                self._rules.note_overflow()
        return QUIET if self._reserve.offer(id, features, appraisal) else NOTHING

    def skim(self, ids: Sequence[str], arrivals: Sequence[Features]) -> Iterator[tuple[int, bool]]:
        if self._rules.reserve != UNBOUNDED_RESERVE and self._all_strangers(ids):
            return self._skim(ids, arrivals)
        return super().skim(ids, arrivals)

    def _skim(self, ids: Sequence[str], arrivals: Sequence[Features]) -> Iterator[tuple[int, bool]]:
        """At rest, `insert` does no more with an arrival below both bars than offer it to the reserve."""
        start = 0
        while start < len(ids):
            end = min(start + _LONGEST_SKIM, len(ids))
            if self._at_rest():
                ahead = arrivals[start:end]
                appraisals = self.selection.appraise_all(ahead)
                offered, last_held = self._reserve.offer_below(
                    self._entry_bar, self._polish_bar, ids[start:end], ahead, appraisals
                )
                if last_held >= 0:
                    yield start + last_held, True
                start += offered
            if start < end:
                yield start, False
                start += 1

    def _all_strangers(self, ids: Sequence[str]) -> bool:
        distinct = set(ids)
        held = self._reserve.held.keys()
        return len(distinct) == len(ids) and self.members.keys().isdisjoint(distinct) and held.isdisjoint(distinct)

    def _at_rest(self) -> bool:
        return len(self.members) == self._rules.k and not self._disturbed and self._reserve.best_gain < self._entry_bar

    def get(self, id: str) -> Features | None:
        return self.members[id] if id in self.members else self._reserve.held.get(id)

    def update(self, id: str, features: Features) -> None:
        if id in self.members:
            self.load([self.members | {id: features}, self._reserve.held, True], self._empty)
            self._chase(self._rules.max_changes)
        else:
            self.remove(id)
            self.insert(id, features)

    def remove(self, id: str) -> None:
        held = self._reserve.held
        if id in held:
            del held[id]
            self._become(self.members, self.selection, self._appraised(held, self.selection))
            return
        selection = self.selection.without(list(self.members).index(id))
        del self.members[id]
        self._become(self.members, selection, self._appraised(held, selection))
        self._disturbed = True
        if self._reserve.best_gain >= min(self._entry_bar, self._polish_bar):
            self._swap_in_best_held()
            self._chase(self._rules.max_changes - 1)

    def revalue(self, empty: Selection) -> None:
        self.load([self.members, self._reserve.held, True], empty)

    def adapt(self) -> None:
        self._chase(self._rules.max_changes)

    def dump(self) -> Any:
        return [self.members, self._reserve.held, self._disturbed]

    def load(self, state: Any, empty: Selection) -> None:
        members, held, self._disturbed = state
        self._empty = empty
        selection = empty.extended(members.values())
        self._become(members, selection, self._appraised(held, selection))

    def _swap_in_best_held(self) -> None:
        id, (_, _, position) = self._reserve.best(GAIN)
        self._swap(id, self._reserve.held[id], position)

    def _swap(self, id: str, features: Features, position: int) -> None:
        self._become(*self._swapped(id, features, position))

    def _swapped(self, id: str, features: Features, position: int) -> tuple[Held, Selection, Reserve]:
        """The paper's Min-Swap, on a copy. The member that leaves is held."""
        members, selection, held = dict(self.members), self.selection, dict(self._reserve.held)
        held.pop(id, None)
        if len(members) == self._rules.k:
            leaving = nth(members, position)
            held[leaving] = members.pop(leaving)
            selection = selection.without(position)
        members[id] = features
        selection = selection.extended([features])
        return members, selection, self._appraised(held, selection)

    def _appraised(self, held: Held, selection: Selection) -> Reserve:
        return Reserve(held, selection, self._rules.reserve, self._rules.k)

    def _become(self, members: Held, selection: Selection, reserve: Reserve) -> None:
        self.members, self.selection, self._reserve = members, selection, reserve
        rules = self._rules
        filling = rules.fill and len(members) < rules.k
        self._entry_bar = _ANY_GAIN if filling else bar(PHI / rules.k, selection.value)
        self._polish_bar = math.inf
        if rules.min_gain is not None:
            self._polish_bar = bar(max(rules.min_gain / rules.k, _ROUNDING), selection.value)
