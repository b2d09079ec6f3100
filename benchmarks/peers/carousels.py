"""pyversity and Steadyset on each user's MovieLens ratings, in turns in one process."""

import csv
import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pyversity import diversify

from steadyset import Summary

K = 10
STARS = 5
ALPHA = 10.0
BANDS = {"11–50": 40, "51–200": 150, "over 200": None}
"""Lengths of history, and how many of a user's events each takes once the list is full."""
DIVERSITIES = {"mmr": (0.8, 0.6, 0.5, 0.3), "dpp": (0.95, 0.9, 0.8, 0.5)}
SCORE_WEIGHTS = {"patient": (0.1, 0.2, 0.3, 0.5, 0.8), "steady": (0.5, 0.8, 0.95)}


@dataclass(frozen=True)
class History:
    """One user's movies, in the order in which they were rated."""

    user: int
    titles: list[str]
    ratings: np.ndarray
    vectors: np.ndarray
    genres: list[frozenset[str]]


Lists = Iterator[list[int]]
"""The carousel after each event, as positions in the history."""
Method = Callable[[History], Lists]


def read_histories(folder: Path, users: int, seed: int, only: int | None) -> Iterator[History]:
    with (folder / "movies.csv").open(encoding="utf-8", newline="") as file:
        movies = list(csv.DictReader(file))
    row_of = {int(movie["movieId"]): row for row, movie in enumerate(movies)}
    vectors = np.load(folder / "embeddings.npy").astype(np.float32)
    if len(vectors) != len(movies):
        raise SystemExit(f"embeddings.npy has {len(vectors):,} rows, and movies.csv has {len(movies):,}")
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    ratings = np.loadtxt(folder / "ratings.csv", delimiter=",", skiprows=1)
    ratings = ratings[np.argsort(ratings[:, 3], kind="stable")]
    everyone = np.unique(ratings[:, 0])
    if only is not None and only not in everyone:
        raise SystemExit(f"there is no user {only}")
    for user in np.random.default_rng(seed).permutation(everyone)[:users] if only is None else [only]:
        own = ratings[ratings[:, 0] == user]
        rows = [row_of[int(movie)] for movie in own[:, 1]]
        genres = [frozenset(movies[row]["genres"].split("|")) - {"(no genres listed)"} for row in rows]
        yield History(int(user), [movies[row]["title"] for row in rows], own[:, 2], vectors[rows], genres)


def reranked(strategy: str, diversity: float, history: History) -> Lists:
    """At its quickest: the candidates are already in one float32 array, and of length 1."""
    scores = (history.ratings / STARS).astype(np.float32)
    options = {"normalize": False} if strategy == "mmr" else {}
    for count in range(1, len(scores) + 1):
        yield diversify(history.vectors[:count], scores[:count], K, strategy, diversity, **options).indices.tolist()


def summarised(algorithm: Any, weight: float, bandwidth: float, history: History) -> Lists:
    summary = Summary(
        "log-det", metric="cosine", bandwidth=bandwidth, alpha=ALPHA, score_weight=weight, k=K, algorithm=algorithm
    )
    members: list[int] = []
    for position, score in enumerate((history.ratings / STARS).tolist()):
        if summary.add(str(position), history.vectors[position], score=score):
            members = list(map(int, summary.members))
        yield members


def top_rated(history: History) -> Lists:
    """Of equal ratings the earliest stays, which changes the list least."""
    members: list[int] = []
    for position in range(len(history.ratings)):
        members = sorted([*members, position], key=lambda member: -history.ratings[member])[:K]
        yield members


def random_pick(seed: int, history: History) -> Lists:
    """A reservoir sample."""
    random = np.random.default_rng([seed, history.user])
    members: list[int] = []
    for position in range(len(history.ratings)):
        place = position if position < K else int(random.integers(position + 1))
        if place < K:
            members = [*members[:place], position, *members[place + 1 :]]
        yield members


def methods(seed: int, bandwidth: float) -> dict[str, Method]:
    chosen: dict[str, Method] = {"random pick": partial(random_pick, seed), "top 10 by rating": top_rated}
    for strategy, diversities in DIVERSITIES.items():
        chosen |= {f"{strategy.upper()} {value}": partial(reranked, strategy, value) for value in diversities}
    for algorithm, weights in SCORE_WEIGHTS.items():
        chosen |= {f"`{algorithm}` {value}": partial(summarised, algorithm, value, bandwidth) for value in weights}
    return chosen


def quality(history: History, members: frozenset[int], bandwidth: float) -> dict[str, float]:
    rows = sorted(members)
    if len(rows) != K:
        raise SystemExit(f"a list of user {history.user} has {len(rows)} members")
    vectors = history.vectors[rows].astype(np.float64)
    distances = 1 - vectors @ vectors.T
    to_others = distances[~np.eye(K, dtype=bool)].reshape(K, K - 1)
    return {
        "rating": history.ratings[rows].mean(),
        "distance": to_others.mean(),
        "nearest": to_others.min(axis=1).mean(),
        "log-det": np.linalg.slogdet(np.eye(K) + ALPHA * np.exp(-2 * distances / bandwidth**2))[1],
        "genres": len(frozenset().union(*(history.genres[row] for row in rows))),
    }


class Tally:
    """One method's figures for each event that finds the list full."""

    def __init__(self, method: Method, bandwidth: float) -> None:
        self._method, self._bandwidth = method, bandwidth
        self._figures: list[dict[str, float]] = []
        self._changed: list[int] = []
        self._seconds = dict.fromkeys(BANDS, 0.0)
        self.events = dict.fromkeys(BANDS, 0)

    def run(self, history: History) -> None:
        coming = self._method(history)
        lists = list(islice(coming, K))[-1:]
        for band, length in BANDS.items():
            began = time.process_time()
            if part := list(islice(coming, length)):
                self._seconds[band] += time.process_time() - began
                self.events[band] += len(part)
                lists += part
        sets = list(map(frozenset, lists))
        measured = {members: quality(history, members, self._bandwidth) for members in set(sets)}
        for before, after in pairwise(sets):
            self._figures.append(measured[after])
            self._changed.append(len(after - before))

    def row(self) -> dict[str, Any]:
        means = {name: float(np.mean([event[name] for event in self._figures])) for name in self._figures[0]}
        spent = [(sum(self._seconds.values()), len(self._changed))]
        spent += [(self._seconds[band], self.events[band]) for band in BANDS]
        return means | {
            "changed": float(np.mean(self._changed)),
            "most": max(self._changed),
            "microseconds": [1e6 * seconds / events if events else None for seconds, events in spent],
        }


def last_titles(method: Method, history: History) -> list[str]:
    *_, members = method(history)
    return [f"{history.ratings[member]:.1f} {history.titles[member]}" for member in members]


def main(job: dict[str, Any]) -> dict[str, Any]:
    histories = list(read_histories(Path(job["data"]), job["users"], job["seed"], job["titles"]))
    chosen = methods(job["seed"], job["bandwidth"])
    if job["titles"] is not None:
        return {"titles": {name: last_titles(method, histories[0]) for name, method in chosen.items()}}
    for method in chosen.values():  # Steadyset compiles its numeric code on first use
        list(islice(method(max(histories, key=lambda history: len(history.titles))), 100))
    tallies = {name: Tally(method, job["bandwidth"]) for name, method in chosen.items()}
    for history in histories:
        for tally in tallies.values():
            tally.run(history)
    return {
        "bands": tallies["random pick"].events,
        "longest": max(len(history.titles) for history in histories),
        "rows": {name: tally.row() for name, tally in tallies.items()},
    }


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1]))))
