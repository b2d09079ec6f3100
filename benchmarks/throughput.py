"""Events per second through a worker, against a bare loop, against Quix Streams, and as the load changes."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.bench import Bench, rate
from benchmarks.windows import pickups_by_time
from benchmarks.workloads import KEYS, MAIN, PICKUPS, Workload, uber

COSINE = {"objective": "log-det", "metric": "cosine", "bandwidth": 1.0, "dimensions": 384}


def against_the_bare_loop(bench: Bench) -> None:
    for title, keys, least in (("main workload", KEYS, 0.3), ("one hot key", 1, 0.35)):
        topic = bench.topic(uber(bench.data, keys=keys))
        runs = bench.medians(ours=partial(bench.worker, topic, MAIN), bare=partial(bench.run, "bare_loop", topic=topic))
        detail = f"{rate(PICKUPS, runs['ours'])} against {rate(PICKUPS, runs['bare'])} events/s"
        bench.report(f"{title} / the bare loop", runs["bare"]["seconds"] / runs["ours"]["seconds"], detail, least=least)


def patient_against_steady(bench: Bench) -> None:
    for name, workload, settings in (
        ("main workload", uber(bench.data), MAIN),
        ("embeddings", workloads.embeddings(50_000, 100), COSINE),
    ):
        topic = bench.topic(workload)
        runs = bench.medians(
            **{own: partial(bench.worker, topic, settings | {"algorithm": own}) for own in ("patient", "steady")}
        )
        detail = " against ".join(f"{rate(workload.count, run)}/s, {run['changes']:,} changes" for run in runs.values())
        bench.report(
            f"{name}: patient / steady", runs["steady"]["seconds"] / runs["patient"]["seconds"], detail, least=0.5
        )


def with_a_window(bench: Bench) -> None:
    """By the records' timestamps nothing grows old in a run. By the pickups' own times, a month is many windows."""
    timed = Workload(lambda: iter(pickups_by_time(bench.data)), PICKUPS, KEYS)
    for title, workload, windows in (
        ("nothing expires", uber(bench.data), {"24h": {}}),
        ("the pickups' times", timed, {age: {"time_field": "time"} for age in ("14d", "7d", "24h")}),
    ):
        run = partial(bench.worker, bench.topic(workload))
        runs = bench.medians(
            plain=partial(run, MAIN),
            **{age: partial(run, MAIN | {"max_age": age} | more) for age, more in windows.items()},
        )
        for age in windows:
            detail = " against ".join(
                f"{rate(PICKUPS, each)}/s, {each['changes']:,} changes" for each in (runs[age], runs["plain"])
            )
            ratio = runs["plain"]["seconds"] / runs[age]["seconds"]
            bench.report(f"main workload with max-age {age} / without; {title}", ratio, detail, least=0.6)


def against_quix(bench: Bench) -> None:
    topic = bench.topic(uber(bench.data))
    quix = partial(bench.run, "peers.quix", "quix", topic=topic, count=PICKUPS, settings=MAIN)
    runs = bench.medians(
        ours=partial(bench.worker, topic, MAIN), solver=partial(quix, solver=True), counter=partial(quix, solver=False)
    )
    if runs["solver"]["changes"] != runs["ours"]["changes"]:
        raise SystemExit(f"Quix Streams did other work than the worker: {runs}")
    for name, title, least in (("solver", "with our solver", 5), ("counter", "with only a counter", 1)):
        detail = f"{rate(PICKUPS, runs['ours'])} against {rate(PICKUPS, runs[name])} events/s"
        bench.report(
            f"main workload / Quix Streams {title}",
            runs[name]["seconds"] / runs["ours"]["seconds"],
            detail,
            least=least,
        )


def at_scale(bench: Bench) -> None:
    usual, longer, wider = (
        bench.topic(uber(bench.data, times * PICKUPS, keys)) for times, keys in ((1, KEYS), (10, KEYS), (10, 10 * KEYS))
    )
    runs = bench.medians(
        usual=partial(bench.worker, usual, MAIN),
        events=partial(bench.worker, longer, MAIN),
        keys=partial(bench.worker, wider, MAIN),
        two=partial(bench.worker, longer, MAIN, processes=2),
    )
    for name in ("events", "keys"):
        detail = f"{rate(10 * PICKUPS, runs[name])} events/s, {runs[name]['peak_megabytes']:.0f} MiB at the peak"
        ratio = runs[name]["seconds"] / 10 / runs["usual"]["seconds"]
        bench.report(f"time per event at ten times the {name}", ratio, detail, most=1.3)
    detail = f"{rate(10 * PICKUPS, runs['two'])} events/s, at ten times the events"
    bench.report("two workers / one", runs["events"]["seconds"] / runs["two"]["seconds"], detail)


def other_workloads(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as folder:
        reference = Path(folder, "reference.npy")
        np.save(reference, [event["vector"] for event in workloads.pickups(bench.data)[::565]])
        facility, places = MAIN | {"objective": "facility-location"}, uber(bench.data, 200_000, 100)
        for title, workload, settings in (
            ("main workload", uber(bench.data), MAIN),
            ("384-dimensional cosine embeddings, 100 keys", workloads.embeddings(50_000, 100), COSINE),
            ("facility location, 1,000 shared points, 100 keys", places, facility | {"reference": str(reference)}),
            (
                "coverage, the Facebook graph for each of 25 keys",
                workloads.friends(bench.data, 25),
                {"objective": "coverage"},
            ),
        ):
            steady = settings | {"algorithm": "steady"}
            run = bench.medians(ours=partial(bench.worker, bench.topic(workload), steady))["ours"]
            written = run["checkpoint_bytes"] / sum(len(key) + len(value) for _, key, value in workload.records())
            detail = f"{run['changes'] / workload.count:.1%} of events change a summary; "
            detail += f"{written:.2g} checkpoint bytes per input byte"
            bench.report(f"events/s: {title}", workload.count / run["seconds"], detail)
