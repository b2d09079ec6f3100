"""What many users' carousels cost: shared vectors, `cache-size` and `state-dir`. The items are synthetic."""

import random
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from confluent_kafka import Producer
from msgspec.structs import replace

from benchmarks.bench import PARTITIONS, Bench, Result, rate
from benchmarks.workloads import CAROUSEL, Workload
from steadyset.kafka.client import topics
from steadyset.kafka.client.scan import read_topic
from steadyset.kafka.tools.publisher import Publisher
from steadyset.records import checkpoints
from steadyset.records.backend import Backend
from steadyset.records.codec import ENCODERS
from steadyset.records.restoring import Collector
from steadyset.records.vectors import weight_of

USERS, SEEN, ITEMS = 2_000, 80, 1_500
MANY_USERS = 1_000_000


def catalogue(count: int, kind: type = np.float32) -> np.ndarray:
    rng = np.random.default_rng(0)
    return (rng.normal(size=(50, 256))[rng.integers(50, size=count)] + 0.6 * rng.normal(size=(count, 256))).astype(kind)


def views(users: int, *, shared: bool = True, kind: type = np.float32) -> Workload:
    def parts() -> Iterator[dict[str, Any]]:
        rng, items = random.Random(0), catalogue(ITEMS if shared else users * SEEN, kind)
        seen = [rng.sample(range(ITEMS), SEEN) if shared else range(at * SEEN, (at + 1) * SEEN) for at in range(users)]
        for turn in zip(*seen, strict=True):
            yield from ({"id": str(item), "vector": items[item].tolist(), "score": rng.random()} for item in turn)

    return Workload(parts, users * SEEN, users)


class Carousels:
    """One pipeline, which worker after worker takes on."""

    def __init__(self, bench: Bench, topic: str, **settings: Any) -> None:
        self._bench, self._name, self._topic = bench, f"run-{uuid.uuid4().hex[:8]}", topic
        self._settings = CAROUSEL | settings | {"name": self._name, "input_topic": topic}
        self._checkpoints = f"{self._name}.checkpoints"

    def work(self, build: str = "compiled", **settings: Any) -> Result:
        return self._bench.run("timed_worker", build=build, settings=self._settings | settings)

    def send(self, users: Iterable[int], score: float) -> None:
        """One more item for each. With a high score it becomes a member."""
        publisher, items, rng = Publisher(self._bench.cluster, self._topic), catalogue(ITEMS), random.Random(1)
        for user in users:
            item = rng.randrange(ITEMS)
            event = {"id": str(item), "vector": items[item].tolist(), "score": score * (1 + rng.random())}
            publisher.send(b"key-%d" % user, ENCODERS["msgpack"](event), partition=user % PARTITIONS)
        publisher.flush()

    def stored_bytes(self) -> int:
        """Keys and values, once the topic is compacted."""
        sizes = {}
        for item in read_topic(self._bench.cluster, self._checkpoints):
            sizes[item.partition(), item.key()] = len(item.key()) + len(item) if item.value() else 0
        return sum(sizes.values())

    def multiply(self, copies: int) -> None:
        """Writes each user's checkpoint under further keys, as if those had had the same events."""
        collectors = [Collector(Backend()) for _ in range(PARTITIONS)]
        for item in read_topic(self._bench.cluster, self._checkpoints):
            collectors[item.partition()].add(item.key(), item.value())
        producer = Producer({"bootstrap.servers": self._bench.bootstrap, "enable.idempotence": True, "linger.ms": 20})

        def send(partition: int, records: checkpoints.Records) -> None:
            for name, value in records.items():
                producer.produce(self._checkpoints, value, name, partition)
            producer.flush()

        for partition, collector in enumerate(collectors):
            restored = collector.finish()
            assert restored is not None
            digest = sum(entry.checksum for entry in restored.keys.values())
            for copy in range(1, copies):
                records: checkpoints.Records = {}
                for key in restored.keys:
                    name = checkpoints.KEY + b"key-%d" % (int(key.removeprefix(b"key-")) + copy * USERS)
                    body = restored.backend.get(checkpoints.KEY + key)
                    digest += checkpoints.write_record(records, name, body, checkpoints.USUAL_VERSION)
                send(partition, records)
            records = {}
            for id in restored.vectors:
                holders = copies * restored.holders.get(id, 1)
                checkpoints.write_record(
                    records, checkpoints.HOLDERS + id, holders.to_bytes(4), checkpoints.USUAL_VERSION
                )
                digest += weight_of(id, holders)
            marker = replace(restored.marker, keys=copies * len(restored.keys), digest=digest)
            send(partition, records | {checkpoints.MARKER_KEY: checkpoints.encode_marker(marker)})

    def discard(self) -> None:
        self._bench.discard(self._name)


def sharing(bench: Bench) -> None:
    pipeline = Carousels(bench, topic := bench.topic(views(USERS)))
    pipeline.work()
    bench.report("KiB of checkpoints per user", pipeline.stored_bytes() / USERS / 1024, "with the vectors", most=10)
    pipeline.send([0], score=100)
    run = pipeline.work()
    if run["changes"] != 1:
        raise SystemExit(f"the event made {run['changes']} changes")
    detail = "with a first marker for each partition"
    bench.report("KiB of checkpoints written for one change", run["checkpoint_bytes"] / 1024, detail, most=10)
    pipeline.discard()
    topics.delete(bench.cluster, topic)


def nothing_shared(bench: Bench) -> None:
    """The worst case: float64s, and no score, so that the release holds each vector only once too."""
    topic, sides = bench.topic(views(500, shared=False, kind=np.float64)), []
    for build in ("compiled", "release"):
        pipeline = Carousels(bench, topic, algorithm="steady", score_weight=0)
        sides.append(pipeline.work(build) | {"stored_bytes": pipeline.stored_bytes()})
        pipeline.discard()
    topics.delete(bench.cluster, topic)
    for title, name in (("stored", "stored_bytes"), ("in memory", "peak_megabytes")):
        now, then = (side[name] for side in sides)
        detail = f"{now:,.0f} against {then:,.0f} {name.partition('_')[2]}"
        bench.report(f"with no vector shared, bytes {title} / the release's", now / then, detail, most=1)


def with_a_cache(bench: Bench) -> None:
    """Users come in waves of 200. The cache holds those that are active, and not all."""
    waves, users = views(200), 1_000
    publisher = Publisher(bench.cluster, topic := bench.topic())
    for first in range(0, users, waves.keys):
        for number, _, value in waves.records():
            publisher.send(b"key-%d" % (first + number), value, partition=number % PARTITIONS)
    publisher.flush()

    def on_disk() -> Result:
        with tempfile.TemporaryDirectory() as folder:
            return bench.worker(topic, CAROUSEL | {"cache_size": 40, "state_dir": folder})

    runs = bench.medians(
        unlimited=partial(bench.worker, topic, CAROUSEL),
        cached=partial(bench.worker, topic, CAROUSEL | {"cache_size": 40}),
        on_disk=on_disk,
    )
    topics.delete(bench.cluster, topic)
    for name, title in (("cached", "cache-size"), ("on_disk", "cache-size and state-dir")):
        detail = f"{rate(users * SEEN, runs[name])} against {rate(users * SEEN, runs['unlimited'])} events a second"
        ratio = runs["unlimited"]["seconds"] / runs[name]["seconds"]
        bench.report(f"the rate with {title} / with no limit", ratio, detail, least=0.8)


def a_million(bench: Bench) -> None:
    """The checkpoints are copies of those of 2,000 users, whose events were really processed. It needs 8 GB of disk."""
    pipeline = Carousels(bench, topic := bench.topic(views(USERS)))
    try:
        pipeline.work()
        pipeline.multiply(MANY_USERS // USERS)
        with tempfile.TemporaryDirectory() as folder:
            full, restart = pipeline.work(state_dir=folder), pipeline.work(state_dir=folder)
            pipeline.send(random.Random(0).sample(range(MANY_USERS), 40_000), score=1)
            busy = pipeline.work(state_dir=folder)
    finally:
        pipeline.discard()
        topics.delete(bench.cluster, topic)
    if {run["keys"] for run in (full, restart, busy)} != {MANY_USERS}:
        raise SystemExit("a restore did not find every user")
    title = "1,000,000 users with state-dir: MiB at the peak"
    bench.report(f"{title} of a full restore", full["peak_megabytes"], "the whole resident set", most=2048)
    detail = f"{rate(40_000, busy)} events a second, each decoding a key; {busy['changes']:,} changes"
    bench.report(f"{title} with events for 40,000 of them", busy["peak_megabytes"], detail, most=2048)
    times = restart["restore_seconds"], full["restore_seconds"]
    detail = "{:.1f} s against {:.1f} s".format(*times)
    bench.report("a restart with the folder kept / a full restore", times[0] / times[1], detail, most=0.2)
