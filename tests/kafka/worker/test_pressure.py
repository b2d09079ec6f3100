"""Floods, backlogs, outages, and SIGTERM at bad moments."""

import os
import random
import re
import signal
import sys
from pathlib import Path

import pytest
from confluent_kafka import Producer

from steadyset.broker import KafkaNode, free_port
from steadyset.kafka.client.cluster import Cluster
from steadyset.settings.model import PipelineSettings
from tests.support.pipeline import wait_for
from tests.support.proxy import Proxy

pytestmark = pytest.mark.slow


def test_nothing_but_garbage_still_advances_the_offsets_and_logs_little(pipeline):
    for number in range(5_000):
        for key, value in ((b"key", b"\xc1"), (None, b"{}"), (b"", None), (b"unknown", None)):
            pipeline.send(key, value, partition=number % 2)
    worker = pipeline.run_to_end()
    assert pipeline.outputs() == pipeline.offline()
    assert len(pipeline.read("dead-letters")) == 15_000
    assert len(worker.log.splitlines()) < 30
    assert (
        sum(map(int, re.findall(r"(\d+) more like", worker.log.replace(",", "")))) + worker.log.count("is a dead")
        == 15_000
    )


def test_dead_letters_of_the_largest_size(pipeline):
    largest = os.urandom(1_048_588 - 80)
    pipeline.send(b"key", largest, partition=0)
    pipeline.flush()
    squeezing = Producer(pipeline.client | {"compression.type": "zstd", "message.max.bytes": 2**26})
    squeezing.produce(pipeline.input, b"\xc1" * 20_000_000, b"key", 0)
    squeezing.produce(pipeline.input, b"\xc1", b"key", 0, headers=[(b"not \xff text", b"1")])
    assert squeezing.flush(60) == 0
    pipeline.run_to_end()
    whole, cut, odd = pipeline.read("dead-letters")
    assert whole.value() == largest
    assert (cut.value(), dict(cut.headers())["steadyset.truncated"]) == (b"\xc1" * 4096, b"20000003")
    assert dict(odd.headers())["steadyset.offset"] == b"2"


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_large_backlog_takes_little_memory(pipeline):
    worker = pipeline.start()
    pipeline.load(1)
    pipeline.catch_up()

    def peak_megabytes():
        return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{worker.popen.pid}/status").read_text())[1]) / 1024

    before = peak_megabytes()
    worker.stop()
    value = b'{"id": "a", "vector": [1, 2, 3], "padding": "%s"}' % (b"x" * 400_000)
    for number in range(1_500):  # 600 MB
        pipeline.send(b"key-%d" % (number % 8), value)
        if number % 100 == 0:
            pipeline.flush()
    worker = pipeline.start()
    pipeline.assert_equals_offline_run()
    assert peak_megabytes() - before < 150
    pipeline.delete("events")


def test_a_backlog_that_fills_the_largest_batch(pipeline):
    rng = random.Random(1)
    for number in range(160_000):
        event = {"id": str(number), "vector": pipeline.case.vector(rng, 1 + number / 50_000)}
        pipeline.send(b"key-%d" % (number % 7), event if number % 9_001 else b"garbage")
        if number % 50_000 == 0:
            pipeline.flush()
    pipeline.flush()
    pipeline.start()
    pipeline.assert_equals_offline_run()


def test_many_checkpoints_through_a_small_producer_queue(pipeline):
    pipeline.load(1, 6_000, keys=1_500)
    pipeline.run_to_end(kafka={"queue.buffering.max.messages": 50})
    pipeline.load(2, 1_000, keys=1_500)
    pipeline.start()
    pipeline.assert_equals_offline_run()


def test_sigterm_while_busy(bootstrap, make_pipeline):
    pipeline = make_pipeline(bootstrap, objective="tests.support.own_objectives:slow", k=3).create()
    pipeline.load(1, 1_000)
    worker = pipeline.start(env={"SECONDS_PER_VALUE": "0.01"})
    wait_for(lambda: any(pipeline.committed().values()), "a first commit")
    worker.stop()
    markers = pipeline.markers()
    assert all(marker.resume == marker.processed for marker in markers.values())
    assert sum(marker.processed for marker in markers.values()) < 1_000
    pipeline.start()
    pipeline.assert_equals_offline_run()


def test_sigterm_while_restoring(pipeline):
    pipeline.load(1)
    pipeline.run_to_end()
    blocker = pipeline.open_transaction("checkpoints", b"m", b"never committed")
    worker = pipeline.start()
    worker.wait_for_log("assigned")
    worker.stop()
    assert "restored" not in worker.log
    blocker.abort_transaction(60)
    pipeline.load(2)
    pipeline.start()
    pipeline.assert_equals_offline_run()


def test_sigterm_when_there_never_was_a_broker(make_pipeline):
    pipeline = make_pipeline(f"127.0.0.1:{free_port()}")
    worker = pipeline.start()
    worker.wait_for_log("waiting to reach Kafka")
    worker.stop()
    command = pipeline.run("show")
    assert (command.returncode, command.stderr.count("\n")) == (2, 1)
    assert "check --bootstrap" in command.stderr


def test_one_worker_outwaits_an_outage_and_another_stops_during_it(kafka_jars, make_pipeline):
    with Proxy() as proxy, KafkaNode() as node:
        address = proxy.forward(node.port)
        node.properties["advertised.listeners"] = f"PLAINTEXT://{address}"
        node.start()
        pipeline = make_pipeline(address).create()
        staying, leaving = (pipeline.start(commit_interval=0.005) for _ in range(2))
        pipeline.wait_for_workers(2)
        for seed in range(20):
            pipeline.load(seed, 100)
        node.kill()
        leaving.signal(signal.SIGTERM)
        assert leaving.popen.wait(24) == 0, leaving.log
        staying.wait_for_log("waiting")
        node.start()
        pipeline.load(20)
        pipeline.assert_equals_offline_run()

        # The client answers a cut request with a negative offset and no error. A restore would then read nothing.
        staying.stop()
        cluster = Cluster(PipelineSettings(**pipeline.where))
        proxy.trap("ListOffsets", answered=True)
        assert cluster.ends(pipeline.input, range(2)) == {number: len(sent) for number, sent in pipeline.sent.items()}
