"""Takes in bulk those arrivals that leave the members alone, to the same bits as one at a time."""

from collections.abc import Iterator, Sequence
from itertools import repeat

from steadyset.objectives.protocol import Features
from steadyset.solvers.protocol import Solver
from steadyset.solvers.steady import UNBOUNDED_RESERVE, Steady

_LONGEST_STRETCH = 64


def skim(solver: Solver, ids: Sequence[str], arrivals: Sequence[Features]) -> Iterator[tuple[int, bool]]:
    """Yields (place, False) for each arrival that the caller must apply before it asks for more.

    Yields (place, True) for the last of a stretch that was taken here and had a QUIET effect.
    """
    # Not for a subclass, whose rule may have to see every arrival.
    if type(solver) is Steady and solver.rules.reserve != UNBOUNDED_RESERVE and _all_new(solver, ids):
        return _skim(solver, ids, arrivals)
    return zip(range(len(ids)), repeat(False))


def _skim(solver: Steady, ids: Sequence[str], arrivals: Sequence[Features]) -> Iterator[tuple[int, bool]]:
    start = 0
    while start < len(ids):
        end = min(start + _LONGEST_STRETCH, len(ids))
        if _at_rest(solver):
            ahead = arrivals[start:end]
            offered, last_held = solver.reserve.offer_below(
                solver.threshold, solver.improvement_bar, ids[start:end], ahead, solver.selection.appraise_all(ahead)
            )
            if last_held >= 0:
                yield start + last_held, True
            start += offered
        if start < end:
            yield start, False
            start += 1


def _all_new(solver: Steady, ids: Sequence[str]) -> bool:
    distinct = set(ids)
    return (
        len(distinct) == len(ids) and distinct.isdisjoint(solver.members) and distinct.isdisjoint(solver.reserve.held)
    )


def _at_rest(solver: Steady) -> bool:
    """If so, `insert` does no more with an arrival below both bars than offer it to the reserve."""
    return len(solver.members) == solver.k and not solver.disturbed and solver.reserve.best_gain < solver.threshold
