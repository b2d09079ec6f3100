"""Builds the solver that the settings name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from steadyset.objectives.protocol import Selection
from steadyset.settings.summary import SummarySettings
from steadyset.solvers.chasing_local_opt import extra_swaps
from steadyset.solvers.encompassing_set import EncompassingSet
from steadyset.solvers.protocol import Solver
from steadyset.solvers.sieve_streaming import SieveStreaming, SieveStreamingPlusPlus
from steadyset.solvers.steady import UNBOUNDED_RESERVE, Rules, Steady
from steadyset.solvers.swapping import Swapping

STEADY_MIN_GAIN = 0.25


@dataclass(frozen=True)
class ChosenSolver:
    make: Callable[[Selection], Solver]
    max_additions: int
    """Per event."""
    parameters: dict[str, Any]
    """The settings that it depends on, by their names. The rest may change without harm to its state."""
    bound_weakened: Callable[[], bool] = bool


def choose_solver(settings: SummarySettings) -> ChosenSolver:
    k = settings.k
    parameters: dict[str, Any] = {"algorithm": settings.algorithm, "k": k}
    match settings.algorithm:
        case "encompassing-set":
            return ChosenSolver(partial(EncompassingSet, k), 1, parameters)
        case "swapping":
            return ChosenSolver(partial(Swapping, k), 1, parameters)
        case "sieve-streaming" | "sieve-streaming++":
            sieve = SieveStreaming if settings.algorithm == "sieve-streaming" else SieveStreamingPlusPlus
            return ChosenSolver(partial(sieve, k, settings.epsilon), k, parameters | {"epsilon": settings.epsilon})
        case "steady":
            rules = Rules(k, settings.fill, STEADY_MIN_GAIN, reserve=2 * k, max_changes=1)
        case "chasing-local-opt":
            rules = Rules(k, settings.fill, None, UNBOUNDED_RESERVE, extra_swaps(settings.epsilon) + 1)
    for option in ("min_gain", "reserve", "max_changes"):
        if getattr(settings, option) is not None:
            setattr(rules, option, getattr(settings, option))
    parameters |= {
        "fill": rules.fill,
        "min-gain": rules.min_gain,
        "reserve": rules.reserve,
        "max-changes": rules.max_changes,
    }
    return ChosenSolver(partial(Steady, rules), rules.max_changes, parameters, lambda: rules.overflowed)
