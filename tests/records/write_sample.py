"""Writes the sample of today's format: python -m tests.records.write_sample

Run it when the format gets a new version. The sample of a released version is never written again.
"""

import gzip
import random
from itertools import product
from pathlib import Path

import msgpack
import numpy as np

from steadyset.kafka.client.outgoing import BatchEncoder
from steadyset.kafka.client.topics import Topics
from steadyset.records import checkpoints
from tests.support.cases import LARGE_VECTORS, OBJECTIVES, SOLVERS, Case
from tests.support.engine import Log, feed, record

TOPICS = Topics("events", "changes", "summaries", "checkpoints", "dead-letters")


def pipeline(settings, format, events, twins=(), **marker):
    """Stops in mid-stream: with a closed key's stub, and with events to replay. Twins get every event."""
    case, rng, log = Case(settings), random.Random(0), Log()
    ledger, encoder, topics = (
        log.restore(case.recipe(), **marker),
        BatchEncoder(TOPICS, "events", 1, format, 2**20),
        {},
    )
    keyed = [*((rng.choice([b"a", b"a", b"\xff"]), event) for event in events), (b"a", b"\xc1"), (b"\xff", None)]
    keyed = [(twin, event) for twin in twins for event in events] + keyed
    inputs = [record(offset, event, key, 1000 * offset) for offset, (key, event) in enumerate(keyed)]
    for part in (inputs[:-6], inputs[-6:]):
        for item in part:
            feed(ledger.partition, [item])
        if ledger.committed is None:
            ledger.begin_checkpoint()
        for topic, value, key, _, headers, _ in encoder.records(0, ledger.prepare(1.7e9, 2**30)):
            topics.setdefault(topic, []).append([key, value, headers])
        ledger.confirm()
    topics["events"] = [[item.key(), item.value(), item.timestamp()[1]] for item in inputs]
    state, ids = ledger.partition.store.live[b"a"], sorted({event["id"] for event in events if "id" in event})
    return {
        "settings": settings,
        "reference": case.reference,
        "fingerprint": case.recipe().settings,
        "topics": topics,
        "twins": list(twins),
        "members": list(state.contents.members()),
        "held": [id for id in ids if state.contents.get(id) is not None],
        "value": state.contents.value(),
    }


def sample():
    pipelines = {}
    for solver in (
        "steady",
        "patient",
        "chasing-local-opt",
        "encompassing-set",
        "swapping",
        "sieve-streaming",
        "sieve-streaming++",
    ):
        for number, objective in enumerate(OBJECTIVES):
            settings = SOLVERS[solver] | OBJECTIVES[objective] | {"k": 3, "epsilon": 0.5, "key_ttl": 3600.0}
            events = Case(settings).churn(1, 26)
            pipelines[f"{solver} {objective}"] = pipeline(settings, ("msgpack", "json")[number % 2], events)
    for solver, (name, objective) in product(("steady", "patient"), LARGE_VECTORS.items()):
        settings = SOLVERS[solver] | objective | {"k": 3}
        events = Case(settings).churn(1, 40)
        for event in events[::2]:  # so that some vectors are stored as float32
            event |= {"vector": np.float32(event["vector"]).tolist()} if "vector" in event else {}
        pipelines[f"{solver} {name}"] = pipeline(settings, "msgpack", events, twins=[b"b"])
    settings = SOLVERS["patient"] | LARGE_VECTORS["carousel"] | {"k": 3, "max_age": 15.0, "max_per_group": 2}
    pipelines["a window, pins and quotas"] = pipeline(settings, "msgpack", Case(settings).ruled_churn(2, 40))
    settings = {"objective": "coverage", "k": 3}
    large = [{"id": f"e{number}", "items": [str(number) * 200_000]} for number in range(10)]
    pipelines["chunks"] = pipeline(settings, "msgpack", large)
    backfill = checkpoints.Backfill(1, "from the start until the end, net", [0], [100], net=True)
    pipelines["net backfill"] = pipeline(settings, "msgpack", Case(settings).churn(1, 26), backfill=backfill, until=100)
    return pipelines


if __name__ == "__main__":
    with Path(__file__).with_name(f"version-{checkpoints.VERSION}.msgpack.gz").open("xb") as file:
        file.write(gzip.compress(msgpack.packb(sample()), mtime=0))
