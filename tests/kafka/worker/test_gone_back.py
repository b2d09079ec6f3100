"""A broker comes back with an older log. The worker says so, and publishes nothing twice."""

from pathlib import Path

import pytest

from steadyset.broker import KafkaNode
from tests.support.pipeline import wait_for

pytestmark = pytest.mark.slow

WAY_FORWARD = "under a new name with `steadyset backfill`"


class Segment:
    """The one file of a topic's only partition, and its size at the time when this was made."""

    def __init__(self, node, topic):
        self._folder = Path(node.properties["log.dirs"], f"{topic}-0")
        (self._file,) = self._folder.glob("*.log")
        self._size = self._file.stat().st_size

    def lose_what_came_later(self):
        with self._file.open("r+b") as file:
            file.truncate(self._size)
        for derived in (*self._folder.glob("*index"), *self._folder.glob("*.snapshot")):
            derived.unlink()


@pytest.mark.timeout(600)
def test_logs_that_have_gone_back(kafka_jars, make_pipeline):
    """Each case has a pipeline of its own, and they share one restart."""
    with KafkaNode() as node:
        node.start()
        restoring, no_offsets, only_offsets = pipelines = [
            make_pipeline(node.address, partitions=1).create() for _ in range(3)
        ]

        def run_all(seed):
            workers = [pipeline.start() for pipeline in pipelines]
            for pipeline, worker in zip(pipelines, workers, strict=True):
                worker.wait_for_log("restored")
                pipeline.load(seed)
                pipeline.catch_up()
                worker.stop()
                pipeline.outputs()  # waits for the last transaction's markers

        run_all(1)
        segments = [Segment(node, pipeline.topic("checkpoints")) for pipeline in pipelines]
        segments.append(Segment(node, only_offsets.topic("summaries")))
        run_all(2)
        no_offsets.admin.delete_consumer_groups([no_offsets.name])[no_offsets.name].result()
        restoring.open_transaction("checkpoints", b"m", b"never committed")
        waiting = restoring.start(kafka={"session.timeout.ms": 120_000})
        waiting.wait_for_log("a transaction is still open")

        node.kill()
        for segment in segments:
            segment.lose_what_came_later()
        node.start()

        waiting.expect_stop("the checkpoints are behind", WAY_FORWARD)
        assert "has lost records" in waiting.log
        for pipeline, evidence in [(no_offsets, "summaries"), (only_offsets, "the group has committed")]:
            changes = len(pipeline.read("changes"))
            pipeline.start().expect_stop("the checkpoints are behind", evidence, WAY_FORWARD)
            assert len(pipeline.read("changes")) == changes
        assert restoring.outputs() == restoring.offline()

        rebuilt = restoring.sibling()
        assert rebuilt.start("backfill", "--net").popen.wait(120) == 0
        assert "0 different, 0 only" in restoring.run("diff", restoring.name, rebuilt.name).stdout
        restoring.load(3)
        rebuilt.start()
        rebuilt.catch_up()
        assert {place: summary["members"] for place, summary in rebuilt.outputs()["summaries"].items()} == {
            place: summary["members"] for place, summary in rebuilt.offline()["summaries"].items()
        }


def test_one_keys_checkpoint_is_older_than_the_marker(pipeline):
    """As when the log was cut under a worker, which went on and wrote later markers."""

    def checkpoint():
        return [message for message in pipeline.read("checkpoints") if message.key() == b"kkey-1"][-1]

    pipeline.load(1)
    pipeline.run_to_end()
    older = checkpoint()
    pipeline.load(2)
    pipeline.run_to_end()
    assert older.value() != checkpoint().value()
    pipeline.producer.produce(older.topic(), older.value(), older.key(), older.partition())
    before = pipeline.outputs()
    pipeline.load(3)
    pipeline.start().expect_stop("not those that were last written", WAY_FORWARD)
    assert [change for change in pipeline.outputs()["changes"] if change[0] == older.partition()] == [
        change for change in before["changes"] if change[0] == older.partition()
    ]


def test_a_transaction_that_never_ends_is_named_and_ends_the_wait(pipeline):
    pipeline.load(1)
    pipeline.run_to_end()
    blocker = pipeline.open_transaction("checkpoints", b"m", b"never committed")
    worker = pipeline.start(kafka={"transaction.timeout.ms": 1000})
    assert wait_for(worker.popen.poll, "the worker to give up", 120) == 1
    assert "a transaction is still open" in worker.log.splitlines()[-1]
    blocker.abort_transaction(60)
    pipeline.load(2)
    pipeline.start()
    pipeline.assert_equals_offline_run()
