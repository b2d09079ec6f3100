"""Crashes, freezes and rebalances. Each run must end as an undisturbed one would."""

import itertools
import math
import signal
import threading
from contextlib import contextmanager

import pytest

from steadyset.kafka.worker.transactions import Transaction
from steadyset.kafka.worker.worker import Worker
from steadyset.service.lifecycle import Lifecycle
from steadyset.service.metrics import Metrics
from steadyset.settings.model import Settings
from tests.support.pipeline import wait_for

pytestmark = pytest.mark.slow

SLOW = {"objective": "tests.support.own_objectives:slow", "k": 3}


@contextmanager
def stepped_worker(pipeline, kafka=None, **settings):
    """In this process, so that the test decides when it polls and commits."""
    given = pipeline.where | {"kafka": pipeline.properties(kafka), "checkpoint_interval": 3600} | settings
    worker = Worker(Settings(**given), pipeline.case.recipe(), Lifecycle(), Metrics(pipeline.name))
    try:
        yield worker
    finally:
        worker.close()


def step_to_end(pipeline, worker):
    ends = pipeline.ends(pipeline.input)
    wait_for(lambda: worker.step() or pipeline.committed() == ends, "the stepped worker to catch up")
    worker.committer.conclude()


def test_workers_join_one_by_one_while_a_restore_waits_behind_an_open_transaction(bootstrap, make_pipeline):
    """The commits after the open one lie past the last stable offset, and a restore must not miss them."""
    pipeline = make_pipeline(bootstrap, partitions=3).create()
    first = pipeline.start()
    pipeline.load(1)
    pipeline.catch_up()
    zombie = pipeline.open_transaction("checkpoints", b"m", b"never committed")
    pipeline.load(2)
    pipeline.catch_up()
    first.stop()
    pipeline.load(3)
    for count in (1, 2, 3):
        pipeline.start().wait_for_log("assigned")
        pipeline.wait_for_workers(count)
    zombie.abort_transaction(60)
    pipeline.assert_equals_offline_run()


@pytest.mark.parametrize("step", ["records", "offsets", "commit"])
def test_killed_in_mid_transaction_and_the_partitions_change_hands_twice(pipeline, step):
    pipeline.load(1)
    pipeline.run_to_end()
    pipeline.load(2)
    crashing = pipeline.start(
        module="tests.support.crashing_worker",
        env={"CRASH_AFTER": step},
        kafka={"session.timeout.ms": 3000, "transaction.timeout.ms": 15_000},
    )
    assert crashing.popen.wait(90) == -signal.SIGKILL
    second = pipeline.start()
    second.wait_for_log("assigned")
    second.stop()
    pipeline.load(3)
    pipeline.start()
    pipeline.assert_equals_offline_run()
    assert (len(pipeline.read("changes", "read_uncommitted")) > len(pipeline.read("changes"))) == (step != "commit")


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_frozen_past_its_session_and_then_resumed(pipeline, protocol):
    frozen = pipeline.start(kafka={"group.protocol": protocol}, checkpoint_interval=1)
    pipeline.load(1)
    pipeline.catch_up()
    pipeline.load(2)
    frozen.signal(signal.SIGSTOP)
    heir = pipeline.start(kafka={"group.protocol": protocol})
    pipeline.load(3)
    pipeline.catch_up()
    frozen.signal(signal.SIGCONT)
    frozen.wait_for_log("assigned", 2)
    pipeline.load(4)
    heir.stop()
    pipeline.load(5)
    pipeline.assert_equals_offline_run()


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_former_owner_cannot_commit_even_a_checkpoint_alone(pipeline, protocol):
    pipeline.load(1)
    with stepped_worker(pipeline, {"group.protocol": protocol, "max.poll.interval.ms": 8000}) as zombie:
        step_to_end(pipeline, zombie)
        last_known = zombie.membership.metadata()
        pipeline.load(2)
        pipeline.run_to_end(kafka={"group.protocol": protocol})  # once the zombie has missed its poll
        markers = pipeline.markers()
        for group in (zombie.membership.metadata(), last_known):  # as the client has it now, and as after a freeze
            for ledger in zombie.ledgers.values():
                ledger.begin_checkpoint()
            zombie.committer.send(zombie.ledgers, group)
            zombie.committer.conclude()
            assert zombie.committer.abort_cause
    assert pipeline.markers() == markers
    pipeline.load(3)
    pipeline.start(kafka={"group.protocol": protocol})
    pipeline.assert_equals_offline_run()


def test_a_batch_that_a_rebalance_aborts_is_sent_again(pipeline, monkeypatch):
    pipeline.load(1)
    with stepped_worker(pipeline) as worker:
        step_to_end(pipeline, worker)
        old_generation, other = worker.membership.metadata(), pipeline.start()
        wait_for(lambda: worker.step() or "restored" in other.log, "the rebalance")
        pipeline.load(2)
        partitions = [ledger.partition for ledger in worker.ledgers.values()]
        wait_for(lambda: worker.feed.run(math.inf, 2**30) or any(own.changes for own in partitions), "changes to lose")
        with monkeypatch.context() as patch:
            patch.setattr(worker.membership, "metadata", lambda: old_generation)
            wait_for(lambda: worker.step() or "generation" in str(worker.committer.abort_cause), "an abort")
        step_to_end(pipeline, worker)
        pipeline.assert_equals_offline_run()


def test_a_commit_under_a_static_members_earlier_id_is_an_abort_and_not_a_twin(pipeline, monkeypatch):
    """Its client can rejoin under a new member id while a transaction is under way."""
    pipeline.load(1)
    with stepped_worker(pipeline, instance_id="only", static_membership=True) as worker:
        step_to_end(pipeline, worker)
        earlier = worker.membership.metadata().replace(b"\0only-", b"\0once-")
        pipeline.load(2)
        with monkeypatch.context() as patch:
            patch.setattr(worker.membership, "metadata", lambda: earlier)
            wait_for(lambda: worker.step() or "fenced" in str(worker.committer.abort_cause), "an abort")
        step_to_end(pipeline, worker)
        pipeline.assert_equals_offline_run()


def test_a_commit_that_hangs_is_given_up_and_the_partitions_are_restored(pipeline, monkeypatch, caplog):
    released = threading.Event()
    pipeline.load(1)
    with stepped_worker(pipeline) as worker:
        step_to_end(pipeline, worker)
        pipeline.load(2)
        with monkeypatch.context() as patch:
            patch.setattr(Transaction, "_send_offsets", lambda *_: released.wait())
            wait_for(lambda: worker.step() or "outlasted" in caplog.text, "the deadline")
        released.set()  # the old producer now tries to commit, and must be fenced
        step_to_end(pipeline, worker)
        pipeline.assert_equals_offline_run()


def test_a_consumer_that_stops_fetching_is_replaced(pipeline, caplog):
    pipeline.load(1)
    with stepped_worker(pipeline) as worker:
        step_to_end(pipeline, worker)
        consumer = worker.feed._reader.consumer
        consumer.pause(consumer.assignment())
        pipeline.load(2)
        step_to_end(pipeline, worker)
        pipeline.assert_equals_offline_run()
    assert "reading with a new consumer" in caplog.text


def test_one_event_outlasts_the_poll_interval(bootstrap, make_pipeline, tmp_path):
    pipeline, flag = make_pipeline(bootstrap, **SLOW).create(), tmp_path / "stall"
    flag.touch()
    pipeline.load(1, 100)
    pipeline.send(b"key-1", {"id": "stall", "items": ["stall"]})
    pipeline.load(2, 100)
    worker = pipeline.start(env={"STALL_WHILE": str(flag)}, kafka={"max.poll.interval.ms": 6000})
    wait_for(flag.with_suffix(".reached").exists, "the stall")
    wait_for(lambda: not pipeline.owners(), "the group to give up on it")
    flag.unlink()
    pipeline.assert_equals_offline_run()
    assert "lost partitions" in worker.log


def test_a_batch_of_slow_events_does_not_keep_the_group_waiting(bootstrap, make_pipeline):
    pipeline = make_pipeline(bootstrap, **SLOW | {"algorithm": "swapping"}).create()
    pipeline.load(1, 400)  # one batch, which takes longer than the poll interval
    worker = pipeline.start(env={"SECONDS_PER_VALUE": "0.03"}, kafka={"max.poll.interval.ms": 10_000})
    pipeline.assert_equals_offline_run()
    assert "poll interval" not in worker.log


def test_a_rolling_restart_under_constant_commits(bootstrap, make_pipeline):
    pipeline, seeds = make_pipeline(bootstrap, partitions=4, key_ttl=0.5).create(), itertools.count()

    def under_load(condition):
        wait_for(lambda: pipeline.load(next(seeds), 20, keys=40) or condition(), "the restart")

    def start():
        worker = pipeline.start(commit_interval=0.005, checkpoint_interval=0.3)
        under_load(lambda: "restored" in worker.log)
        return worker

    for worker in [start(), start()]:
        worker.signal(signal.SIGTERM)
        under_load(lambda worker=worker: not worker.alive)
        assert worker.popen.returncode == 0
        start()
    pipeline.assert_equals_offline_run()


def test_a_twin_with_the_same_instance_id_stops_the_first(pipeline):
    first = pipeline.start(instance_id="twin", static_membership=True)
    pipeline.load(1)
    pipeline.catch_up()
    pipeline.start(instance_id="twin", static_membership=True)
    first.expect_stop("--instance-id")
    pipeline.load(2)
    pipeline.assert_equals_offline_run()
