"""What a restore may find in the checkpoint topic, and in the group's offsets."""

import time

import pytest
from confluent_kafka import Consumer, ConsumerGroupTopicPartitions, KafkaException, TopicPartition

from tests.support.pipeline import wait_for

pytestmark = pytest.mark.slow


def live_checkpoints(pipeline):
    latest = {(message.partition(), message.key()): message for message in pipeline.read("checkpoints")}
    return {place: message for place, message in latest.items() if message.value() is not None}


def test_a_log_that_starts_above_zero_and_ends_in_an_abort(pipeline):
    pipeline.load(1)
    pipeline.run_to_end()
    for key in range(8):
        pipeline.send(f"key-{key}".encode(), None)
    pipeline.run_to_end()
    pipeline.load(2)
    pipeline.run_to_end()
    live = live_checkpoints(pipeline).values()
    firsts = {number: min(item.offset() for item in live if item.partition() == number) for number in range(2)}
    assert min(firsts.values()) > 0
    pipeline.configure("checkpoints", cleanup_policy="compact,delete")
    pipeline.delete_before("checkpoints", firsts)
    pipeline.start().expect_stop("must be compacted", "set it to compact")
    pipeline.configure("checkpoints", cleanup_policy="compact")
    pipeline.open_transaction("checkpoints", b"m", b"never committed").abort_transaction(60)
    pipeline.load(3)
    pipeline.start()
    pipeline.assert_equals_offline_run()


def test_after_the_broker_has_compacted_the_checkpoints(pipeline):
    worker = pipeline.start(commit_interval=0.01)
    worker.wait_for_log("restored")
    pipeline.configure("checkpoints", segment_ms="100", min_cleanable_dirty_ratio="0.01", delete_retention_ms="100")
    for seed in range(10):
        pipeline.load(seed, 100)
        pipeline.catch_up()
    worker.stop()

    def compacted():
        for number in range(2):  # a segment rolls only when something is written; the restore ignores this
            pipeline.producer.produce(pipeline.topic("checkpoints"), None, b"roll", number)
        pipeline.flush()
        keys = [(item.partition(), item.key()) for item in pipeline.read("checkpoints") if item.key() != b"roll"]
        return len(keys) == len(set(keys))

    wait_for(compacted, "compaction")
    pipeline.load(10)
    pipeline.start()
    pipeline.assert_equals_offline_run()


def test_a_key_is_closed_written_again_and_restored_and_still_expires(bootstrap, make_pipeline):
    pipeline, now = make_pipeline(bootstrap, partitions=1, key_ttl=60).create(), int(time.time() * 1000) - 600_000
    events = pipeline.case.insertions(1, 20)
    for event in [*events[:8], None, *events[8:16]]:
        pipeline.send(b"reopened", event, timestamp=now)
    worker = pipeline.start(checkpoint_interval=3600, instance_id="only", static_membership=True)
    pipeline.catch_up()
    worker.kill()
    pipeline.run_to_end(instance_id="only", static_membership=True)
    for event in events[16:]:
        pipeline.send(b"later", event, timestamp=now + 61_000)
    pipeline.run_to_end(instance_id="only", static_membership=True)
    pipeline.assert_equals_offline_run()
    assert [change["offset"] for _, _, change in pipeline.outputs()["changes"] if change.get("closed")] == [8, 19]
    assert set(live_checkpoints(pipeline)) == {(0, b"m"), (0, b"klater")}


@pytest.mark.parametrize("offsets", ["expired", "rewound", "skipped ahead"])
def test_the_marker_says_where_to_go_on_whatever_the_groups_offsets_say(pipeline, offsets):
    pipeline.load(1)
    pipeline.run_to_end()
    pipeline.load(2)
    ends = pipeline.ends(pipeline.input)
    moved = [TopicPartition(pipeline.input, number, 0 if offsets == "rewound" else end) for number, end in ends.items()]

    def tamper():
        try:
            if offsets == "expired":
                answers = pipeline.admin.delete_consumer_groups([pipeline.name])
            else:
                answers = pipeline.admin.alter_consumer_group_offsets(
                    [ConsumerGroupTopicPartitions(pipeline.name, moved)]
                )
            answers[pipeline.name].result()
        except KafkaException:
            return False
        return pipeline.committed() == ({} if offsets == "expired" else {at.partition: at.offset for at in moved})

    wait_for(tamper, "the group to be empty")
    pipeline.load(3)
    pipeline.start()
    pipeline.assert_equals_offline_run()


def test_offsets_that_stay_pending_end_the_worker_until_their_transaction_is_aborted(pipeline):
    """No stable offset can be fetched meanwhile, as when a broker has dropped a transaction's markers."""
    pipeline.load(1)
    pipeline.run_to_end()
    hanging = pipeline.open_transaction("changes", b"key", b"never committed")
    outsider = Consumer(pipeline.client | {"group.id": pipeline.name})
    hanging.send_offsets_to_transaction([TopicPartition(pipeline.input, 0, 1)], outsider.consumer_group_metadata(), 60)
    outsider.close()
    worker = pipeline.start(kafka={"transaction.timeout.ms": 1000})  # it waits twice that, and a minute
    assert worker.popen.wait(120) == 1, worker.log
    assert "a transaction hangs in __consumer_offsets" in worker.log.splitlines()[-1]
    assert "restored" not in worker.log
    hanging.abort_transaction(60)
    pipeline.load(2)
    pipeline.start()
    pipeline.assert_equals_offline_run()


def test_a_keys_state_passes_a_megabyte_and_shrinks(bootstrap, make_pipeline):
    pipeline = make_pipeline(bootstrap, partitions=1, objective="coverage").create()

    def chunks():
        return sum(key.startswith(b"c") for _, key in live_checkpoints(pipeline))

    for number in range(4):
        pipeline.send(b"big", {"id": number, "items": [f"{number}-{item:020}" for item in range(20_000)]})
    pipeline.run_to_end()
    assert chunks() == 2
    for number in range(3):
        pipeline.send(b"big", {"op": "remove", "id": number})
    pipeline.run_to_end()
    assert chunks() == 0
    pipeline.send(b"big", {"id": "small", "items": ["x"]})
    pipeline.start()
    pipeline.assert_equals_offline_run()
