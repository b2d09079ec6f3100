"""Offline greedy along a stream: on the elements that are live after each prefix, under the objective of that time."""

import numpy as np

from steadyset.engine.recipe import Recipe
from steadyset.errors import InvalidEventError, SettingsError
from steadyset.events.batch import ADD, CLOSE, PROFILE, REMOVE, Op
from steadyset.objectives.protocol import Features
from steadyset.solvers.greedy import greedy
from steadyset.study.replay import PREFIXES, Tick, Trace, prefix_lengths
from steadyset.study.stream import Stream


class _Live:
    """All that a key has been sent and has not had removed."""

    def __init__(self, recipe: Recipe, key: bytes) -> None:
        self.objective = recipe.objective.for_key(key)
        self.elements: dict[str, Features] = {}

    def apply(self, op: Op, id: str, content: Features) -> None:
        if op == REMOVE:
            self.objective.forget(id)
            self.elements.pop(id, None)
        elif op == PROFILE:
            self.objective.set_profile(content)
        elif op == ADD and self._accepts(content):
            self.objective.observe(id, content)
            self.elements[id] = content

    def _accepts(self, features: Features) -> bool:
        try:
            if self.objective.fallible:
                self.objective.empty().gain(features)
        except InvalidEventError:
            return False
        return True

    def choose(self, k: int) -> tuple[list[str], float]:
        try:
            indices, value = greedy(self.objective.empty(), list(self.elements.values()), k)
        except InvalidEventError as error:
            raise SettingsError(f"greedy cannot run, as {error.detail}; mend the objective") from None
        ids = list(self.elements)
        return [ids[index] for index in indices], value


def greedy_along(stream: Stream, tick: Tick = int, prefixes: int = PREFIXES) -> Trace:
    """Its additions are counted from prefix to prefix; run after every event, it would make at least as many."""
    recipe = stream.recipe()
    live, batch, done = _Live(recipe, stream.key), stream.batch(recipe), 0
    members: list[str] = []
    values, additions = [], []
    for length in prefix_lengths(len(stream.events), prefixes):
        for at in range(done, length):
            if batch.ops[at] == CLOSE:
                live = _Live(recipe, stream.key)
            else:
                live.apply(batch.ops[at], batch.ids[at], batch.contents[at])
        chosen, value = live.choose(stream.settings.k)
        values.append(value)
        additions.append(len(set(chosen).difference(members)))
        tick(length - done)
        members, done = chosen, length
    return Trace(np.array(values), np.cumsum(additions, dtype=np.float64), None, members)


def share_of_greedy(trace: Trace, yardstick: Trace) -> float:
    """The mean of value / greedy over the prefixes, but for those on which nothing has any worth."""
    step = len(trace.values) // len(yardstick.values)
    values, worth = trace.values[step - 1 :: step], yardstick.values > 0
    return float(np.mean(values[worth] / yardstick.values[worth])) if worth.any() else 1.0
