"""Takes many arrivals at once."""

from collections.abc import Iterator, Sequence

from steadyset.objectives.protocol import Features
from steadyset.solvers.protocol import Solver


def skim(solver: Solver, ids: Sequence[str], arrivals: Sequence[Features]) -> Iterator[tuple[int, bool]]:
    return solver.skim(ids, arrivals)
