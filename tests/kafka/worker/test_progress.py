"""Every partition moves forward: on slow links, after mass expiry, with slow events, and past a silent client."""

import random
import re
import time

import pytest

from steadyset import Subscriber
from steadyset.kafka.worker.budget import LARGEST
from tests.support.pipeline import wait_for

pytestmark = pytest.mark.slow

SLOW = {"objective": "tests.support.own_objectives:slow", "k": 3, "algorithm": "swapping"}
COVERAGE = {"objective": "coverage", "k": 2}


def test_a_backlog_too_large_for_one_transaction_on_a_slow_link(bootstrap, make_pipeline, proxy, proxied):
    pipeline = make_pipeline(bootstrap, partitions=1, objective="log-det", bandwidth=30.0, dimensions=384).create()
    rng = random.Random(1)
    for number in range(3_000):
        pipeline.send(b"key-%d" % (number % 1_500), {"id": number, "vector": [rng.random() for _ in range(384)]})
    pipeline.flush()
    proxy.slow("requests", 700_000)
    # The long interval lets the first transaction take the whole backlog, however slow the machine is.
    worker = pipeline.start(bootstrap=proxied, kafka={"transaction.timeout.ms": 3000}, commit_interval=10)
    pipeline.assert_equals_offline_run()
    budgets = re.findall(r"outlasted its timeout.* at most (\d+) KiB", worker.log)
    assert budgets
    assert int(budgets[0]) <= LARGEST // 4 // 1024


def test_mass_expiry_takes_several_transactions_and_survives_a_crash(bootstrap, make_pipeline, proxy, proxied):
    pipeline = make_pipeline(bootstrap, partitions=1, key_ttl=60, **COVERAGE).create()
    then, keys = int(time.time() * 1000) - 600_000, 40_000
    for number in range(keys):
        pipeline.send(b"key-%d" % number, {"id": "x" * 100, "items": ["x"]}, timestamp=then + number % 7)
    pipeline.run_to_end()
    for number in range(5):
        pipeline.send(b"later", {"id": number, "items": [number]}, timestamp=then + 120_000)
    pipeline.flush()
    proxy.slow("requests", 1_000_000)
    settings = {"bootstrap": proxied, "kafka": {"transaction.timeout.ms": 3000}, "instance_id": "only"}
    first = pipeline.start(static_membership=True, **settings)
    wait_for(lambda: pipeline.markers()[0].processed > keys + 2, "the first keys to be closed")
    first.kill()
    assert pipeline.committed() == {0: keys + 2}  # the group's lag shows that the event is not done with
    assert 0 < sum(b"closed" in message.value() for message in pipeline.read("changes")) < keys
    pipeline.start(static_membership=True, **settings)
    pipeline.assert_equals_offline_run()


def test_slow_events_after_quick_ones(bootstrap, make_pipeline):
    pipeline = make_pipeline(bootstrap, partitions=1, **SLOW).create()
    for number in range(100):
        pipeline.send(b"key", {"op": "remove", "id": number})
    for number in range(100):
        pipeline.send(b"key-%d" % number, {"id": number, "items": [number]})
    pipeline.flush()
    worker = pipeline.start(env={"SECONDS_PER_VALUE": "0.08"}, kafka={"max.poll.interval.ms": 6000})
    pipeline.assert_equals_offline_run()
    assert not re.search("poll interval|lost partitions", worker.log)


@pytest.mark.parametrize("when", ["at its launch", "in mid-run"])
def test_a_backfill_outwaits_an_outage(bootstrap, make_pipeline, proxy, proxied, when):
    pipeline = make_pipeline(bootstrap, **SLOW).create()
    pipeline.load(1)
    copy = pipeline.sibling()
    proxy.trap("ApiVersions" if when == "at its launch" else "EndTxn", action=lambda _: proxy.cut(seconds=12))
    backfill = copy.start("backfill", bootstrap=proxied)
    assert backfill.popen.wait(120) == 0, backfill.log
    assert "waiting" in backfill.log
    assert copy.outputs() == copy.offline()


def test_a_short_poll_interval_needs_no_other_property(pipeline):
    pipeline.load(1)
    settings = pipeline.case.settings | {"name": f"{pipeline.name}-2", "input_topic": pipeline.input}
    result = pipeline.run("backfill", kafka={"max.poll.interval.ms": 10_000}, **settings)
    assert result.returncode == 0, result.stderr


def test_a_restore_whose_client_stops_fetching(pipeline, proxy, proxied):
    pipeline.load(1)
    pipeline.run_to_end()
    pipeline.load(2)

    def mute_a_fetch_of_checkpoints(frame):
        if names_checkpoints(frame):
            proxy.mute()
            proxy.edit_request.clear()
        return frame

    names_checkpoints = pipeline.names_topic("checkpoints")
    proxy.trap("JoinGroup", action=lambda _: proxy.edit_request.update(Fetch=mute_a_fetch_of_checkpoints))
    worker = pipeline.start(bootstrap=proxied)
    worker.wait_for_log("restored", 2)
    pipeline.assert_equals_offline_run()
    assert "reading with a new consumer" in worker.log


def test_a_restore_whose_client_gets_no_answer_from_the_coordinator(pipeline, proxy, proxied):
    pipeline.load(1)
    proxy.trap("OffsetFetch", action=lambda _: proxy.mute(role="offsets"))
    worker = pipeline.start(bootstrap=proxied)
    pipeline.assert_equals_offline_run()
    assert worker.log.count("waiting to see the last owner's transaction end") == 1  # a second comes after 30 s


def test_a_subscriber_whose_client_stops_fetching(pipeline, proxy, proxied):
    pipeline.load(1)
    pipeline.start()
    pipeline.catch_up()
    patient = {"socket.timeout.ms": 300_000}  # else the client would mend a mute connection by itself
    with Subscriber(bootstrap=proxied, name=pipeline.name, kafka=patient) as subscriber:
        wait_for(proxy.mute, "a connection that fetches")
        pipeline.load(2)
        pipeline.follow_to_end(subscriber)
