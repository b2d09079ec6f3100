"""What state costs: memory per key, the time to restore it, and the time to start."""

import itertools
import json
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from confluent_kafka import Producer

from benchmarks.bench import Bench, Result
from benchmarks.workloads import MAIN, pickups, uber
from steadyset.assembly import worker_recipe
from steadyset.engine.partition import Partition
from steadyset.events.formats import rows_of
from steadyset.events.reader import EventReader
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.client.topics import identities
from steadyset.kafka.worker.budget import LARGEST
from steadyset.settings.model import Settings

MANY_KEYS = 100_000
EXPIRING_KEYS = 1_000_000
WEIGHED_KEYS = 5_000
"""Enough that the allocator's steps of a few MiB do not show."""
_ROUNDS, _ROUNDS_PER_CHECKPOINT, _AT_ONCE = 120, 20, 250
"""A round is one event for each key."""


def memory(bench: Bench) -> None:
    usual, tenfold = bench.run("state", data=str(bench.data))["kibibytes"]
    bench.report("KiB per full key", usual, f"growth of the resident set over {WEIGHED_KEYS:,} keys", most=16.5)
    bench.report("the same at ten times the events", tenfold, most=16.5)


def restore(bench: Bench) -> None:
    """One run each, as building the state takes minutes."""
    name, count = f"run-{uuid.uuid4().hex[:8]}", 60 * MANY_KEYS
    settings = MAIN | {"name": name, "input_topic": bench.topic(uber(bench.data, count, MANY_KEYS))}
    built, restored = (
        bench.run("timed_worker", settings=settings),
        bench.run("timed_worker", settings=settings, decode_all=True),
    )
    bench.discard(name)
    if restored["keys"] != MANY_KEYS:
        raise SystemExit(f"the restore found {restored['keys']} keys")
    detail = (
        f"{restored['restore_seconds']:.1f} s against {built['seconds']:.0f} s; "
        f"decoding each key at its next event adds {restored['decode_seconds']:.1f} s in all"
    )
    bench.report(
        "restoring 100,000 keys / building them", restored["restore_seconds"] / built["seconds"], detail, most=0.1
    )
    detail = f"at most {built['longest_gap']:.2f} s between commits; {built['peak_megabytes']:,.0f} MiB at the peak"
    bench.report("longest transaction with 100,000 dirty keys, s", built["longest_transaction"], detail, most=2)


def mass_expiry(bench: Bench) -> None:
    """Two workers in turn restore the same keys. Only the second then meets the event that expires them all."""
    name, topic, then = f"run-{uuid.uuid4().hex[:8]}", bench.topic(), int(time.time() * 1000) - 600_000
    settings = MAIN | {"name": name, "input_topic": topic, "key_ttl": 60}
    producer = Producer({"bootstrap.servers": bench.bootstrap, "queue.buffering.max.messages": EXPIRING_KEYS})

    def run_after(keys: Iterable[bytes], timestamp: int) -> Result:
        for key in keys:
            producer.produce(topic, b'{"id": "a", "vector": [40.7, -74.0]}', key, 0, timestamp=timestamp)
        producer.flush()
        return bench.run("timed_worker", settings=settings)

    run_after((b"key-%d" % number for number in range(EXPIRING_KEYS)), then)
    calm, expired = run_after([b"later"], then), run_after(3 * [b"later"], then + 120_000)
    bench.discard(name)
    if expired["changes"] != EXPIRING_KEYS:
        raise SystemExit(f"{expired['changes']} keys were closed")
    detail = (
        f"{expired['peak_megabytes']:,.0f} against {calm['peak_megabytes']:,.0f} MiB; {expired['seconds']:.0f} s in "
        f"{expired['transactions']:,} transactions, the longest of {expired['longest_transaction']:.2f} s"
    )
    ratio = expired["peak_megabytes"] / calm["peak_megabytes"]
    bench.report("peak memory as one event expires 1,000,000 keys / as they stay", ratio, detail, most=1.3)


def mass_withdrawal(bench: Bench) -> None:
    """Every key has three members. One event withdraws the first, a lower k drops the next, and a tick the last."""
    name, topic, then = f"run-{uuid.uuid4().hex[:8]}", bench.topic(), int(time.time() * 1000) - 600_000
    settings = MAIN | {"name": name, "input_topic": topic, "max_age": 60}
    producer = Producer({"bootstrap.servers": bench.bootstrap, "queue.buffering.max.messages": 3 * EXPIRING_KEYS})
    for number, (id, latitude) in itertools.product(range(EXPIRING_KEYS), {b"a": 40, b"b": 41, b"c": 42}.items()):
        producer.produce(
            topic, b'{"id":"%b","vector":[%d,-74]}' % (id, latitude), b"key-%d" % number, 0, timestamp=then
        )
    producer.flush()
    bench.run("timed_worker", settings=settings)

    def send(value: bytes) -> str:
        producer.produce(topic, value, None, 0)
        producer.flush()
        return ""

    def reconfigure() -> str:
        began = time.monotonic()
        if bench.start_command("reconfigure", {"name": name, "k": 1}, words=["--no-wait"]).wait():
            raise SystemExit("reconfigure has failed")
        return f"; the command took {time.monotonic() - began:.0f} s to check the keys"

    steps = {
        "a withdrawal": partial(send, b'{"op": "withdraw", "id": "a"}'),
        "a lower k": reconfigure,
        "an expiry by age": partial(send, b'{"op": "tick"}'),
    }
    for title, step in steps.items():
        remark, run = step(), bench.run("timed_worker", settings=settings)
        if run["changes"] != EXPIRING_KEYS:
            raise SystemExit(f"{title} changed {run['changes']} keys")
        detail = f"{run['seconds']:.0f} s in {run['transactions']:,} transactions, the longest of "
        detail += f"{run['longest_transaction']:.2f} s; {run['peak_megabytes']:,.0f} MiB at the peak{remark}"
        share = run["largest_transaction"] / LARGEST
        bench.report(f"{title} in 1,000,000 keys: the largest transaction / the budget", share, detail, most=1)
    bench.discard(name)


def start_up(bench: Bench) -> None:
    def help_text() -> Result:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "steadyset", "--help"], check=True, capture_output=True)
        return {"seconds": time.perf_counter() - began}

    def worker(topic: str) -> Result:
        name, began = f"run-{uuid.uuid4().hex[:8]}", time.perf_counter()
        process, checkpoints = (
            bench.start_command("worker", MAIN | {"name": name, "input-topic": topic, "log-level": "error"}),
            f"{name}.checkpoints",
        )
        try:
            while not (identities(bench.cluster, checkpoints) and latest_markers(bench.cluster, checkpoints)):
                time.sleep(0.05)
            return {"seconds": time.perf_counter() - began}
        finally:
            process.kill()

    runs = bench.medians(help=help_text, worker=partial(worker, bench.topic()))
    bench.report("`steadyset --help`, s", runs["help"]["seconds"])
    bench.report("from launch to a worker's first commit, s", runs["worker"]["seconds"], "making its topics included")


def _measure_memory(job: dict[str, Any]) -> dict[str, Any]:
    def resident() -> int:
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    data, recipe = Path(job["data"]), worker_recipe(Settings(**MAIN))
    pickups(data)
    reader = EventReader(recipe.demands)
    partition, before, kibibytes = Partition(recipe), resident(), []
    records = uber(data, 10 * _ROUNDS * WEIGHED_KEYS, WEIGHED_KEYS).records()
    for round in range(1, 10 * _ROUNDS + 1):
        for _ in range(WEIGHED_KEYS // _AT_ONCE):
            _, keys, values = zip(*itertools.islice(records, _AT_ONCE), strict=True)
            offsets = range(partition.position, partition.position + _AT_ONCE)
            partition.apply(reader.read_rows(rows_of(values), keys, offsets))
            partition.changes.clear()
        for state in partition.store.live.values() if round % _ROUNDS_PER_CHECKPOINT == 0 else ():
            state.dump()
        if round in (_ROUNDS, 10 * _ROUNDS):
            kibibytes.append((resident() - before) / 1024 / WEIGHED_KEYS)
    return {"kibibytes": kibibytes}


if __name__ == "__main__":
    print(json.dumps(_measure_memory(json.loads(sys.argv[1]))))
