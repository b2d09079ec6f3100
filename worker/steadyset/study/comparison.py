"""Every algorithm, and a sweep of min-gain, on the same streams."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, get_args

import numpy as np

from steadyset.errors import SettingsError
from steadyset.settings.summary import Algorithm, SummarySettings
from steadyset.solvers.catalogue import STEADY_MIN_GAIN
from steadyset.study.replay import Tick, Trace, replay
from steadyset.study.stream import Stream
from steadyset.study.yardstick import greedy_along, share_of_greedy

GREEDY = "greedy"
SWEEP = (0.05, 0.1, 0.25, 0.5, 1.0)

Stage = Callable[[str, int], Tick]
"""Begins a stage of the work, given its name and its number of events."""


@dataclass(frozen=True)
class Result:
    """Summed over the streams."""

    label: str
    trace: Trace
    """Its members are those of the first stream."""
    share: float
    """Of greedy; the mean over the streams."""
    size: int


@dataclass
class Comparison:
    events: int
    results: list[Result] = field(default_factory=list)
    sweep: dict[float, Result] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _TooSlowError(Exception):
    pass


def contenders(settings: SummarySettings) -> dict[str, dict[str, Any]]:
    """By label, the settings to change. A user's min-gain, reserve and max-changes go to one algorithm only."""
    plain = {"min_gain": None, "reserve": None, "max_changes": None}
    tuned = "chasing-local-opt" if settings.algorithm == "chasing-local-opt" else "steady"
    polished = {"algorithm": "chasing-local-opt", "min_gain": STEADY_MIN_GAIN}
    each = {name: ({} if name == tuned else plain) | {"algorithm": name} for name in get_args(Algorithm)}
    return {"steady": each["steady"], f"chasing-local-opt --min-gain {STEADY_MIN_GAIN}": plain | polished} | each


def compare(streams: Sequence[Stream], stage: Stage, seconds: float = math.inf) -> Comparison:
    """An algorithm that needs more than `seconds` is left out, with a note."""
    comparison = Comparison(sum(len(stream.events) for stream in streams))

    def traces(label: str, run: Callable[..., Trace], changed: dict[str, Any]) -> list[Trace]:
        tick = _until(time.monotonic() + seconds, stage(label, comparison.events))
        try:
            return [run(stream, tick, **changed) for stream in streams]
        except _TooSlowError:
            comparison.notes.append(f"{label} is left out, as it ran past --time-limit {seconds:g}.")
            return []

    yardsticks = traces(GREEDY, greedy_along, {})
    if not yardsticks:
        raise SettingsError(f"greedy needs more than {seconds:g} s; give fewer --rows or a higher --time-limit")
    entries = contenders(streams[0].settings)
    for label, changed in entries.items():
        if found := traces(label, replay, changed):
            comparison.results.append(_summed(label, found, yardsticks))
            if refused := comparison.results[-1].trace.refused:
                comparison.notes.append(f"With {label}, the objective failed on {refused:,} of the events.")
    comparison.results.append(_summed(GREEDY, yardsticks, yardsticks))
    for min_gain in SWEEP:
        label = f"steady --min-gain {min_gain:g}"
        if found := traces(label, replay, entries["steady"] | {"min_gain": min_gain}):
            comparison.sweep[min_gain] = _summed(label, found, yardsticks)
    return comparison


def _until(deadline: float, tick: Tick) -> Tick:
    def checked(events: int) -> None:
        tick(events)
        if time.monotonic() > deadline:
            raise _TooSlowError

    return checked


def _summed(label: str, traces: list[Trace], yardsticks: list[Trace]) -> Result:
    total = Trace(
        np.sum([trace.values for trace in traces], axis=0),
        np.sum([trace.additions for trace in traces], axis=0),
        max((trace.most for trace in traces if trace.most is not None), default=None),
        traces[0].members,
        sum(trace.refused for trace in traces),
    )
    share = fmean(map(share_of_greedy, traces, yardsticks))
    return Result(label, total, share, sum(len(trace.members) for trace in traces))
