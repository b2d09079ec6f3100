"""The paper's seven case studies. `load("rome-log-det", folder)` gives one as a stream."""

import random
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from steadyset.errors import SettingsError
from steadyset.kernels.jit import Table
from steadyset.settings.summary import SummarySettings
from steadyset.study.data_files import locate
from steadyset.study.stream import Stream

BANDWIDTHS = {"rome": 2.222308, "uber": 100.0}
"""The authors' own, in km."""
_FEATURES = 30  # of a movie's vector
_SEPARATOR = re.compile(r"::|,|\s+")


def load(case: str, folder: Path) -> Stream:
    path = locate(case, folder)
    if path is None:
        events = [{"id": str(number), "items": items} for number, items in enumerate(hard_for_swapping(7))]
        return Stream(case, SummarySettings(objective="coverage", k=2**7), events)
    if case == "facebook":
        return Stream(case, SummarySettings(objective="coverage"), list(_neighbourhoods(_numbers_in(path, 2))))
    if case == "movielens":
        return _movielens(_numbers_in(path, 3))
    points = _numbers_in(path, 2)
    places = _elements(range(len(points)), points)
    if case.endswith("k-medoid"):
        return Stream(case, SummarySettings(objective="k-medoid", metric="geo"), places, {None: points})
    bandwidth = BANDWIDTHS[case.removesuffix("-log-det")]
    return Stream(case, SummarySettings(objective="log-det", metric="geo", bandwidth=bandwidth), places)


def _numbers_in(path: Path, columns: int) -> Table:
    """The first columns of each line. The first line may be a header."""
    remedy = "fetch it again, as docs/reproduction.md says"
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise SettingsError(f"cannot read {path} ({error.strerror}); {remedy}") from None
    rows = []
    for number, line in enumerate(lines, start=1):
        if not line.strip() or (number == 1 and line.lstrip('"')[:1].isalpha()):
            continue
        try:
            row = np.array(_SEPARATOR.split(line.strip())[:columns], dtype=np.float64)
        except ValueError:
            row = np.zeros(0)
        if len(row) < columns or not np.isfinite(row).all():
            raise SettingsError(f"line {number} of {path} does not start with {columns} numbers; {remedy}")
        rows.append(row)
    if not rows:
        raise SettingsError(f"{path} has no rows; {remedy}")
    return np.array(rows)


def _elements(ids: Iterable[int], vectors: Table) -> list[dict[str, Any]]:
    return [{"id": str(id), "vector": vector} for id, vector in zip(ids, vectors.tolist(), strict=True)]


def _neighbourhoods(edges: Table) -> Iterator[dict[str, Any]]:
    """As in the authors' code, a node covers itself too."""
    neighbours = defaultdict(list)
    for one, other in edges.astype(np.int64).tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    for node in sorted(neighbours):
        yield {"id": str(node), "items": [node, *neighbours[node]]}


def _movielens(ratings: Table) -> Stream:
    """Movies, to be recommended to a user with a random taste."""
    ids, vectors = _movie_vectors(ratings)
    generator = random.Random(0)  # unlike NumPy's, its sequence is promised to stay
    profile = {"op": "profile", "vector": [generator.random() for _ in range(_FEATURES)]}
    settings = SummarySettings(objective="facility-location", metric="dot", score_weight=0.05)
    return Stream("movielens", settings, [profile, *_elements(ids, vectors)], {None: vectors})


def _movie_vectors(ratings: Table) -> tuple[list[int], Table]:
    """From rows of user, movie and rating: the rated movies' ids, and their first right singular vectors."""
    user_ids, users = np.unique(ratings[:, 0], return_inverse=True)
    ids, movies = np.unique(ratings[:, 1], return_inverse=True)
    if min(len(user_ids), len(ids)) < _FEATURES:
        raise SettingsError(f"the ratings cover fewer than {_FEATURES} users or movies; give all of MovieLens' file")
    means = np.bincount(movies, ratings[:, 2]) / np.bincount(movies)
    completed = np.tile(means, (len(user_ids), 1))
    completed[users, movies] = ratings[:, 2]
    axes = np.linalg.svd(completed, full_matrices=False).Vh[:_FEATURES]
    # A singular vector's sign is up to the LAPACK at hand, and the scores depend on it.
    axes *= np.sign(axes[np.arange(_FEATURES), np.abs(axes).argmax(axis=1)])[:, None]
    return ids.astype(np.int64).tolist(), np.ascontiguousarray(axes.T)


def hard_for_swapping(i: int, delta: float = 0.01) -> Iterator[dict[str, float]]:
    """Each element's items in the weighted coverage instance on which Swapping nears its worst case of 4.

    It is for k = 2^i. Weights double from bundle to bundle, but the last falls short by delta.
    """
    k = 2**i
    for bundle in range(i + 1):
        weights = {f"{bundle}.{item}": 2.0**bundle - (delta if bundle == i else 0) for item in range(k)}
        yield from ({item: weight} for item, weight in weights.items())
        if bundle < i:
            yield weights
