"""Every algorithm, and a sweep of min-gain, on the same streams."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, TypeVar

import numpy as np

from steadyset.errors import InvalidEventError, SettingsError
from steadyset.study.contenders import contenders, rules_in
from steadyset.study.lift import doubt_about, lift_of
from steadyset.study.random_pick import random_along
from steadyset.study.replay import Tick, Trace, replay
from steadyset.study.stream import Stream
from steadyset.study.yardstick import greedy_along, share_of_greedy

GREEDY = "greedy"
RANDOM = "random"
SWEEP = (0.05, 0.1, 0.25, 0.5, 1.0)

Stage = Callable[[str, int], Tick]
"""Begins a stage of the work, given its name and its number of events."""
_Trace = TypeVar("_Trace", bound=Trace)


@dataclass(frozen=True)
class Result:
    """Summed over the streams."""

    label: str
    trace: Trace
    """Its members are those of the first stream."""
    share: float
    """Of greedy; the mean over the streams."""
    size: int
    lift: float | None


@dataclass
class Comparison:
    events: int
    results: list[Result] = field(default_factory=list)
    sweep: dict[float, Result] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _TooSlowError(Exception):
    pass


def compare(streams: Sequence[Stream], stage: Stage, seconds: float = math.inf) -> Comparison:
    """An algorithm that needs more than `seconds` is left out, with a note."""
    comparison = Comparison(sum(len(stream.events) for stream in streams))

    def traces(label: str, run: Callable[..., _Trace], changed: dict[str, Any]) -> list[_Trace]:
        tick = _until(time.monotonic() + seconds, stage(label, comparison.events))
        try:
            return [run(stream, tick, **changed) for stream in streams]
        except _TooSlowError:
            comparison.notes.append(f"{label} is left out, as it ran past --time-limit {seconds:g}.")
        except InvalidEventError as error:
            comparison.notes.append(f"{label} is left out, as {error.detail}.")
        return []

    yardsticks = traces(GREEDY, greedy_along, {})
    if not yardsticks:
        raise SettingsError(f"greedy needs more than {seconds:g} s; give fewer --rows or a higher --time-limit")
    picks, settings = traces(RANDOM, random_along, {}), streams[0].settings
    if picks and (doubt := doubt_about(settings, yardsticks, picks)):
        comparison.notes.append(doubt)
    if rules := rules_in(streams):
        comparison.notes.append(
            f"Only steady and patient are run, as no other algorithm supports {' or '.join(rules)}. "
            "Greedy and the random pick keep the same rules."
        )
    entries = contenders(settings, with_rules=bool(rules))
    for label, changed in entries.items():
        if found := traces(label, replay, changed):
            comparison.results.append(_summed(label, found, yardsticks, picks))
            if refused := comparison.results[-1].trace.refused:
                comparison.notes.append(f"With {label}, the objective failed on {refused:,} of the events.")
    if bad_pins := max((result.trace.bad_pins for result in comparison.results), default=0):
        comparison.notes.append(f"Pins left out, as they exceed --k or --max-per-group: {bad_pins:,}.")
    comparison.results.append(_summed(GREEDY, yardsticks, yardsticks, picks))
    if picks:
        comparison.results.append(_summed(RANDOM, picks, yardsticks, picks))
    for min_gain in SWEEP:
        label = f"steady --min-gain {min_gain:g}"
        if found := traces(label, replay, entries["steady"] | {"min_gain": min_gain}):
            comparison.sweep[min_gain] = _summed(label, found, yardsticks, picks)
    return comparison


def _until(deadline: float, tick: Tick) -> Tick:
    def checked(events: int) -> None:
        tick(events)
        if time.monotonic() > deadline:
            raise _TooSlowError

    return checked


def _summed(label: str, traces: Sequence[Trace], yardsticks: Sequence[Trace], picks: Sequence[Trace]) -> Result:
    total = Trace(
        np.sum([trace.values for trace in traces], axis=0),
        np.sum([trace.additions for trace in traces], axis=0),
        max((trace.most for trace in traces if trace.most is not None), default=None),
        traces[0].members,
        sum(trace.refused for trace in traces),
        sum(trace.bad_pins for trace in traces),
    )
    share = fmean(map(share_of_greedy, traces, yardsticks))
    lift = lift_of(traces, yardsticks, picks) if picks else None
    return Result(label, total, share, sum(len(trace.members) for trace in traces), lift)
