"""Offline greedy along a stream: on the elements that are live after each prefix, under the objective of that time."""

import numpy as np

from steadyset.errors import InvalidEventError, SettingsError
from steadyset.solvers.greedy import greedy
from steadyset.study.live import Live, live_along
from steadyset.study.replay import PREFIXES, Tick, Trace
from steadyset.study.stream import Stream


def greedy_along(stream: Stream, tick: Tick = int, prefixes: int = PREFIXES) -> Trace:
    """Its additions are counted from prefix to prefix; run after every event, it would make at least as many."""
    members: list[str] = []
    values, additions = [], []
    for live in live_along(stream, tick, prefixes):
        chosen, value = _choose(live)
        values.append(value)
        additions.append(len(set(chosen).difference(members)))
        members = chosen
    return Trace(np.array(values), np.cumsum(additions, dtype=np.float64), None, members)


def _choose(live: Live) -> tuple[list[str], float]:
    try:
        indices, value = greedy(live.pinned(), list(live.others.values()), live.places)
    except InvalidEventError as error:
        raise SettingsError(f"greedy cannot run, as {error.detail}; mend the objective") from None
    ids = list(live.others)
    return [*live.pins, *(ids[index] for index in indices)], value


def share_of_greedy(trace: Trace, yardstick: Trace) -> float:
    """The mean of value / greedy over the prefixes, but for those on which nothing has any worth."""
    values, worth = trace.values_beside(yardstick), yardstick.values > 0
    return float(np.mean(values[worth] / yardstick.values[worth])) if worth.any() else 1.0
