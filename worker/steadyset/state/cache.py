"""How much memory decoded keys take, and each partition's share of `cache-size`."""

import gc
import random
import sys
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from itertools import islice
from time import monotonic
from types import FunctionType, ModuleType

import numpy as np

from steadyset.core.key import Key

KEY_BYTES = 200
"""Added to the size of a key's checkpoint, so that a key that has none yet counts too."""

_FIRST_SAMPLES = 8
_FADING = 0.98
_PAUSE_PER_SECOND = 200


class MemoryGauge:
    """Weighs a key now and then, as objectives differ a hundredfold in what they build from a checkpoint."""

    def __init__(self) -> None:
        self.ratio = 1.0
        """Of a key's bytes in memory to those of its checkpoint."""
        self._recipe: object = None
        self._common: Container[int] = ()
        """The objects of that recipe."""
        self._decoded = self._encoded = self._due = 0.0
        self._samples = 0

    def weigh(
        self, live: Mapping[bytes, Key], sizes: Mapping[bytes, int], pooled: Callable[[bytes], list[bytes]]
    ) -> None:
        while live and (self._samples < _FIRST_SAMPLES or monotonic() >= self._due):
            began, key = monotonic(), next(islice(live, random.randrange(len(live)), None))
            if live[key].recipe is not self._recipe:
                self._recipe, self._common = live[key].recipe, object_sizes([live[key].recipe], ()).keys()
            parts = object_sizes([live[key]], self._common)
            for vector in pooled(key):
                parts.pop(id(vector), None)
            self._decoded = _FADING * self._decoded + sum(parts.values())
            self._encoded = _FADING * self._encoded + sizes.get(key, 0) + KEY_BYTES
            self.ratio, self._samples = self._decoded / self._encoded, self._samples + 1
            self._due = monotonic() + _PAUSE_PER_SECOND * (monotonic() - began)


def object_sizes(roots: Iterable[object], known: Container[int]) -> dict[int, int]:
    """The size of each object, by its id."""
    sizes, unvisited = dict[int, int](), list(roots)
    while unvisited:
        item = unvisited.pop()
        if id(item) in sizes or id(item) in known or isinstance(item, type | ModuleType | FunctionType):
            continue
        sizes[id(item)] = sys.getsizeof(item)
        if isinstance(item, np.ndarray) and item.base is not None:  # as are those that compiled code returns
            sizes[id(item)] += item.nbytes
        # The collector is not told of a dict's keys if they are all strings.
        unvisited += [*item, *item.values()] if type(item) is dict else gc.get_referents(item)
    return sizes


def share_of(size: float, weights: Collection[float]) -> float:
    """The limit for each partition. What the lighter ones leave is for the others."""
    for done, weight in enumerate(sorted(weights)):
        if weight * (len(weights) - done) >= size or done == len(weights) - 1:
            return size / (len(weights) - done)
        size -= weight
    return size
