"""The same algorithms as one would first write them: every value from scratch, with NumPy or with sets."""

import math
from collections.abc import Callable

import numpy as np

from steadyset.objectives.element import Vectors
from steadyset.objectives.space import Space
from steadyset.study.stream import Stream

PHI = (1 + math.sqrt(5)) / 2

Value = Callable[[list[int]], float]
Appraisal = tuple[float, float, int]


def objective_of(stream: Stream) -> Value:
    """Over the indices of the stream's elements. Placing the points is not part of the time."""
    elements, settings = stream.elements, stream.settings
    if settings.objective == "coverage":
        sets = [frozenset(element["items"]) for element in elements]
        return lambda chosen: len(frozenset().union(*(sets[index] for index in chosen)))

    def placed(vectors: Vectors) -> np.ndarray:
        return np.array([np.frombuffer(point) for point in Space(settings.metric, None).points(vectors)])

    points = placed(np.array([element["vector"] for element in elements]))
    if settings.objective == "log-det":
        bandwidth = float(settings.bandwidth or 0)

        def log_det(chosen: list[int]) -> float:
            own = points[chosen]
            kernel = np.exp(-((own[:, None] - own) ** 2).sum(axis=2) / bandwidth**2)
            return float(np.linalg.slogdet(np.eye(len(own)) + settings.alpha * kernel)[1])

        return log_det
    reference = placed((stream.reference or {})[None])
    if settings.objective == "k-medoid":
        points, reference = points - reference[0], reference - reference[0]
        squares = (reference**2).sum(axis=1)
        alone = np.sqrt(squares).mean()

        def k_medoid(chosen: list[int]) -> float:
            own = points[chosen]
            nearest = ((own**2).sum(axis=1)[:, None] - 2 * own @ reference.T).min(axis=0, initial=0) + squares
            return float(alone - np.sqrt(nearest.clip(0)).mean())

        return k_medoid
    profile = next(event["vector"] for event in stream.events if event and "op" in event)
    scores, weight = (points @ profile).clip(0), settings.score_weight
    return lambda chosen: float(
        weight * scores[chosen].sum() + (1 - weight) * (points[chosen] @ reference.T).max(axis=0, initial=0).sum()
    )


def encompassing_set(f: Value, count: int, k: int) -> list[int]:
    benchmark: list[int] = []
    value = 0.0
    for element in range(count):
        larger = f([*benchmark, element])
        if larger - value >= max(1.14 / k * value, 1e-12):
            benchmark, value = [*benchmark, element], larger
    return benchmark[-k:]


def swapping(f: Value, count: int, k: int) -> list[int]:
    weights: dict[int, float] = {}
    value = 0.0
    for element in range(count):
        weight = f([*weights, element]) - value
        if len(weights) == k:
            lightest = min(weights, key=weights.__getitem__)
            if weight < 2 * weights[lightest]:
                continue
            del weights[lightest]
        weights[element] = weight
        value = f(list(weights))
    return list(weights)


def chasing_local_opt(f: Value, count: int, k: int) -> list[int]:
    members = list(range(k))
    value = f(members)
    for element in range(k, count):
        entering: int | None = element if f([*members, element]) - value >= PHI / k * value else None
        while entering is not None:
            members = max(_swaps(members, entering), key=f)
            value = f(members)
            gains = {held: f([*members, held]) - value for held in range(element) if held not in members}
            best = max(gains, key=gains.__getitem__)
            entering = best if gains[best] >= PHI / k * value else None
    return members


def steady(f: Value, count: int, k: int) -> list[int]:
    """Its reserve goes by gains alone, which spares it k values for each held element after each change."""
    members, reserve = list(range(k)), dict[int, float]()
    value = f(members)

    def enter(element: int, *, only_to_a_local_optimum: bool) -> bool:
        nonlocal members, reserve, value
        swapped = max(_swaps(members, element), key=f)
        worth = f(swapped)
        if only_to_a_local_optimum and worth - value < 0.25 / k * value:
            return False
        gains = {held: f([*swapped, held]) - worth for held in [*reserve, *members] if held not in swapped}
        if only_to_a_local_optimum and max(gains.values()) >= PHI / k * worth:
            return False
        members, reserve, value = swapped, gains, worth
        return True

    for element in range(k, count):
        gain, waiting = f([*members, element]) - value, max(reserve.values(), default=0) >= PHI / k * value
        if gain >= PHI / k * value:
            enter(element, only_to_a_local_optimum=False)
        elif waiting or gain < 0.25 / k * value or not enter(element, only_to_a_local_optimum=True):
            reserve[element] = gain
            if waiting:
                enter(max(reserve, key=reserve.__getitem__), only_to_a_local_optimum=False)
        if len(reserve) > 2 * k:
            del reserve[min(reversed(reserve), key=reserve.__getitem__)]
    return members


def _swaps(members: list[int], element: int) -> list[list[int]]:
    return [[*members[:at], *members[at + 1 :], element] for at in range(len(members))]


ALGORITHMS = {
    "steady": steady,
    "chasing-local-opt": chasing_local_opt,
    "encompassing-set": encompassing_set,
    "swapping": swapping,
}
