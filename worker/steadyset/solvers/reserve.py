"""The non-members that Chasing-Local-Opt holds, each appraised against the current members.

When it is full it keeps the best stand-in for each member, and otherwise the largest gains. A stand-in gains
little while its member is there, so gains alone would drop just the elements that a removal calls for.
With `max-age`, the ranking gives younger elements a bonus, as they can stay longer.
"""

import math
from collections.abc import Collection, Sequence
from operator import itemgetter

import numpy as np

from steadyset.objectives.compiled import Floats, Indices, Table, helper, interpreted, kernel, unsigned
from steadyset.objectives.dated import DATE, LEAD
from steadyset.objectives.protocol import Appraisal, Features, Selection
from steadyset.solvers.protocol import Held, nth

GAIN, IMPROVEMENT, POSITION, BONUS = range(4)
"""The columns of a table of appraisals. The last is there only with `max-age`."""

_YOUTH = 0.15
"""What being one `max-age` younger is worth, as a share of an average member's value."""
_AFTER_A_SILENCE = 16
"""In windows. An element far ahead of the clock may be the first after a silence, and soon all that is left."""

_date, _lead = itemgetter(DATE), itemgetter(LEAD)
_NO_ROWS = np.empty((0, 3))

_Marks = tuple[float, float, float]
"""The gain that an outsider must pass, the largest gain, and the largest improvement."""


class Reserve:
    __slots__ = (
        "_appraisals",
        "_capacity",
        "_gain_bar",
        "_max_age",
        "_stand_in_bars",
        "_youth",
        "best_gain",
        "best_improvement",
        "held",
    )
    best_gain: float
    best_improvement: float
    _gain_bar: float

    def __init__(self, held: Held, selection: Selection, capacity: int, k: int, max_age: int = 0) -> None:
        self.held = held
        self._capacity = capacity
        self._max_age, self._youth = max_age, max_age and _YOUTH * selection.value / k / max_age
        self._stand_in_bars = np.zeros(k)
        if held or not capacity:
            self._appraisals = (
                self._with_bonus(selection.appraise_all(held.values()), held.values()) if held else _NO_ROWS
            )
            self._rank()
        else:
            self._appraisals = _NO_ROWS
            self._gain_bar = self.best_gain = self.best_improvement = -math.inf

    def renewed(self, held: Held, selection: Selection) -> "Reserve":
        if not held and self._appraisals is _NO_ROWS and not self._max_age:  # as while a summary fills
            return self
        return Reserve(held, selection, self._capacity, len(self._stand_in_bars), self._max_age)

    @property
    def full(self) -> bool:
        return len(self.held) >= self._capacity

    def offer(self, id: str, features: Features, appraisal: Appraisal) -> bool:
        """Returns whether the element is now held."""
        gain, improvement, position = appraisal
        bonus = self._max_age and self._bonus(features)
        if not _admits_one(gain + bonus, improvement + bonus, self._gain_bar, self._stand_in_bars.item(position)):
            return False
        count = len(self.held)
        if count == len(self._appraisals):
            self._grow(2 * count + 8)
        self._appraisals[count] = (*appraisal, bonus) if self._max_age else appraisal
        self.held[id] = features
        if count < self._capacity:
            self.best_gain = max(self.best_gain, gain)
            self.best_improvement = max(self.best_improvement, improvement)
            return True
        self._rank()
        return id in self.held

    def offer_below(
        self, gain: float, improvement: float, ids: Sequence[str], arrivals: Sequence[Features], appraisals: Table
    ) -> tuple[int, int, int]:
        """`offer` on each, until one reaches that gain or that improvement.

        Returns how many were offered, the place of the last that was held for a while or else -1, and how many stay.
        """
        self._grow(len(self.held) + len(ids))
        appraisals = self._with_bonus(appraisals, arrivals)
        offered, last_held, gone, come, (self._gain_bar, self.best_gain, self.best_improvement) = _offer_below(
            gain, improvement, appraisals, self._appraisals, len(self.held), self._capacity, self._stand_in_bars
        )
        if last_held >= 0:
            held, names = self.held, list(self.held)
            for row in gone.tolist():
                del held[names[row]]
            for place in come.tolist():
                held[ids[place]] = arrivals[place]
        return offered, last_held, len(come)

    def compact(self) -> None:
        """With the holes that dropped elements leave, the dict takes twice the memory."""
        self.held = dict(self.held)

    def best(self, by: int, *, young: bool = False) -> tuple[str, Appraisal]:
        """The element with the largest GAIN or IMPROVEMENT; the one held longest, among equals."""
        table = self._appraisals[: len(self.held)]
        ranks = table[:, by]
        if young and self._max_age:  # by date alone, as a time far ahead may be wild
            ranks = ranks + self._by_date(self.held.values())
        row = int(ranks.argmax())
        gain, improvement, position, *_ = table[row].tolist()
        return nth(self.held, row), (gain, improvement, int(position))

    def _bonus(self, features: Features) -> float:
        lead = features[LEAD] if 2 * features[LEAD] < self._max_age else _AFTER_A_SILENCE * self._max_age
        return float(self._youth * (features[DATE] + lead))

    def _by_date(self, elements: Collection[Features]) -> Floats:
        return np.fromiter(map(_date, elements), np.float64, len(elements)) * self._youth

    def _with_bonus(self, appraisals: Table, elements: Collection[Features]) -> Table:
        if not self._max_age:
            return appraisals
        table = np.empty((len(appraisals), 4))
        table[:, :BONUS] = appraisals
        leading = any(map(_lead, elements))
        table[:, BONUS] = list(map(self._bonus, elements)) if leading else self._by_date(elements)
        return table

    def _grow(self, rows: int) -> None:
        old, rows = self._appraisals, min(rows, self._capacity + 1)
        if rows > len(old):
            self._appraisals = np.empty((rows, 4 if self._max_age else 3))
            if len(old):
                self._appraisals[: len(old)] = old

    def _rank(self) -> None:
        """Drops the weakest element if there is one too many, and sets the bars."""
        dropped, (self._gain_bar, self.best_gain, self.best_improvement) = _trim(
            self._appraisals, len(self.held), self._capacity, self._stand_in_bars
        )
        if dropped >= 0:
            del self.held[nth(self.held, dropped)]


@helper
def _admits(gain: float, improvement: float, gain_bar: float, stand_in_bar: float) -> bool:
    """An outsider that passes neither bar would be dropped at once, so it need not be ranked."""
    return gain > gain_bar or improvement > stand_in_bar


_admits_one = interpreted(_admits)


@helper
def _ranked(table: Table, row: int, column: int) -> float:
    return float(table[row, column] + table[row, BONUS] if table.shape[1] > BONUS else table[row, column])


@helper
def _weakest(table: Table, count: int, stand_ins: Floats, rows: Indices) -> tuple[int, bool]:
    """The row to drop first, and whether it is a stand-in.

    Leaves each member's best improvement in `stand_ins`, and the row that has it in `rows`.
    """
    for position in range(len(stand_ins)):
        stand_ins[position], rows[position] = -math.inf, -1
    for row in range(count):
        member, improvement = unsigned(table[row, POSITION]), _ranked(table, row, IMPROVEMENT)
        better = improvement > stand_ins[member]
        stand_ins[member], rows[member] = improvement if better else stand_ins[member], row if better else rows[member]
    for spared in (True, False):  # the stand-ins
        weakest, least = -1, math.inf
        for row in range(count):
            gain = _ranked(table, row, GAIN)
            weaker = (gain <= least) & (not (spared & (rows[unsigned(table[row, POSITION])] == row)))
            weakest, least = row if weaker else weakest, gain if weaker else least
        if weakest >= 0:
            return weakest, not spared
    return -1, True


@helper
def _trimmed(table: Table, count: int, capacity: int, stand_ins: Floats, rows: Indices) -> tuple[int, float]:
    """Returns the row that was dropped, or -1, and the gain that an outsider must now pass."""
    dropped = -1
    if count > capacity:
        dropped, _ = _weakest(table, count, stand_ins, rows)
        count -= 1
        cells, width = table.ravel(), table.shape[1]
        for cell in range(unsigned(dropped * width), unsigned(count * width)):
            cells[cell] = cells[cell + unsigned(width)]
    if count < capacity:
        return dropped, -math.inf
    weakest, only_stand_ins = _weakest(table, count, stand_ins, rows)
    return dropped, math.inf if only_stand_ins else _ranked(table, weakest, GAIN)


@helper
def _marks(table: Table, count: int, gain_bar: float) -> _Marks:
    best_gain = best_improvement = -math.inf
    for row in range(count):
        best_gain = max(best_gain, table[row, GAIN])
        best_improvement = max(best_improvement, table[row, IMPROVEMENT])
    return gain_bar, best_gain, best_improvement


@kernel
def _trim(table: Table, count: int, capacity: int, stand_ins: Floats) -> tuple[int, _Marks]:
    dropped, gain_bar = _trimmed(table, count, capacity, stand_ins, np.empty(len(stand_ins), np.int64))
    return dropped, _marks(table, count - (dropped >= 0), gain_bar)


@kernel
def _offer_below(
    most_gain: float,
    most_improvement: float,
    offers: Table,
    table: Table,
    count: int,
    capacity: int,
    stand_ins: Floats,
) -> tuple[int, int, Indices, Indices, _Marks]:
    """Also returns the old rows that have gone, and the places of the offers that have stayed."""
    # Where each row came from: its place among the offers, or among the old rows from their end.
    places, gone, offered, last_held = np.arange(-count, len(table) - count), np.ones(count, np.bool_), 0, -1
    rows = np.empty(len(stand_ins), np.int64)
    _, gain_bar = _trimmed(table, count, capacity, stand_ins, rows)
    while offered < len(offers):
        if offers[offered, GAIN] >= most_gain or offers[offered, IMPROVEMENT] >= most_improvement:
            break
        gain, improvement = _ranked(offers, offered, GAIN), _ranked(offers, offered, IMPROVEMENT)
        if _admits(gain, improvement, gain_bar, stand_ins[int(offers[offered, POSITION])]):
            for column in range(table.shape[1]):
                table[count, column] = offers[offered, column]
            places[count] = offered
            dropped, gain_bar = _trimmed(table, count + 1, capacity, stand_ins, rows)
            last_held = last_held if dropped == count else offered
            if dropped < 0:
                count += 1
            else:
                for row in range(dropped, count):
                    places[row] = places[row + 1]
        offered += 1
    old = 0
    while old < count and places[old] < 0:
        gone[places[old]] = False
        old += 1
    return offered, last_held, np.flatnonzero(gone), places[old:count], _marks(table, count, gain_bar)
