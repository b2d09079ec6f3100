"""What a summary is measured against: offline greedy, and a random pick.

Both choose afresh after each prefix of a stream, and keep the pins and the quota as a summary must.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from steadyset.errors import InvalidEventError, SettingsError
from steadyset.kernels.jit import Floats
from steadyset.solvers.greedy import greedy
from steadyset.solvers.selection import Selection
from steadyset.study.live import Live, live_along
from steadyset.study.replay import PREFIXES, Progress, Trace, no_progress
from steadyset.study.stream import Stream

PICKS = 30


@dataclass(frozen=True, kw_only=True)
class RandomTrace(Trace):
    """Its values are means, and its members are one of the last picks. It has no additions."""

    fixed: Floats
    """The part of each value that no choice can change."""


def greedy_along(stream: Stream, progress: Progress = no_progress, prefixes: int = PREFIXES) -> Trace:
    """Its additions are counted from prefix to prefix; run after every event, it would make at least as many."""
    members: list[str] = []
    values, additions = [], []
    for live in live_along(stream, progress, prefixes):
        try:
            indices, value = greedy(live.pinned(), list(live.others.values()), live.free_places)
        except InvalidEventError as error:
            raise SettingsError(f"greedy cannot run, as {error.detail}; mend the objective") from None
        ids, before = list(live.others), members
        members = [*live.pins, *(ids[index] for index in indices)]
        values.append(value)
        additions.append(len(set(members).difference(before)))
    return Trace(np.array(values), np.cumsum(additions, dtype=np.float64), None, members)


def random_along(stream: Stream, progress: Progress = no_progress, prefixes: int = PREFIXES) -> RandomTrace:
    """Raises InvalidEventError if a user's own objective fails on a pick."""
    rng, settings = random.Random(0), stream.settings
    pick = _pick_within_quota if settings.max_per_group else _pick_any
    members: list[str] = []
    values, fixed = [], []
    for live in live_along(stream, progress, prefixes):
        pinned, ids = live.pinned(), list(live.others)
        picks = [pick(live, pinned, ids, rng) for _ in range(PICKS)]
        values.append(fmean(value for _, value in picks))
        chosen, _ = picks[0]
        members = [*live.pins, *chosen]
        if len(chosen) == len(ids):
            fixed.append(values[-1])
        elif settings.objective == "k-medoid" and settings.anchor == "none" and not live.pins:
            # With no anchor, most of the value comes from having a first member, whichever it is.
            fixed.append(pinned.gain(live.others[members[0]]))
        else:
            fixed.append(pinned.value)
    return RandomTrace(np.array(values), np.zeros(prefixes), None, members, fixed=np.array(fixed))


def _pick_any(live: Live, pinned: Selection, ids: list[str], rng: random.Random) -> tuple[list[str], float]:
    chosen = rng.sample(ids, min(live.free_places, len(ids)))
    return chosen, pinned.extended([live.others[id] for id in chosen]).value


def _pick_within_quota(live: Live, pinned: Selection, ids: list[str], rng: random.Random) -> tuple[list[str], float]:
    chosen: list[str] = []
    selection = pinned
    for id in _shuffled(ids, rng):
        if len(chosen) == live.free_places:
            break
        if selection.admits(live.others[id]):
            chosen.append(id)
            selection = selection.extended([live.others[id]])
    return chosen, selection.value


def _shuffled(ids: list[str], rng: random.Random) -> Iterator[str]:
    """In place, and lazily, as a pick mostly needs only the first few."""
    for at in range(len(ids)):
        other = rng.randrange(at, len(ids))
        ids[at], ids[other] = ids[other], ids[at]
        yield ids[at]
