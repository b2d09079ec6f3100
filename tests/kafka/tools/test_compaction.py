"""Readers of the summaries, while workers write and the broker compacts away what they have yet to read."""

import itertools
import json
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from steadyset import Subscriber
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.markers import latest_markers
from steadyset.kafka.client.topics import Topics
from steadyset.kafka.worker.checkpoint_restore import CheckpointRestorer
from steadyset.kafka.worker.resumption import Resumption
from steadyset.records.backend import Backend
from steadyset.settings.model import PipelineSettings
from tests.support.background import Background
from tests.support.pipeline import ROOT, Process, json_lines, wait_for

pytestmark = pytest.mark.slow

QUIET = {b"quiet-%d" % number for number in range(50)}
BUSY = {b"busy-%d" % number for number in range(200)}
FICKLE = {b"fickle-%d" % number for number in range(10)}
"""These are closed and opened again, so their `seq` repeats."""


class Race:
    """Holds a reader's first fetch until compaction has overtaken it, and lets it read slowly from then on."""

    def __init__(self, pipeline, proxy, address):
        self.pipeline, self.address, self._proxy = pipeline, address, proxy
        self._numbers, self._asked, self._compacted = itertools.count(), threading.Event(), threading.Event()

    def write(self, keys):
        for key in sorted(keys):
            number = next(self._numbers)
            if key in FICKLE and number % 3 == 0:
                self.pipeline.send(key, None)
            else:
                self.pipeline.send(key, {"id": number, "items": {"x": 3.0 ** (number / 200)}, "data": "x" * 200})
        self.pipeline.flush()
        time.sleep(0.3)

    def hold_fetches_of(self, suffix):
        names_it = self.pipeline.names_topic(suffix)

        def hold(frame):
            if names_it(frame) and not self._asked.is_set():
                self._asked.set()
                self._compacted.wait(60)
            return frame

        self._suffix = suffix
        self._proxy.edit_request["Fetch"] = hold
        self._proxy.slow("responses", 1_000_000)

    def overtake(self, keys):
        wait_for(self._asked.is_set, "the reader's first fetch")
        noted = self.pipeline.ends(self.pipeline.topic(self._suffix))

        def compacted():
            records = self.pipeline.read(self._suffix)
            return not any(item.key() in keys and item.offset() < noted[item.partition()] for item in records)

        try:
            wait_for(compacted, "compaction")
        finally:
            self._compacted.set()


@pytest.fixture
def race(bootstrap, make_pipeline, proxy, proxied):
    pipeline = make_pipeline(bootstrap, objective="coverage", k=2).create()
    for suffix in ("summaries", "checkpoints"):
        pipeline.create(suffix, cleanup_policy="compact", segment_ms="300", min_cleanable_dirty_ratio="0.01")
    pipeline.start(format="json")
    race = Race(pipeline, proxy, proxied)
    race.write(QUIET | BUSY)
    pipeline.catch_up()
    with Background(lambda: race.write(BUSY | FICKLE)) as race.writer:
        race.hold_fetches_of("summaries")
        yield race
    for suffix in ("summaries", "checkpoints"):
        pipeline.delete(suffix)


def settle(race):
    race.writer.stop()
    race.pipeline.catch_up()
    return race.pipeline.members()


def printed(process):
    return json_lines("\n".join(re.findall(r"^\{.*\}$", process.log, re.MULTILINE)))


def test_a_subscriber(race):
    with ThreadPoolExecutor() as pool:
        joining = pool.submit(Subscriber, bootstrap=race.address, name=race.pipeline.name)
        race.overtake(BUSY)
        with joining.result() as subscriber:
            assert subscriber.summaries.keys() - FICKLE == QUIET | BUSY
            settle(race)
            race.pipeline.follow_to_end(subscriber)


def test_show(race):
    show = race.pipeline.start("show", bootstrap=race.address)
    race.overtake(BUSY)
    assert show.popen.wait(90) == 0, show.log
    assert {line["key"].encode() for line in printed(show)} - FICKLE == QUIET | BUSY


def test_watch(race):
    watch = race.pipeline.start("watch", bootstrap=race.address)
    race.overtake(BUSY)
    watch.wait_for_log("watching")
    assert {line["key"].encode() for line in printed(watch) if line.get("net")} - FICKLE == QUIET | BUSY
    expected = settle(race)

    def folded():
        members = {}
        for line in printed(watch):
            key = line["key"].encode()
            members[key] = [id for id in members.get(key, []) if id not in line["remove"]] + line["add"]
        return {key: ids for key, ids in members.items() if ids}

    wait_for(lambda: not watch.alive or folded() == expected, "watch to catch up")
    watch.stop()


def test_audit(race):
    audit = race.pipeline.start("audit", "--json", bootstrap=race.address)
    race.overtake(BUSY)
    assert audit.popen.wait(90) == 0, audit.log
    assert json.loads(audit.log)["keys"] >= len(QUIET | BUSY)


def test_the_recipe_as_the_docs_give_it(race, tmp_path):
    """Its client is kafka-python, which shares no code with Steadyset or with librdkafka."""
    page = (ROOT / "docs" / "subscribing.md").read_text()
    (program,) = re.findall(r"```python\n(.*?)```", page.partition("## Straight from Kafka")[2], re.DOTALL)
    (tmp_path / "recipe.py").write_text(program)
    recipe = Process([race.address, race.pipeline.name], tmp_path / "log", {"PYTHONPATH": str(tmp_path)}, "recipe")
    race.pipeline.processes.append(recipe)
    race.overtake(BUSY)
    recipe.wait_for_log('"seq"')
    assert {line["key"].encode() for line in printed(recipe) if "seq" not in line} - FICKLE == QUIET | BUSY
    expected = settle(race)

    def latest():
        members = {line["key"].encode(): line["members"] for line in printed(recipe)}
        return {key: ids for key, ids in members.items() if ids}

    wait_for(lambda: not recipe.alive or latest() == expected, "the recipe to catch up")
    assert recipe.alive, recipe.log


def test_a_restore_by_a_worker_that_has_lost_the_partition_and_does_not_know(race):
    cluster = Cluster(PipelineSettings(bootstrap=race.address, name=race.pipeline.name))
    topics, origin = Topics.of(cluster.settings), race.pipeline.markers()[0].origin
    resumption = Resumption(cluster, topics, origin, skip_lost_input=False)
    restorer = CheckpointRestorer(cluster, topics, resumption, lambda _: Backend())
    race.hold_fetches_of("checkpoints")
    restorer.start({0})
    race.overtake({b"m"})
    settle(race)
    ((_, restored),) = wait_for(lambda: list(restorer.finished()), "the restore")
    assert len(restored.keys) == restored.marker.keys > 0


def test_the_latest_markers_that_status_and_backfills_go_by(race):
    race.hold_fetches_of("checkpoints")
    with ThreadPoolExecutor() as pool:
        cluster = Cluster(PipelineSettings(bootstrap=race.address))
        markers = pool.submit(latest_markers, cluster, race.pipeline.topic("checkpoints"))
        race.overtake({b"m"})
        assert markers.result().keys() == {0, 1}
