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
OWN_FIELDS = {"id_field": "ride_id", "vector_field": "pickup.lat,pickup.lon", "data_field": "base,at"}
CAROUSEL = {
    "objective": "log-det",
    "metric": "cosine",
    "bandwidth": 1.0,
    "dimensions": 256,
    "score_weight": 0.5,
    "k": 20,
}
PICKUPS = 564_516
KEYS = 1_000


@dataclass(frozen=True)
class Workload:
    """`count` events, dealt in turn to `keys` keys. An event with an `owner` goes to the key of that number."""

    parts: Callable[[], Iterator[dict[str, Any]]]
    count: int
    keys: int
    format: Format = "msgpack"
    id_field: str = "id"

    def records(self) -> Iterator[tuple[int, bytes, bytes]]:
        """Each with the number of its key."""
        keys, encode = [b"key-%d" % number for number in range(self.keys)], ENCODERS[self.format]
        for number, parts in enumerate(itertools.islice(self.parts(), self.count)):
            event = {self.id_field: str(number), **parts}
            owner = event.pop("owner", number) % self.keys
            yield owner, keys[owner], encode(event)


@cache
def pickups(data: Path) -> list[dict[str, Any]]:
    return [{"vector": [float(row["Lat"]), float(row["Lon"])]} for row in _rides(data)]


def _rides(data: Path) -> Iterator[dict[str, str]]:
    with gzip.open(data / "uber" / "uber-raw-data-apr14.csv.gz", "rt") as file:
        yield from csv.DictReader(file)


def uber(data: Path, count: int = PICKUPS, keys: int = KEYS) -> Workload:
    """Past the end of the file it starts again, with new ids and on other keys."""
    # Not itertools.cycle, whose copy of the list would count as the keys' memory.
    return Workload(lambda: itertools.chain.from_iterable(itertools.repeat(pickups(data))), count, keys)


def own_json(data: Path) -> Workload:
    """The pickups as a service might write them. `OWN_FIELDS` finds their parts."""

    def parts() -> Iterator[dict[str, Any]]:
        for number, row in enumerate(itertools.cycle(_rides(data))):
            place = {"lat": float(row["Lat"]), "lon": float(row["Lon"])}
            yield {"pickup": place, "base": row["Base"], "at": row["Date/Time"], "zone": f"zone-{number % KEYS}"}

    return Workload(parts, PICKUPS, KEYS, "json", "ride_id")


def carousel(data: Path, *, as_bytes: bool = False) -> Workload:
    """Every MovieLens rating in the order of time, as its movie's embedding and a score, for its user."""
    folder = data / "movielens"
    with (folder / "movies.csv").open(encoding="utf-8") as movies, (folder / "ratings.csv").open() as file:
        embedded = zip(csv.DictReader(movies), np.load(folder / "embeddings.npy").astype("<f4"), strict=True)
        vectors = {row["movieId"]: vector.tobytes() if as_bytes else vector.tolist() for row, vector in embedded}
        ratings = sorted(csv.DictReader(file), key=lambda row: int(row["timestamp"]))

    def parts() -> Iterator[dict[str, Any]]:
        for row in ratings:
            movie, score = row["movieId"], float(row["rating"]) / 5
            yield {"id": movie, "vector": vectors[movie], "score": score, "owner": int(row["userId"])}

    return Workload(parts, len(ratings), max(int(row["userId"]) for row in ratings))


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
