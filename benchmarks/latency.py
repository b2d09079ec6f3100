"""From sending an event to reading its committed change, at a fifth of the full load."""

import json
import sys
import time
import uuid
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.bench import PARTITIONS, Bench, Result, result_of
from benchmarks.workloads import MAIN, PICKUPS, uber
from steadyset import Subscriber
from steadyset.kafka.client import topics
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.tools.publisher import Publisher
from steadyset.settings.model import PipelineSettings, Settings

_BURST = 100
_WARM_UP = PICKUPS // 4


def at_a_fifth(bench: Bench) -> None:
    full = PICKUPS / bench.medians(ours=partial(bench.worker, bench.topic(uber(bench.data)), MAIN))["ours"]["seconds"]
    run, interval = bench.medians(ours=partial(_one_run, bench, full / 5))["ours"], Settings().commit_interval
    detail = f"p99 {run['seconds'] * 1000:.0f} ms and median {run['median'] * 1000:.0f} ms, at {full / 5:,.0f} events/s"
    detail += f", over {run['changes']} changes"
    bench.report("event to committed change, p99 / the commit interval", run["seconds"] / interval, detail, most=3)
    detail = "every key is new, so each of the first 20,000 events is a change"
    bench.report("the same with the cold start counted", run["from_cold"] / interval, detail)


def _one_run(bench: Bench, rate: float) -> Result:
    topic, name = bench.topic(), f"run-{uuid.uuid4().hex[:8]}"
    names = topics.Topics.of(PipelineSettings(name=name, input_topic=topic))
    topics.create_own(bench.cluster, names, PARTITIONS)
    worker = bench.start_command("worker", MAIN | {"name": name, "input-topic": topic, "log-level": "error"})
    try:
        while len(latest_markers(bench.cluster, names.checkpoints)) < PARTITIONS:
            time.sleep(0.2)
        with Subscriber(bootstrap=bench.bootstrap, name=name) as subscriber:
            sender, read = bench.start("latency", topic=topic, rate=rate, data=str(bench.data)), []
            while (change := subscriber.poll(2)) or sender.poll() is None:
                if change:  # keys are dealt in turn, so a key's partition and an offset give the event's number
                    read.append((change.offset * PARTITIONS + int(change.key[4:]) % PARTITIONS, time.time()))
    finally:
        worker.kill()
    bench.discard(name)
    # From when each event was due, so that a sender which falls behind hides nothing.
    began = result_of(sender)["began"]
    delays = {number: moment - began - number // _BURST * _BURST / rate for number, moment in read}
    warm = [delay for number, delay in delays.items() if number >= _WARM_UP]
    return {
        "seconds": float(np.percentile(warm, 99)),
        "changes": len(warm),
        "median": float(np.median(warm)),
        "from_cold": float(np.percentile(list(delays.values()), 99)),
    }


def _send(job: dict[str, Any]) -> dict[str, Any]:
    records = list(uber(Path(job["data"])).records())
    publisher = Publisher(Cluster(PipelineSettings(bootstrap=job["bootstrap"])), job["topic"])
    time.sleep(1)  # for the producer to connect
    began = time.time()
    for start in range(0, len(records), _BURST):
        time.sleep(max(began + start / job["rate"] - time.time(), 0))
        for number, key, value in records[start : start + _BURST]:
            publisher.send(key, value, partition=number % PARTITIONS)
    publisher.flush()
    return {"began": began}


if __name__ == "__main__":
    print(json.dumps(_send(json.loads(sys.argv[1]))))
