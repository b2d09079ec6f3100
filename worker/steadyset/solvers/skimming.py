"""Takes many arrivals at once, to the same bits as one at a time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat

from steadyset.objectives.protocol import STRETCH, Features
from steadyset.solvers.protocol import CHANGED, NOTHING, QUIET, Effect, Solver
from steadyset.solvers.steady import UNBOUNDED_RESERVE, Steady

Stretch = tuple[int, Effect, int]
"""The place of its last arrival that had an effect, that effect, and at most how many arrivals it has left held."""


def skim(solver: Solver, ids: Sequence[str], arrivals: Sequence[Features]) -> Iterator[Stretch]:
    """Yields a place with NOTHING for each arrival that the caller must apply before it asks for more.

    Yields a place with an effect for the last of a stretch that was taken here. Only that one can have changed members.
    """
    if isinstance(solver, Steady) and solver.rules.reserve != UNBOUNDED_RESERVE and _all_new(solver, ids):
        return (_skim if type(solver) is Steady else _appraise_ahead)(solver, ids, arrivals)
    return one_by_one(range(len(ids)))


def one_by_one(places: Iterable[int]) -> Iterator[Stretch]:
    return zip(places, repeat(NOTHING), repeat(0))


def _appraise_ahead(solver: Steady, ids: Sequence[str], arrivals: Sequence[Features]) -> Iterator[Stretch]:
    """For a rule that must see every arrival. The appraisals hold until the members change."""
    start = 0
    while start < len(ids):
        if len(solver.members) < solver.k:
            yield start, NOTHING, 0
            start += 1
            continue
        first, end, last, its_effect = start, start + STRETCH, -1, NOTHING
        gains, improvements, positions = solver.selection.appraise_all(ahead := arrivals[start:end]).T.tolist()
        appraisals = zip(gains, improvements, map(int, positions), strict=True)
        for effect in map(solver.insert, ids[start:end], ahead, appraisals):
            if effect:
                last, its_effect = start, effect
            start += 1
            if effect == CHANGED:
                break
        if its_effect:
            yield last, its_effect, start - first


def _skim(solver: Steady, ids: Sequence[str], arrivals: Sequence[Features]) -> Iterator[Stretch]:
    start = 0
    while start < len(ids):
        last, kept = -1, 0
        while start < len(ids) and _at_rest(solver):
            bars = solver.threshold, solver.improvement_bar
            appraisals = solver.selection.appraise_until(arrivals[start:], *bars)
            end = start + len(appraisals)
            offered, held, count = solver.reserve.offer_below(*bars, ids[start:end], arrivals[start:end], appraisals)
            last, kept, start = start + held if held >= 0 else last, kept + count, start + offered
            if start < end:
                break
        if last >= 0:
            yield last, QUIET, kept
        if start < len(ids):
            yield start, NOTHING, 0
            start += 1


def _all_new(solver: Steady, ids: Sequence[str]) -> bool:
    distinct = set(ids)
    return (
        len(distinct) == len(ids) and distinct.isdisjoint(solver.members) and distinct.isdisjoint(solver.reserve.held)
    )


def _at_rest(solver: Steady) -> bool:
    """If so, `insert` does no more with an arrival below both bars than offer it to the reserve."""
    return len(solver.members) == solver.k and not solver.disturbed and solver.reserve.best_gain < solver.threshold
