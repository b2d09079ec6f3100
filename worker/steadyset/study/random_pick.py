"""What k random elements are worth along a stream. A pick keeps the pins and the quota, as a summary must."""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from steadyset.kernels.jit import Floats
from steadyset.solvers.selection import Selection
from steadyset.solvers.structs import Candidate
from steadyset.study.live import live_along
from steadyset.study.replay import PREFIXES, Tick, Trace
from steadyset.study.stream import Stream

PICKS = 30


@dataclass(frozen=True, kw_only=True)
class RandomTrace(Trace):
    """Its values are means, and its members are one of the last picks. It has no additions."""

    given: Floats
    """The part of each value that no choice can change."""


def random_along(stream: Stream, tick: Tick = int, prefixes: int = PREFIXES) -> RandomTrace:
    """Raises InvalidEventError if a user's own objective fails on a pick."""
    rng, settings = random.Random(0), stream.settings
    pick = _within_quota if settings.max_per_group else _any
    members: list[str] = []
    values, given = [], []
    for live in live_along(stream, tick, prefixes):
        pinned, ids = live.pinned(), list(live.others)
        picks = [pick(pinned, live.others, ids, live.places, rng) for _ in range(PICKS)]
        values.append(fmean(value for _, value in picks))
        members = [*live.pins, *picks[0][0]]
        if len(picks[0][0]) == len(ids):
            given.append(values[-1])
        elif settings.objective == "k-medoid" and settings.anchor == "none" and not live.pins:
            given.append(pinned.gain(live.others[members[0]]))  # any first member saves the way from afar
        else:
            given.append(pinned.value)
    return RandomTrace(np.array(values), np.zeros(prefixes), None, members, given=np.array(given))


def _any(
    start: Selection, elements: dict[str, Candidate], ids: list[str], places: int, rng: random.Random
) -> tuple[list[str], float]:
    chosen = rng.sample(ids, min(places, len(ids)))
    return chosen, start.extended([elements[id] for id in chosen]).value


def _within_quota(
    start: Selection, elements: dict[str, Candidate], ids: list[str], places: int, rng: random.Random
) -> tuple[list[str], float]:
    chosen: list[str] = []
    selection = start
    for id in _shuffled(ids, rng):
        if len(chosen) == places:
            break
        if selection.admits(elements[id]):
            chosen.append(id)
            selection = selection.extended([elements[id]])
    return chosen, selection.value


def _shuffled(ids: list[str], rng: random.Random) -> Iterator[str]:
    """In place, and lazily, as a pick mostly needs only the first few."""
    for at in range(len(ids)):
        other = rng.randrange(at, len(ids))
        ids[at], ids[other] = ids[other], ids[at]
        yield ids[at]
