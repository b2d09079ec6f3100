"""How near `steady` and `patient` come to greedy, from a random pick: python -m benchmarks.quality DATA_DIR"""

import argparse
import csv
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from steadyset.core.recipe import Recipe
from steadyset.events.batch import EventBatch
from steadyset.kernels.jit import Table
from steadyset.settings.summary import SummarySettings
from steadyset.study.baselines import greedy_along, random_along
from steadyset.study.cases import load
from steadyset.study.data_files import CASES
from steadyset.study.replay import replay
from steadyset.study.scores import lift_of, share_of_greedy
from steadyset.study.stream import Stream

ALGORITHMS = ("steady", "patient")
_OF_THE_PAPER = ("facebook", "rome-log-det", "rome-k-medoid", "uber-log-det", "uber-k-medoid")
_DIGITS, _EMBEDDINGS = "digits/digits.csv", "movielens/embeddings.npy"
_MOVIES, _TAGS = "movielens/movies.csv", "movielens/tags.csv"
FILES = (*dict.fromkeys(CASES[case][0] for case in _OF_THE_PAPER), _DIGITS, _EMBEDDINGS)
"""That the nine streams need."""

_COSINE_LOCATION: dict[str, Any] = {"objective": "facility-location", "metric": "cosine", "k": 10}
_COSINE_LOG_DET: dict[str, Any] = {"objective": "log-det", "metric": "cosine"}


@dataclass(frozen=True)
class Score:
    share: float
    lift: float
    additions: int
    most: int | None
    """Additions in one event."""


class _ReadOnce(Stream):
    """Only the algorithm changes from run to run, and features do not depend on it."""

    @cached_property
    def _batch(self) -> EventBatch:
        return super().batch(self.recipe())

    def batch(self, recipe: Recipe) -> EventBatch:
        return self._batch


def measure(stream: Stream, algorithms: Sequence[str] = ALGORITHMS) -> dict[str, Score]:
    """By algorithm, and for "random"."""
    stream = _ReadOnce(stream.title, stream.settings, stream.events, stream.reference)
    greedy, picks = greedy_along(stream), random_along(stream)
    scores = {}
    for name, trace in ({"random": picks} | {name: replay(stream, algorithm=name) for name in algorithms}).items():
        if (lift := lift_of([trace], [greedy], [picks])) is None:
            raise SystemExit(f"greedy is no better than a random pick on {stream.title}; check the data")
        scores[name] = Score(share_of_greedy(trace, greedy), lift, int(trace.additions[-1]), trace.most_at_once)
    return scores


def nine_streams(folder: Path) -> Iterator[Stream]:
    for case in _OF_THE_PAPER:
        stream = load(case, folder)
        yield replace(stream, reference={None: _sample(stream.reference[None], 1500)}) if stream.reference else stream
    digits, movies = np.loadtxt(folder / _DIGITS, delimiter=",", skiprows=1)[:, 1:], _embeddings(folder)
    yield _of_vectors("digits-facility-location", digits, 600, **_COSINE_LOCATION)
    yield _of_vectors("digits-log-det", digits, **_COSINE_LOG_DET, bandwidth=1.1, k=10)
    yield _of_vectors("movies-log-det", movies[:4000], **_COSINE_LOG_DET, bandwidth=1.4)
    yield _of_vectors("movies-facility-location", movies[:2000], 500, **_COSINE_LOCATION)


def variants(nine: Sequence[Stream], folder: Path) -> Iterator[tuple[str, list[Stream]]]:
    yield "shuffled", [replace(each, events=random.Random(1).sample(each.events, len(each.events))) for each in nine]
    yield "reversed", [replace(each, events=each.events[::-1]) for each in nine]
    yield "k = 5", [replace(each, settings=each.settings.model_copy(update={"k": 5})) for each in nine]
    yield from other_data(folder)


def other_data(folder: Path) -> Iterator[tuple[str, list[Stream]]]:
    import airportsdata

    # In the order of their codes, which goes region by region.
    places = np.array([(airport["lat"], airport["lon"]) for _, airport in sorted(airportsdata.load().items())])
    spread = _of_vectors("airports-log-det", places, objective="log-det", metric="geo", bandwidth=1500)
    yield "airports", [spread, _of_vectors("airports-k-medoid", places, 1500, objective="k-medoid", metric="geo")]
    yield "genres and tags", [_genres_and_tags(folder)]
    movies = _embeddings(folder)[-3000:]
    spread = _of_vectors("last-movies-log-det", movies, **_COSINE_LOG_DET, bandwidth=1.4)
    yield "the last 3,000 movies", [spread, _of_vectors("last-movies-location", movies, 500, **_COSINE_LOCATION)]


def _genres_and_tags(folder: Path) -> Stream:
    with (folder / _MOVIES).open(encoding="utf-8") as movies, (folder / _TAGS).open(encoding="utf-8") as tags:
        items = {row["movieId"]: row["genres"].lower().split("|") for row in csv.DictReader(movies)}
        for row in csv.DictReader(tags):
            items[row["movieId"]].append(row["tag"].lower())
    events = [{"id": id, "items": own} for id, own in items.items()]
    return Stream("genres-and-tags", SummarySettings(objective="coverage"), events)


def _embeddings(folder: Path) -> Table:
    return np.asarray(np.load(folder / _EMBEDDINGS), dtype=np.float64)


def _of_vectors(title: str, vectors: Table, reference: int = 0, **settings: Any) -> Stream:
    events = [{"id": str(number), "vector": vector} for number, vector in enumerate(vectors.tolist())]
    return Stream(
        title, SummarySettings(**settings), events, {None: _sample(vectors, reference)} if reference else None
    )


def _sample(points: Table, size: int) -> Table:
    """Keeps the first point, which is k-medoid's anchor."""
    if len(points) <= size:
        return points
    return points[[0, *sorted(random.Random(0).sample(range(1, len(points)), size - 1))]]


def print_row(cells: Iterable[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_heading(first: Sequence[str], of_each: Sequence[str]) -> None:
    cells = [*first, *(f"`{name}`: {what}" for name in ALGORITHMS for what in of_each)]
    print_row(cells)
    print_row(["---"] * len(cells))


def _print_totals(label: str, measured: Sequence[dict[str, Score]]) -> None:
    cells = [label]
    for name in ALGORITHMS:
        scores = [each[name] for each in measured]
        lifts = [score.lift for score in scores]
        cells += [f"{min(score.share for score in scores):.3f}", f"{min(lifts):.2f}", f"{fmean(lifts):.3f}"]
        cells.append(f"{sum(score.additions for score in scores):,}")
    print_row(cells)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="laid out as in docs/reproduction.md")
    parser.add_argument("--variants", action="store_true", help="also shuffled, reversed, at k = 5, and on other data")
    arguments = parser.parse_args()
    needed = (*FILES, _MOVIES, _TAGS) if arguments.variants else FILES
    if missing := [name for name in needed if not (arguments.data / name).is_file()]:
        parser.error(f"{arguments.data} lacks {', '.join(missing)}; docs/reproduction.md says where to get the data")
    if arguments.variants and not find_spec("airportsdata"):
        parser.error("--variants needs the airports; `pip install airportsdata`")

    nine, measured = list(nine_streams(arguments.data)), []
    print_heading(["stream", "random: share"], ["share", "lift", "additions"])
    for stream in nine:
        measured.append(scores := measure(stream))
        cells = [stream.title, f"{scores['random'].share:.3f}"]
        for score in (scores[name] for name in ALGORITHMS):
            cells += [f"{score.share:.3f}", f"{score.lift:.2f}", f"{score.additions:,}"]
        print_row(cells)
    print()
    print_heading(["streams"], ["least share", "least lift", "mean lift", "additions"])
    _print_totals("the nine", measured)
    for label, streams in variants(nine, arguments.data) if arguments.variants else ():
        _print_totals(label, [measure(stream) for stream in streams])


if __name__ == "__main__":
    main()
