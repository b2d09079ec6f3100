"""No transaction is much larger than its budget, whatever the events set off, and the output stays the same."""

import itertools
import random

import pytest

from steadyset.engine import partition as partition_module
from steadyset.kafka.client.outgoing import BatchEncoder
from steadyset.kafka.client.topics import Topics
from steadyset.kafka.worker.budget import LARGEST, Budget
from steadyset.limits import RECORD_COST
from steadyset.records.checkpoints import Backfill
from tests.support.cases import recipe_for
from tests.support.engine import Log, feed, reconfiguration, record, undisturbed

BUDGET = 200_000
ENCODER = BatchEncoder(Topics(*"abcde"), "a", 1, "msgpack", 2**20)
EMBEDDINGS = {"objective": "log-det", "bandwidth": 3.0, "dimensions": 64, "k": 5}
COVERAGE = {"objective": "coverage", "k": 2}


def embeddings(count, keys, ids=10**9):
    rng = random.Random(1)
    vectors = ([rng.gauss(0, 0.2 + at / count) for _ in range(64)] for at in range(count))
    return [record(at, {"id": str(at % ids), "vector": it}, b"%d" % (at % keys)) for at, it in enumerate(vectors)]


def expiring(keys):
    timeline = [(b"%d" % number, number % 7) for number in range(keys)] + 5 * [(b"later", 120_000)]
    return [record(at, {"id": at, "items": [at]}, key, time) for at, (key, time) in enumerate(timeline)]


def with_vectors_of_their_own(keys):
    """At the last event all keys close or empty, and each of their vectors takes a tombstone."""
    inputs = embeddings(30 * keys, keys)
    return [*inputs, *(record(len(inputs) + at, {"op": "tick"}, None, 120_000) for at in range(5))]


def ageing_in_turn(keys):
    """Ticks cost next to nothing themselves, and each expires a member of a few keys."""
    inputs = [record(at, {"id": at, "items": [at]}, b"%d" % (at % keys), at) for at in range(10 * keys)]
    return inputs + [record(10 * keys + at, {"op": "tick"}, None, 59_000 + 2 * at) for at in range(6 * keys)]


def withdrawn(keys):
    inputs = [record(at, {"id": "x", "items": [at]}, b"%d" % at) for at in range(keys)]
    return [*inputs, record(keys, {"op": "withdraw", "id": "x"}, None)]


def quietly_growing(keys):
    """Each key takes much that changes no member, and then one element that does."""
    rounds = [{"a": 100.0}, *({f"{turn}-{item}": 0.001 for item in range(50)} for turn in range(30)), {"b": 1e6}]
    events = [({"id": turn, "items": items}, b"%d" % key) for turn, items in enumerate(rounds) for key in range(keys)]
    return [record(at, event, key) for at, (event, key) in enumerate(events)]


def filling_reserves(keys):
    """Key after key, so that most of its elements enter the reserve."""
    inputs = embeddings(60 * keys, 1)
    return [record(at, item.value(), b"%d" % (at // 60)) for at, item in enumerate(inputs)]


def reconfigured(settings, inputs, **given):
    return [*inputs, record(len(inputs), reconfiguration(recipe_for(settings), 1, **given)[0], None)]


def with_data(keys, each):
    events = [{"id": at, "items": [at], "data": "x" * 1_000} for at in range(each * keys)]
    return [record(at, event, b"%d" % (at % keys)) for at, event in enumerate(events)]


def commit_all(recipe, inputs, log, **marker):
    """Returns the size of each transaction."""
    ledger, sizes = log.restore(recipe, **marker), []
    while inputs or ledger.partition.unfinished or (ledger.committed and ledger.committed.until):
        while (inputs or ledger.partition.unfinished) and ledger.load < BUDGET:
            feed(ledger.partition, inputs, BUDGET)
            inputs = []
        if batch := ledger.prepare(0.0, BUDGET // 5):
            written = ENCODER.records(0, batch)
            sizes.append(sum(len(key or b"") + len(value or b"") + RECORD_COST for _, value, key, *_ in written))
            log.commit(batch)
            ledger.confirm()
    return sizes


@pytest.mark.parametrize(
    ("settings", "inputs"),
    [
        (EMBEDDINGS, lambda: embeddings(4_000, keys=400)),
        (EMBEDDINGS, lambda: embeddings(3_000, keys=3, ids=12)),
        ({"objective": "coverage", "key_ttl": 60}, lambda: expiring(5_000)),
        ({"objective": "coverage", "max_age": 60}, lambda: expiring(5_000)),
        ({"objective": "coverage", "max_age": 60}, lambda: ageing_in_turn(500)),
        (EMBEDDINGS | {"key_ttl": 60}, lambda: with_vectors_of_their_own(200)),
        (EMBEDDINGS | {"max_age": 60}, lambda: with_vectors_of_their_own(200)),
        ({"objective": "coverage"}, lambda: withdrawn(5_000)),
        ({"objective": "coverage", "k": 1, "reserve": 100}, lambda: quietly_growing(100)),
        (EMBEDDINGS | {"k": 1, "reserve": 40}, lambda: filling_reserves(100)),
        (EMBEDDINGS, lambda: [record(at, b"\xc1" * 5_000) for at in range(500)]),
    ],
    ids=[
        "many keys",
        "key by key",
        "mass expiry",
        "mass ageing",
        "ageing in turn",
        "expiry of vectors",
        "ageing of vectors",
        "withdrawal",
        "quiet growth",
        "filling reserves",
        "dead letters",
    ],
)
def test_transactions_keep_to_the_budget(settings, inputs):
    inputs, log = inputs(), Log()
    sizes, expected = commit_all(recipe_for(settings), inputs, log), undisturbed(recipe_for(settings), inputs)
    assert (log.changes, len(log.dead_letters)) == (expected.changes, len(expected.dead_letters))
    assert len(sizes) > 2
    assert max(sizes) < 1.25 * BUDGET


@pytest.mark.parametrize(
    ("settings", "inputs", "given"),
    [
        (COVERAGE, lambda: with_data(200, 6), {"k": 6}),
        (EMBEDDINGS | {"algorithm": "steady"}, lambda: embeddings(2_000, keys=150), {"k": 6, "algorithm": "patient"}),
        (EMBEDDINGS, lambda: embeddings(2_000, keys=150), {"k": 1}),
        (COVERAGE | {"key_ttl": 600}, lambda: expiring(2_000), {"key_ttl": 60}),
    ],
    ids=["more members", "more state", "fewer vectors", "fewer keys"],
)
def test_new_settings_keep_to_it(settings, inputs, given):
    recipe, inputs, log = recipe_for(settings), reconfigured(settings, inputs(), **given), Log()
    commit_all(recipe, inputs[:-1], log)
    sizes = commit_all(recipe, inputs[log.restore(recipe).partition.position :], log)
    assert log.changes == undisturbed(recipe, inputs).changes
    assert len(sizes) > 2
    assert max(sizes) < 1.25 * BUDGET


def test_the_end_of_a_net_backfill_keeps_to_it_too():
    inputs, log = embeddings(4_000, keys=400), Log()
    backfill = Backfill(1, "", [0], [len(inputs)], net=True)
    assert max(commit_all(recipe_for(EMBEDDINGS), inputs, log, backfill=backfill, until=len(inputs))) < 1.25 * BUDGET
    assert len(log.changes) == 400


def test_the_end_of_a_net_backfill_returns_in_time(monkeypatch):
    inputs = embeddings(400, keys=400)
    ledger = Log().restore(recipe_for(EMBEDDINGS), backfill=Backfill(1, "", [0], [400], net=True), until=400)
    feed(ledger.partition, inputs)
    monkeypatch.setattr(partition_module, "monotonic", itertools.count(step=0.25).__next__)
    assert len(ledger.prepare(0.0, LARGEST).changes) == 3


def test_an_aborted_batch_goes_again_as_it_was():
    ledger, inputs = Log().restore(recipe_for(EMBEDDINGS)), embeddings(20, keys=20)
    feed(ledger.partition, inputs[:10])
    ledger.prepare(0.0, BUDGET)
    feed(ledger.partition, inputs[10:])
    assert len(ledger.prepare(0.0, BUDGET).changes) == 10
    ledger.confirm()
    assert [change.offset for change in ledger.prepare(0.0, BUDGET).changes] == list(range(10, 20))


def test_each_event_of_a_slow_objective_can_be_committed(monkeypatch):
    monkeypatch.setattr(partition_module, "monotonic", itertools.count(step=5.0).__next__)
    recipe = recipe_for({"objective": "tests.support.own_objectives:covered"})
    partition, stops = Log().restore(recipe).partition, []
    feed(partition, expiring(4), deadline=0.0)
    while partition.unfinished:
        stops.append((partition.position, partition.mid_event))
        partition.go_on(deadline=0.0)
    assert stops == [(position, False) for position in range(1, 9)]


def test_the_budget_follows_the_link():
    budget = Budget(timeout=9.0)
    budget.timed_out(8_000_000)
    assert budget.bytes == 2_000_000
    budget.ended(1_000, seconds=0.02)  # too small to tell
    assert budget.bytes == 2_000_000
    budget.ended(2_000_000, seconds=4.0)
    assert budget.bytes == 1_500_000
    for _ in range(50):  # slow by its round trips, whatever its size
        budget.ended(budget.bytes, seconds=4.0)
    assert budget.bytes == 256 * 1024
    for _ in range(7):
        budget.ended(budget.bytes, seconds=0.1)
    assert budget.bytes == LARGEST
