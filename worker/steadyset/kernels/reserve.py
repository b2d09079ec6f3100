"""Ranks the reserve's table, which has a row for each element's appraisal."""

import math

import numpy as np

from steadyset.kernels.jit import Doubles, Indices, Table, helper, interpreted, kernel, unsigned

GAIN, IMPROVEMENT, POSITION, DATE_BONUS, BONUS = range(5)
"""The columns. The last two are there only with `max-age`: what youth is worth by the date, and by the own time."""

Marks = tuple[int, float, float, float]
"""The row that was dropped or -1, the gain that an outsider must pass, the largest gain and the largest improvement."""

_AFTER_A_SILENCE = 16
"""In windows. An element far ahead of the clock may be the first after a silence, and soon all that is left."""


@helper
def _bonus(date: float, lead: float, max_age: float, youth: float) -> float:
    return youth * (date + (lead if 2 * lead < max_age else _AFTER_A_SILENCE * max_age))


bonus = interpreted(_bonus)


@kernel
def with_bonuses(appraisals: Table, dates_and_leads: bytes, max_age: float, youth: float) -> Table:
    times, count = np.frombuffer(dates_and_leads, np.int64).astype(np.float64), len(appraisals)
    table = np.empty((count, BONUS + 1))
    for row in range(count):
        for column in range(DATE_BONUS):
            table[row, column] = appraisals[row, column]
        table[row, DATE_BONUS] = youth * times[row]
        table[row, BONUS] = _bonus(times[row], times[count + row], max_age, youth)
    return table


@helper
def _ranked(table: Table, row: int, column: int) -> float:
    return float(table[row, column] + table[row, BONUS] if table.shape[1] > BONUS else table[row, column])


@helper
def _weakest(table: Table, count: int, stand_ins: Doubles, rows: Indices) -> tuple[int, bool]:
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
def _delete(table: Table, count: int, row: int) -> None:
    cells, width = table.ravel(), table.shape[1]
    for cell in range(unsigned(row * width), unsigned((count - 1) * width)):
        cells[cell] = cells[cell + unsigned(width)]


@helper
def _trim(table: Table, count: int, capacity: int, stand_ins: Doubles, leaving: int) -> Marks:
    rows, gain_bar, best_gain, best_improvement = np.empty(len(stand_ins), np.int64), -math.inf, -math.inf, -math.inf
    if leaving < 0 and count > capacity:
        leaving, _ = _weakest(table, count, stand_ins, rows)
    if leaving >= 0:
        _delete(table, count, leaving)
        count -= 1
    if count >= capacity:
        weakest, only_stand_ins = _weakest(table, count, stand_ins, rows)
        gain_bar = math.inf if only_stand_ins else _ranked(table, weakest, GAIN)
    for row in range(count):
        best_gain = max(best_gain, table[row, GAIN])
        best_improvement = max(best_improvement, table[row, IMPROVEMENT])
    return leaving, gain_bar, best_gain, best_improvement


@kernel
def trim(table: Table, count: int, capacity: int, stand_ins: Doubles, leaving: int) -> Marks:
    """Drops the row `leaving` or, if that is negative, the weakest if there is one too many."""
    return _trim(table, count, capacity, stand_ins, leaving)


@kernel
def append(
    table: Table, count: int, capacity: int, stand_ins: Doubles, gain: float, improvement: float, position: int
) -> Marks:
    """`trim` with one more row, whose bonuses are in place already."""
    table[count, GAIN], table[count, IMPROVEMENT], table[count, POSITION] = gain, improvement, position
    return _trim(table, count + 1, capacity, stand_ins, -1)


@kernel
def best(table: Table, count: int, column: int, by_date: int) -> tuple[int, float, int]:
    """The first row with the most in that column, with its improvement and its position."""
    found, most = 0, -math.inf
    for row in range(count):
        rank = table[row, column] + table[row, DATE_BONUS] if by_date else table[row, column]
        if rank > most:
            found, most = row, rank
    return found, table[found, IMPROVEMENT], int(table[found, POSITION])
