"""The library against the same algorithms from scratch, and against apricot."""

import math
import statistics
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.bench import Bench, Result, rate
from benchmarks.from_scratch import ALGORITHMS, objective_of
from steadyset import Summary
from steadyset.study.cases import load
from steadyset.study.stream import Stream

CASES = ("facebook", "rome-log-det", "rome-k-medoid", "uber-log-det", "uber-k-medoid", "movielens")


def through_the_library(stream: Stream, algorithm: str) -> Result:
    settings: dict[str, Any] = stream.settings.model_dump(exclude_unset=True) | {"algorithm": algorithm}
    summary = Summary(**settings, reference=stream.reference[None] if stream.reference else None)
    for profile in (event for event in stream.events if event and "op" in event):
        summary.set_profile(profile["vector"])
    elements = stream.elements
    began = time.perf_counter()
    for element in elements:
        summary.add(**element)
    return {"seconds": time.perf_counter() - began, "value": summary.value}


def from_scratch(stream: Stream, algorithm: str) -> Result:
    f, count = objective_of(stream), len(stream.elements)
    began = time.perf_counter()
    members = ALGORITHMS[algorithm](f, count, stream.settings.k)
    return {"seconds": time.perf_counter() - began, "value": f(members)}


def against_scratch(bench: Bench) -> None:
    """One run of each pair, as the mean is over 24 of them."""
    ratios = {}
    for case in CASES:
        stream = load(case, bench.data)
        for algorithm in ALGORITHMS:
            # From scratch, these would take minutes on a whole stream.
            slow = stream.reference and algorithm == "chasing-local-opt"
            part = replace(stream, events=stream.events[::5]) if slow else stream
            runs = {"ours": through_the_library(part, algorithm), "plain": from_scratch(part, algorithm)}
            if not math.isclose(runs["ours"]["value"], runs["plain"]["value"], rel_tol=1e-3):
                raise SystemExit(f"{algorithm} on {case} differs from its plain form: {runs}")
            ratios[f"{algorithm} on {case}"] = runs["plain"]["seconds"] / runs["ours"]["seconds"]
    ends = [
        f"{ratios[name]:.0f} for {name}"
        for name in (min(ratios, key=ratios.__getitem__), max(ratios, key=ratios.__getitem__))
    ]
    mean = statistics.geometric_mean(ratios.values())
    bench.report("the library / the same from scratch, geometric mean", mean, f"from {ends[0]} to {ends[1]}", least=30)


def many_at_once(bench: Bench) -> None:
    stream = load("rome-log-det", bench.data)
    settings: dict[str, Any] = stream.settings.model_dump(exclude_unset=True) | {"algorithm": "steady"}
    ids, vectors = [it["id"] for it in stream.elements], np.array([it["vector"] for it in stream.elements])

    def at_once() -> Result:
        summary, began = Summary(**settings), time.perf_counter()
        summary.add_many(ids, vectors)
        return {"seconds": time.perf_counter() - began, "value": summary.value}

    runs = bench.medians(many=at_once, single=partial(through_the_library, stream, "steady"))
    if runs["many"]["value"] != runs["single"]["value"]:
        raise SystemExit(f"add_many did other work than add: {runs}")
    detail = f"{rate(len(ids), runs['many'])} against {rate(len(ids), runs['single'])} elements/s"
    bench.report("add_many / add, on Rome", runs["single"]["seconds"] / runs["many"]["seconds"], detail, least=3)


def against_apricot(bench: Bench) -> None:
    stream, edges = load("facebook", bench.data), str(bench.data / "facebook" / "facebook_combined.txt")
    runs = bench.medians(
        ours=partial(through_the_library, stream, "steady"),
        apricot=partial(bench.run, "peers.apricot_sieve", "apricot", edges=edges),
    )
    detail = " against ".join(f"{run['seconds']:.3g} s for {run['value']:,.0f} nodes" for run in runs.values())
    bench.report(
        "the library / apricot, on Facebook", runs["apricot"]["seconds"] / runs["ours"]["seconds"], detail, least=20
    )
