"""A worker that must stop does so with the cause and the remedy, damages nothing, and the remedy works."""

import signal
import time

import msgpack
import pytest
from confluent_kafka.admin import NewPartitions

from tests.support.pipeline import json_lines, wait_for

pytestmark = pytest.mark.slow

running_or_stopped = pytest.mark.parametrize("running", [True, False], ids=["running", "stopped"])


def settled_worker(pipeline, running):
    pipeline.load(1)
    worker = pipeline.start()
    pipeline.catch_up()
    if not running:
        worker.stop()
    return worker


def assert_stops_harmlessly(pipeline, worker, *phrases, **settings):
    before = pipeline.outputs()
    if worker and worker.alive:
        worker.expect_stop(*phrases)
    else:
        pipeline.start(**settings).expect_stop(*phrases)
    assert pipeline.outputs() == before


def assert_a_backfill_rebuilds(pipeline, *words):
    rebuilt = pipeline.sibling()
    assert rebuilt.start("backfill", *words).popen.wait(120) == 0
    assert rebuilt.outputs() == rebuilt.offline()
    assert rebuilt.offline()["changes"]


@running_or_stopped
def test_retention_deleted_input_that_was_not_read(pipeline, running):
    pipeline.load(1)
    worker = pipeline.start(kafka={"session.timeout.ms": 45_000}, checkpoint_interval=0.1)
    pipeline.catch_up()
    read = pipeline.ends(pipeline.input)
    if running:
        wait_for(lambda: {at: marker.resume for at, marker in pipeline.markers().items()} == read, "a checkpoint")
        worker.signal(signal.SIGSTOP)
        for number in range(2):  # these answer the fetch that it has under way
            pipeline.send(None, b"garbage", partition=number)
        pipeline.flush()
    else:
        worker.stop()
    kept = {number: list(inputs) for number, inputs in pipeline.sent.items()}
    for seed in range(20):
        for number in range(2):
            pipeline.send(b"lost", {"op": "remove", "id": seed, "padding": "x" * 200_000}, partition=number)
    pipeline.flush()
    pipeline.delete_before("events", pipeline.ends(pipeline.input))
    pipeline.sent.update(kept)
    if running:
        worker.signal(signal.SIGCONT)
        worker.expect_stop("deleted before they were read", "--skip-lost-input")
    assert_stops_harmlessly(pipeline, None, "deleted before they were read", "--skip-lost-input")

    pipeline.load(2)
    assert "going on without them" in pipeline.run_to_end(skip_lost_input=True).log
    found, expected = pipeline.outputs(), pipeline.offline()
    assert (found["changes"], found["summaries"]) == (expected["changes"], expected["summaries"])


def test_retention_may_delete_all_that_was_read_and_a_last_transaction_marker(pipeline):
    pipeline.load(1)
    pipeline.open_transaction("events", b"key-1", None).abort_transaction(60)
    wait_for(lambda: pipeline.ends(pipeline.input)[1] == len(pipeline.sent[1]) + 2, "the abort's marker")
    pipeline.run_to_end()
    pipeline.delete_before("events", pipeline.ends(pipeline.input))
    pipeline.load(2)
    pipeline.start()
    pipeline.assert_equals_offline_run()


@running_or_stopped
def test_partitions_are_added_to_the_input(pipeline, running):
    worker = settled_worker(pipeline, running)
    pipeline.admin.create_partitions([NewPartitions(pipeline.input, 3)])[pipeline.input].result()
    since = int(time.time() * 1000) + 1
    wait_for(
        lambda: len(pipeline.producer.list_topics(pipeline.input, 30).topics[pipeline.input].partitions) == 3, "them"
    )
    assert_stops_harmlessly(pipeline, worker, "partitions", "steadyset route")
    assert f"problem: {pipeline.input} has 3 partitions" in pipeline.run("status").stdout

    pipeline.partitions = 3
    pipeline.sent.clear()
    pipeline.load(2, timestamp=since)
    assert_a_backfill_rebuilds(pipeline, f"--from-time={since}")


@running_or_stopped
@pytest.mark.parametrize("topic", ["events", "checkpoints"])
def test_a_topic_is_deleted_and_made_again(pipeline, topic, running):
    worker, before = settled_worker(pipeline, running), pipeline.outputs()
    pipeline.delete(topic)
    if topic == "events":
        pipeline.sent.clear()
        pipeline.create()
    else:
        pipeline.create(topic, cleanup_policy="compact")
    pipeline.load(2, 900)
    if running:
        worker.expect_stop("deleted", "steadyset backfill")
    pipeline.start().expect_stop("deleted", "steadyset backfill")
    assert pipeline.outputs() == before
    assert_a_backfill_rebuilds(pipeline)


@pytest.mark.parametrize(
    ("damage", "phrases"),
    [
        (lambda value: value[:-1] + bytes([value[-1] ^ 1]), ("is damaged", "steadyset backfill")),
        (lambda value: None, ("were written", "steadyset backfill")),
        (lambda value: msgpack.packb([4, "a later format"]), ("version 4", "the release that wrote it")),
    ],
    ids=["damaged", "lost", "newer"],
)
def test_a_checkpoint_that_cannot_be_read(pipeline, damage, phrases):
    settled_worker(pipeline, running=False)
    latest = {message.key(): message for message in pipeline.read("checkpoints")}
    victim = next(message for key, message in latest.items() if key.startswith(b"k") and message.value())
    pipeline.producer.produce(victim.topic(), damage(victim.value()), victim.key(), victim.partition())
    pipeline.flush()
    assert_stops_harmlessly(pipeline, None, f"checkpoints, partition {victim.partition()}", *phrases)
    assert_a_backfill_rebuilds(pipeline)


def test_other_settings_are_refused_before_the_group_is_disturbed(pipeline):
    live = settled_worker(pipeline, running=True)
    assert_stops_harmlessly(pipeline, None, "bandwidth was 4.0 and is now 5.0", "go back to those", bandwidth=5)
    assert "gave up" not in live.log
    live.stop()
    pipeline.load(2)
    pipeline.start(format="json", commit_interval=0.05, epsilon=0.5)  # none of these shapes the state
    pipeline.assert_equals_offline_run()


def test_a_reference_counts_by_its_content(bootstrap, make_pipeline, tmp_path):
    pipeline = make_pipeline(bootstrap, objective="k-medoid").create()
    for name, text in (("a.csv", "1,2,3\n4,5,6\n"), ("moved.tsv", "1.0\t2\t3\n4\t5\t6\n"), ("b.csv", "1,2,3\n4,5,7\n")):
        (tmp_path / name).write_text(text)
    pipeline.load(1)
    pipeline.run_to_end(reference=tmp_path / "a.csv")
    pipeline.run_to_end(reference=tmp_path / "moved.tsv")
    assert_stops_harmlessly(pipeline, None, "reference was sha256", reference=tmp_path / "b.csv")


def test_two_partitioners_put_one_key_in_two_partitions(pipeline):
    for number, event in enumerate(pipeline.case.insertions(1, 20)):
        pipeline.send(b"split", event, partition=number % 2)
    pipeline.start()
    pipeline.assert_equals_offline_run()
    show, audit = pipeline.run("show"), pipeline.run("audit")
    assert (show.returncode, audit.returncode) == (2, 1)
    assert "in two partitions, 0 and 1" in show.stderr
    assert audit.stdout.startswith("two-partitions: key 'split'")

    pipeline.send(b"split", None, partition=0)
    pipeline.catch_up()
    assert [line["key"] for line in json_lines(pipeline.run("show").stdout)] == ["split"]
    assert pipeline.run("audit").returncode == 0
