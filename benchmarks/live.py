"""CPU time per event on a live topic: a steady rate, full summaries, and about one event per key and commit.

Each contender is a process with a topic of its own. All are warmed up by a backlog, and then get events in turns.
"""

import cProfile
import itertools
import json
import os
import pstats
import random
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from confluent_kafka import Consumer, Message, Producer, TopicPartition
from msgspec.msgpack import encode

from benchmarks.bench import PARTITIONS, ROOT, Bench
from benchmarks.real_records import STREAMS
from benchmarks.workloads import CAROUSEL, MAIN, pickups
from steadyset.assembly import worker_recipe
from steadyset.broker import java_command
from steadyset.engine.ledger import Ledger
from steadyset.events.reader import EventReader
from steadyset.kafka.client import topics
from steadyset.kafka.client.outgoing import BatchEncoder
from steadyset.records.backend import Backend
from steadyset.records.checkpoints import Marker, Origin
from steadyset.records.restoring import Restored
from steadyset.settings.model import Settings

TURN_SECONDS = 10
"""One checkpoint interval, so that each turn pays for one periodic checkpoint."""
_BURSTS_PER_SECOND = 100
_PATIENCE_SECONDS = 90
_TURNS_FOR_THE_JIT = 3
_START, _ITEMS = int(time.time() - 86_400) * 1000, 1_500  # recent, or retention would delete the events


@dataclass(frozen=True)
class Load:
    settings: dict[str, Any]
    keys: int
    rate: int
    warm_up: int
    """Events per key."""
    least: tuple[float, float]
    """Of the ratio to the last release: compiled, and not."""


LOADS = {
    "places": Load(MAIN, 1_000, 10_000, 100, (1.7, 1.2)),
    "carousels": Load(CAROUSEL | {"k": 10}, 300, 3_000, 60, (2, 1.5)),
    "window": Load(MAIN | {"max_age": 40}, 200, 2_000, 60, (2.5, 1.8)),
    "misses": Load(CAROUSEL | {"cache_size": 48}, 1_000, 400, 64, (3, 2)),
}

Event = tuple[bytes, bytes, int, int]
"""Key, value, partition and timestamp."""


def events_of(load: Load, data: Path) -> Iterator[Event]:
    """The warm-up goes key by key unless there is a window. Then the keys take turns, one round to a second."""
    rng, places = random.Random(1), pickups(data)
    vectors = np.load(data / "movielens" / "embeddings.npy")[:_ITEMS].tolist()
    for number in itertools.count():
        by_key = number < load.keys * load.warm_up and "max_age" not in load.settings
        key, item = number // load.warm_up if by_key else number % load.keys, rng.randrange(_ITEMS)
        if "dimensions" in load.settings:
            event = {"id": str(item), "vector": vectors[item], "score": rng.random()}
        else:
            event = {"id": str(number), **places[number % len(places)]}
        yield b"key-%d" % key, encode(event), key % PARTITIONS, _START + 1000 * number // load.keys


class Contender:
    def __init__(self, bench: Bench, load: Load, start: Callable[[str, str], subprocess.Popen[Any]]) -> None:
        """`start` takes the group's name and the input topic."""
        self._bench, self._load, self._events = bench, load, events_of(load, bench.data)
        self.name, self.topic, self._sent = f"live-{uuid.uuid4().hex[:8]}", bench.topic(), 0
        self._producer = Producer({"bootstrap.servers": bench.bootstrap, "queue.buffering.max.kbytes": 2**21})
        self._group = Consumer({"bootstrap.servers": bench.bootstrap, "group.id": self.name})
        self._process = start(self.name, self.topic)
        self.microseconds: list[float] = []

    def warm_up(self) -> None:
        self._send(list(itertools.islice(self._events, self._load.keys * self._load.warm_up)))
        self._wait_until_committed()

    def take_a_turn(self) -> None:
        """The time is that of all its threads, up to the commit of the last event."""
        burst = self._load.rate // _BURSTS_PER_SECOND
        bursts = [list(itertools.islice(self._events, burst)) for _ in range(TURN_SECONDS * _BURSTS_PER_SECOND)]
        cpu, began = self._cpu_seconds(), time.monotonic()
        for number, events in enumerate(bursts):
            time.sleep(max(began + number / _BURSTS_PER_SECOND - time.monotonic(), 0))
            self._send(events)
        self._wait_until_committed()
        self.microseconds.append((self._cpu_seconds() - cpu) * 1e6 / (burst * len(bursts)))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._group.close()
        topics.delete(self._bench.cluster, self.topic)
        self._bench.discard(self.name)

    def _send(self, events: list[Event]) -> None:
        for key, value, partition, timestamp in events:
            self._producer.produce(self.topic, value, key, partition, timestamp=timestamp)
        self._producer.poll(0)
        self._sent += len(events)

    def _wait_until_committed(self) -> None:
        self._producer.flush()
        partitions = [TopicPartition(self.topic, number) for number in range(PARTITIONS)]
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while sum(max(it.offset, 0) for it in self._group.committed(partitions, 60)) < self._sent:
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"{self._process.args} has stopped, or is stuck")
            time.sleep(0.05)

    def _cpu_seconds(self) -> float:
        user, system = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def measure(title: str, bench: Bench) -> None:
    load = LOADS[title]
    work = bench.run("live", build="plain", title=title, data=str(bench.data))
    with ExitStack() as stack:

        def worker(build: str) -> Callable[[str, str], subprocess.Popen[Any]]:
            folder = {"state_dir": stack.enter_context(tempfile.TemporaryDirectory())} if title == "misses" else {}
            settings = load.settings | folder | {"log_level": "error"}
            return lambda name, topic: bench.start_command(
                "worker", settings | {"name": name, "input_topic": topic}, build
            )

        def bare(name: str, topic: str) -> subprocess.Popen[Any]:
            topics.create(bench.cluster, f"{name}.changes", PARTITIONS)
            return bench.start("bare_transactions", name=name, topic=topic, **work)

        def streams(name: str, topic: str) -> subprocess.Popen[Any]:
            topics.create(bench.cluster, f"{name}.changes", PARTITIONS)
            figures = [str(work[part]) for part in ("state_bytes", "state_writes", "records", "record_bytes")]
            source = str(ROOT / "benchmarks" / "peers" / "SameWork.java")
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            words = [bench.bootstrap, name, topic, folder, *figures]
            return subprocess.Popen(java_command(source, *words, flags=["-Xmx1g"], jars=STREAMS))

        starts = {build: worker(build) for build in ("compiled", "plain", "release")} | {
            "bare": bare,
            "streams": streams,
        }
        contenders = {}
        for name, start in starts.items():
            contenders[name] = Contender(bench, load, start)
            stack.callback(contenders[name].close)
            contenders[name].warm_up()
        for _ in range(_TURNS_FOR_THE_JIT):
            contenders["streams"].take_a_turn()
        contenders["streams"].microseconds.clear()
        for _, contender in itertools.product(range(bench.repeats), contenders.values()):
            contender.take_a_turn()
    cost = {name: statistics.median(contender.microseconds) for name, contender in contenders.items()}
    floor = cost["bare"] + work["kernel_microseconds"]
    detail = "; ".join(f"{name} {'/'.join(f'{it:.0f}' for it in own.microseconds)}" for name, own in contenders.items())
    detail += f"; kernels {work['kernel_microseconds']:.1f}; {work['changes']:.1%} of events are changes"
    bench.report(f"live {title}: µs of CPU per event, compiled", cost["compiled"], detail)
    for build, least in zip(("compiled", "plain"), load.least, strict=True):
        bench.report(f"live {title}: {build} / the last release", cost["release"] / cost[build], least=least)
    bench.report(
        f"live {title}: CPU / that of its kernels and Kafka calls", cost["compiled"] / floor, f"{floor:.1f} µs"
    )
    bench.report(f"live {title}: CPU / that of Kafka Streams", cost["compiled"] / cost["streams"])


def _work_per_event(job: dict[str, Any]) -> dict[str, Any]:
    """What the engine computes and writes over one turn, with no broker. The other contenders write as much."""
    load = LOADS[job["title"]]
    recipe, events = worker_recipe(Settings(**load.settings)), events_of(load, Path(job["data"]))
    ledger = Ledger(recipe, Restored(Marker(Origin("", "", "", 1, {}), 0, 0), backend=Backend(keeps=True)))
    reader, encoder = EventReader(recipe.demands), BatchEncoder(topics.Topics(*"abcde"), "a", 1, "msgpack", 2**20)
    store, offsets, sizes, changes, state_writes = ledger.partition.store, itertools.count(), [], 0, 0
    store.limit = 2**20 * load.settings.get("cache_size", 2**20)

    def commit(count: int) -> None:
        nonlocal changes, state_writes
        records = [
            Message(offset=next(offsets), key=key, value=value, timestamp=(1, timestamp))
            for key, value, _, timestamp in itertools.islice(events, count)
        ]
        ledger.partition.apply(reader.read_records(records))
        if batch := ledger.prepare(0.0, 2**30):
            sizes.extend(len(key or b"") + len(value or b"") for _, value, key, *_ in encoder.records(0, batch))
            changes, state_writes = (
                changes + len(batch.changes),
                state_writes + sum(k[:1] == b"k" for k in batch.checkpoints),
            )
            ledger.confirm()

    for _ in range(load.warm_up):
        ledger.begin_checkpoint()
        commit(load.keys)
    sizes, changes, state_writes, count = [], 0, 0, load.rate * TURN_SECONDS
    with cProfile.Profile() as profile:
        for number in range(10 * TURN_SECONDS):
            if number == 10 * TURN_SECONDS - 1:
                ledger.begin_checkpoint()
            commit(load.rate // 10)
    calls: Any = pstats.Stats(profile)
    kernels = sum(own for (*_, name), (_, _, own, *_) in calls.stats.items() if "steadyset.kernels" in name)
    return {
        "kernel_microseconds": kernels * 1e6 / count,
        "changes": changes / count,
        "records": len(sizes) / count,
        "record_bytes": sum(sizes) // len(sizes),
        "state_writes": state_writes / count,
        "state_bytes": (store.stored_bytes - store.pool.stored_bytes) // len(store),
    }


if __name__ == "__main__":
    print(json.dumps(_work_per_event(json.loads(sys.argv[1]))))
