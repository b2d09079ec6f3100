"""The events that the benchmarks send, and the settings that go with them."""

import csv
import gzip
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from steadyset.records.codec import ENCODERS, Format
from steadyset.study.cases import load

MAIN: dict[str, Any] = {"objective": "log-det", "metric": "geo", "bandwidth": 2.0, "k": 20}
PICKUPS = 564_516
KEYS = 1_000


@dataclass(frozen=True)
class Workload:
    """`count` events, dealt in turn to `keys` keys."""

    parts: Callable[[], Iterator[dict[str, Any]]]
    count: int
    keys: int
    format: Format = "msgpack"

    def records(self) -> Iterator[tuple[int, bytes, bytes]]:
        """Each with the number of its key."""
        keys, encode = [b"key-%d" % number for number in range(self.keys)], ENCODERS[self.format]
        for number, parts in enumerate(itertools.islice(self.parts(), self.count)):
            yield number % self.keys, keys[number % self.keys], encode({"id": str(number), **parts})


@cache
def pickups(data: Path) -> list[dict[str, Any]]:
    with gzip.open(data / "uber" / "uber-raw-data-apr14.csv.gz", "rt") as file:
        return [{"vector": [float(row["Lat"]), float(row["Lon"])]} for row in csv.DictReader(file)]


def uber(data: Path, count: int = PICKUPS, keys: int = KEYS, format: Format = "msgpack") -> Workload:
    """Past the end of the file it starts again, with new ids and on other keys."""
    # Not itertools.cycle, whose copy of the list would count as the keys' memory.
    return Workload(lambda: itertools.chain.from_iterable(itertools.repeat(pickups(data))), count, keys, format)


def embeddings(count: int, keys: int) -> Workload:
    """Synthetic: 384 dimensions, scattered around 50 topics."""

    def parts() -> Iterator[dict[str, Any]]:
        rng = np.random.default_rng(0)
        topics = rng.normal(size=(50, 384))
        while True:
            yield {"vector": (topics[rng.integers(50)] + 0.6 * rng.normal(size=384)).tolist()}

    return Workload(parts, count, keys)


def friends(data: Path, keys: int) -> Workload:
    """Every key gets the whole Facebook graph."""
    nodes = [{"items": list(dict.fromkeys(map(str, node["items"])))} for node in load("facebook", data).elements]
    return Workload(lambda: (node for node in nodes for _ in range(keys)), len(nodes) * keys, keys)
