"""How a summary scores against the baselines. Each sequence here has one trace for each key."""

from collections.abc import Sequence

import numpy as np

from steadyset.settings.summary import SummarySettings
from steadyset.study.baselines import RandomTrace
from steadyset.study.replay import Trace

# Greedy should beat a random pick by this share. K-medoid on the Uber pickups has 0.016, and the choice still matters.
_LEAST_LEAD = 0.01
_ROUNDING = 1e-9  # the same elements in another order may differ by this share of their value


def share_of_greedy(trace: Trace, greedy: Trace) -> float:
    """The mean of value / greedy over the prefixes, leaving out those on which greedy's value is 0."""
    values, counted = trace.values_beside(greedy), greedy.values > 0
    return float(np.mean(values[counted] / greedy.values[counted])) if counted.any() else 1.0


def lift_of(traces: Sequence[Trace], greedy: Sequence[Trace], random: Sequence[Trace]) -> float | None:
    """How far a summary gets from a random pick, at 0, to greedy, at 1. None where greedy is not above random."""
    lead = _lead(greedy, random)
    return _lead(traces, random) / lead if lead > _ROUNDING * _total(greedy) else None


def doubt_about(settings: SummarySettings, greedy: Sequence[Trace], random: Sequence[RandomTrace]) -> str | None:
    """Why the lifts mean little or are missing, if so."""
    if _total(greedy) and all(np.allclose(trace.fixed, trace.values, rtol=_ROUNDING, atol=0) for trace in random):
        return (
            f"There is no lift, as there is nothing to choose: no key has more than k = {settings.k} elements, "
            "or pins take all its places."
        )
    # Pins and small keys add the same to both, which says nothing about the objective.
    at_stake = _total(greedy) - sum(float(trace.fixed.sum()) for trace in random)
    if lift_of(greedy, greedy, random) is None:
        finding = "There is no lift, as greedy is no better than a random pick"
    elif _lead(greedy, random) < _LEAST_LEAD * at_stake:
        finding = f"Greedy is less than {_LEAST_LEAD:.0%} above a random pick"
    else:
        return None
    cause, remedy = _advice(settings)
    if settings.score_weight:
        remedy += " If the scores are much alike, lower --score-weight."
    return f"{finding}: {cause} tells the elements apart too little. {remedy}"


def _advice(settings: SummarySettings) -> tuple[str, str]:
    match settings.objective, settings.metric:
        case "facility-location", "cosine" | "dot":
            return "the objective", "Try subtracting the mean from the vectors, or log-det with --bandwidth auto."
        case "log-det" | "facility-location", _:
            return "the bandwidth", (
                "Too wide a one makes all look alike, and too narrow a one all unlike. "
                "Try --bandwidth auto, and half and twice what it gives."
            )
        case "k-medoid", _:
            first = " a central point first in the reference," if settings.anchor == "first" else ""
            return "the objective", f"Try a smaller --k,{first} or facility-location with --bandwidth auto."
        case "coverage", _:
            return "the objective", "Try a smaller --k, finer items, or weights that favour the items that matter."
    return "the objective", "Try a smaller --k, and check that its value depends on which elements it is given."


def _total(traces: Sequence[Trace]) -> float:
    return sum(float(trace.values.sum()) for trace in traces)


def _lead(traces: Sequence[Trace], random: Sequence[Trace]) -> float:
    """How much the traces are above the random picks, summed over the prefixes and keys."""
    pairs = zip(traces, random, strict=True)
    return sum(float((trace.values_beside(picks) - picks.values).sum()) for trace, picks in pairs)
