"""Summaries with `max-age`, against greedy on the window: python -m benchmarks.windows DATA_DIR"""

import argparse
import csv
import gzip
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.quality import ALGORITHMS, measure, print_heading, print_row
from steadyset.settings.summary import SummarySettings
from steadyset.study.cases import load
from steadyset.study.stream import Stream

_UBER, _RATINGS = "uber/uber-raw-data-apr14.csv.gz", "movielens/ratings.csv"
_MOVIES, _EMBEDDINGS = "movielens/movies.csv", "movielens/embeddings.npy"
FILES = (_UBER, _RATINGS, _MOVIES, _EMBEDDINGS, "rome/RunInRome.csv")
_SPREAD: dict[str, Any] = {"objective": "log-det", "metric": "geo"}
_LOCATION: dict[str, Any] = {"objective": "facility-location", "metric": "geo", "bandwidth": 1.0, "max_age": "24h"}
_CAROUSEL: dict[str, Any] = {"objective": "log-det", "metric": "cosine", "bandwidth": 1.4, "score_weight": 0.5, "k": 10}


def pickups_by_time(folder: Path, base: str | None = None) -> list[dict[str, Any]]:
    with gzip.open(folder / _UBER, "rt") as file:
        rows = [row for row in csv.DictReader(file) if base in (None, row["Base"])]
    times = {
        text: datetime.strptime(text, "%m/%d/%Y %H:%M:%S").replace(tzinfo=UTC).timestamp()
        for text in {row["Date/Time"] for row in rows}
    }
    rows.sort(key=lambda row: times[row["Date/Time"]])
    return [
        {"id": str(number), "vector": [float(row["Lat"]), float(row["Lon"])], "time": times[row["Date/Time"]]}
        for number, row in enumerate(rows)
    ]


def _last_ratings(folder: Path, *, by_movie: bool) -> list[dict[str, Any]]:
    vectors = np.load(folder / _EMBEDDINGS).astype(np.float64)
    with (folder / _MOVIES).open(encoding="utf-8") as movies, (folder / _RATINGS).open() as ratings:
        row_of = {movie["movieId"]: row for row, movie in enumerate(csv.DictReader(movies))}
        last = sorted(csv.DictReader(ratings), key=lambda rating: int(rating["timestamp"]))[-15_000:]
    return [
        {
            "id": rating["movieId"] if by_movie else str(number),
            "vector": vectors[row_of[rating["movieId"]]],
            "score": float(rating["rating"]) / 5,
            "time": int(rating["timestamp"]),
        }
        for number, rating in enumerate(last)
    ]


def five_streams(folder: Path) -> Iterator[Stream]:
    uber = pickups_by_time(folder, "B02512")
    yield Stream("uber-24h", SummarySettings(**_SPREAD, bandwidth=4, max_age="24h"), uber)
    yield Stream("uber-3h", SummarySettings(**_SPREAD, bandwidth=4, max_age="3h"), uber[:9_000])
    points = np.array([event["vector"] for event in uber[:15_000:15]])
    yield Stream("uber-location", SummarySettings(**_LOCATION), uber[:15_000], {None: points})
    yield Stream("ratings", SummarySettings(**_CAROUSEL, max_age="60d"), _last_ratings(folder, by_movie=False))
    run = [event | {"time": row} for row, event in enumerate(load("rome-log-det", folder).elements)]
    yield Stream("rome", SummarySettings(**_SPREAD, bandwidth=0.5, k=10, max_age=1_000), run)


def other_streams(folder: Path) -> Iterator[Stream]:
    uber, other = pickups_by_time(folder, "B02512")[:15_000], pickups_by_time(folder, "B02764")
    yield Stream("uber-location, sampled", SummarySettings(**_LOCATION, reference="sample"), uber)
    yield Stream("ratings, by movie", SummarySettings(**_CAROUSEL, max_age="60d"), _last_ratings(folder, by_movie=True))
    yield Stream("another base, k = 5", SummarySettings(**_SPREAD, bandwidth=4, k=5, max_age="48h"), other)


def floor_of(stream: Stream) -> float:
    """The additions that expiry alone forces: k for each `max-age`."""
    elements, settings = stream.elements, stream.settings
    return float(settings.k * (elements[-1]["time"] - elements[0]["time"]) / settings.max_age)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.windows", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="laid out as in docs/reproduction.md")
    folder = parser.parse_args().data
    if missing := [name for name in FILES if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {', '.join(missing)}; docs/reproduction.md says where to get the data")
    print_heading(["stream", "random: share"], ["share", "lift", "additions / floor"])
    for stream in (*five_streams(folder), *other_streams(folder)):
        scores = measure(stream)
        cells = [stream.title, f"{scores['random'].share:.3f}"]
        for score in (scores[name] for name in ALGORITHMS):
            cells += [f"{score.share:.3f}", f"{score.lift:.2f}", f"{score.additions / floor_of(stream):.2f}"]
        print_row(cells)


if __name__ == "__main__":
    main()
