"""A partition follows requests for new settings, with what its keys hold."""

import dataclasses
import math

import pytest
from msgspec.structs import replace

from steadyset.core.revisions import IN_PLACE
from steadyset.engine.ledger import Ledger
from steadyset.engine.partition import Partition
from steadyset.limits import MAX_RECORD_BYTES
from steadyset.records.checkpoints import MARKER_KEY
from steadyset.records.codec import ENCODERS
from steadyset.records.history import History, Skip
from steadyset.records.outputs import change_fields, fold_all, snapshot_fields
from tests.support.cases import OBJECTIVES, recipe_for
from tests.support.engine import (
    PIPELINE,
    Log,
    erasure,
    feed,
    read_partition,
    reconfiguration,
    record,
    undisturbed,
)

COVERAGE = {"objective": "coverage", "algorithm": "steady", "k": 2}
TICK = {"op": "tick"}
START, YEAR = 1_700_000_000_000, 365 * 86_400_000


def element(id, weight=1.0, **more):
    return {"id": id, "items": {id: weight}} | more


def timeline(*steps):
    """Each is a key, an event and a time."""
    return [record(offset, event, key, time) for offset, (key, event, time) in enumerate(steps)]


def requests(recipe, *changes, swaps=2):
    steps = []
    for id, given in enumerate(changes, start=1):
        request, recipe = reconfiguration(recipe, id, swaps, **given)
        steps.append((None, request, 0))
    return steps


def restored_after_each(recipe, inputs):
    log = Log()
    for item in inputs:
        ledger = log.restore(recipe)
        feed(ledger.partition, [item])
        log.settle(ledger)
    return log


def test_data_that_a_larger_k_has_no_room_for_is_dropped_and_its_element_stays():
    recipe = recipe_for(COVERAGE | {"k": 50, "reserve": 100})
    large = [(b"a", element(f"e{number}", data="x" * 15_000), 0) for number in range(120)]
    inputs = timeline((b"a", element("small", 9, data="kept"), 0), *large, *requests(recipe, {"k": 120}))
    changes = undisturbed(recipe, inputs).changes
    summary = fold_all(changes)[b"a"]
    assert (len(summary.members), summary.data) == (120, {"small": "kept"})
    assert not changes[-1].remove
    for encode in ENCODERS.values():
        assert (
            max(len(encode(it)) for it in [snapshot_fields(summary), *map(change_fields, changes)]) < MAX_RECORD_BYTES
        )


@pytest.mark.parametrize("batch", [1, 2, 3, 99])
def test_an_event_is_judged_by_the_k_at_its_offset(batch):
    recipe = recipe_for(COVERAGE)
    up, down = requests(recipe, {"k": 500}, {"k": 3})
    first, second, third = ((b"a", element(id, data="x" * 5_000), 0) for id in "abc")
    inputs, partition = timeline(first, up, second, down, third), Partition(recipe)
    partition.pipeline = PIPELINE
    for start in range(0, len(inputs), batch):
        feed(partition, inputs[start : start + batch])
    assert [letter.offset for letter in partition.dead_letters] == [2]
    summary = fold_all(partition.changes)[b"a"]
    assert (summary.members, list(summary.data)) == (["a", "c"], ["c"])


@pytest.mark.parametrize("objective", ["log-det", "facility", "facility-cosine", "k-medoid", "coverage"])
def test_no_value_in_a_request_stops_the_partition(objective):
    settings = OBJECTIVES[objective] | {"k": 2, "score_weight": 0.5, "max_age": 60, "key_ttl": 60, "max_per_group": 1}
    recipe = recipe_for(settings, [[1.0, 2.0, 3.0]] if "reference" in settings else None)
    good, _ = reconfiguration(recipe, 1)
    events = [(b"a", element(id, vector=[1.0, 2.0, ord(id)], score=1.0), START) for id in "abcd"]
    for name in IN_PLACE:
        for value in (None, 0, -1, 5e-324, 1e308, 2**63, math.nan, math.inf, "", "auto", "off"):
            request = good | {"settings": good["settings"] | {name: value}}
            partition = undisturbed(recipe, timeline(*events[:3], (None, request, 0), events[3]))
            assert bool(partition.history.revisions) != (3 in [it.offset for it in partition.dead_letters])
            assert all(math.isfinite(change.value) for change in partition.changes), (name, value)


@pytest.mark.parametrize("then", [[], [element("later", 0.1)]], ids=["idle", "busy"])
def test_a_sweep_is_finished_though_retention_has_deleted_its_request(then):
    recipe, log = recipe_for(COVERAGE), Log()
    events = [(b"%d" % key, element(id), 0) for key in range(20) for id in "abc"]
    inputs, ledger = timeline(*events, *requests(recipe, {"k": 3})), log.restore(recipe)
    feed(ledger.partition, inputs[:-1])
    log.settle(ledger)
    feed(ledger.partition, inputs[-1:], max_load=10_000)
    log.flush(ledger)
    assert 0 < ledger.committed.past.keys_to_revise < 20

    restored = read_partition(log.checkpoints)
    ledger = Ledger(recipe, dataclasses.replace(restored, marker=replace(restored.marker, resume=len(inputs))))
    feed(ledger.partition, [record(len(inputs), event, b"9") for event in then])
    log.settle(ledger)
    assert log.changes == undisturbed(recipe, inputs).changes
    assert (log.offset, ledger.committed.past.keys_to_revise) == (len(inputs) + len(then), 0)


def test_a_marker_shows_no_sweep_as_done_that_is_not():
    recipe, log = recipe_for(COVERAGE), Log()
    inputs = timeline(*((b"%d" % key, element("a"), 0) for key in range(20)), *requests(recipe, {"k": 3}))
    ledger = log.restore(recipe)
    feed(ledger.partition, inputs[:-1])
    feed(ledger.partition, inputs[-1:], max_load=1)
    log.flush(ledger)
    assert ledger.committed.past.keys_to_revise == 20
    log.flush(ledger := log.restore(recipe))
    assert ledger.committed.past.keys_to_revise == 20


def test_a_clock_that_has_not_started_keeps_its_times_while_settle_is_off():
    recipe = recipe_for(COVERAGE | {"settle": 5})
    off, on = requests(recipe, {"settle": None}, {"settle": 5})
    inputs = timeline((b"a", element("a"), START), (b"a", element("b"), START), off, on, (b"a", element("c"), START))
    assert read_partition(restored_after_each(recipe, inputs).checkpoints).marker.clock[0] == START


def test_a_lower_key_ttl_closes_a_key_with_a_wrong_time_at_once():
    recipe = recipe_for(COVERAGE | {"key_ttl": 100})
    ticks = [(None, TICK, START + 1_000 * second) for second in range(20)]
    inputs = timeline(ticks[0], (b"a", element("a"), START + YEAR), *ticks, *requests(recipe, {"key_ttl": 5}))
    assert [(it.offset, it.closed) for it in undisturbed(recipe, inputs).changes] == [(1, False), (22, True)]


def test_a_replay_closes_a_key_under_a_lower_key_ttl_when_the_first_run_would():
    """The key is ahead of the replay's clock, which does not mean that its time was ever in doubt."""
    recipe, log = recipe_for(COVERAGE | {"key_ttl": 100}), Log()
    before = [(None, TICK, START), (None, TICK, START + 50_000), (b"a", element("a"), START + 140_000)]
    ticks = [(None, TICK, START + 1_000 * second) for second in range(51, 70)]
    inputs, ledger = timeline(*before, *requests(recipe, {"key_ttl": 10}), *ticks), log.restore(recipe)
    feed(ledger.partition, inputs[:1])
    log.settle(ledger)
    feed(ledger.partition, inputs[1:3])
    log.flush(ledger)
    ledger = log.restore(recipe)
    feed(ledger.partition, inputs[1:])
    log.settle(ledger)
    assert log.changes == undisturbed(recipe, inputs).changes


def test_a_skip_leaves_out_neither_new_settings_nor_an_erasure():
    recipe = recipe_for(COVERAGE)
    inputs = timeline(*((key, element(id), 0) for key in (b"a", b"b") for id in "xyz"), *requests(recipe, {"k": 3}))
    inputs += [erasure(7, b"b"), record(8, None, b"a")]
    partition = Log().restore(recipe, history=History(skips=[Skip((6, 9))])).partition
    feed(partition, inputs)
    assert {key: it.members for key, it in fold_all(partition.changes).items()} == {b"a": ["x", "y", "z"]}


def test_version_3_is_written_only_once_a_request_is_followed():
    recipe = recipe_for(COVERAGE | {"key_ttl": 60, "max_age": 60})
    ours, _ = reconfiguration(recipe, 1, k=3)
    ignored = [ours | {"pipeline": "sibling"}, ours | {"id": 0}, ours | {"swaps": -1}]
    ignored.append({"op": "adopt", "pipeline": "sibling", "source": "other"})
    inputs = timeline(*((b"a", element(id), START) for id in "abc"), *((None, event, 0) for event in ignored))
    log = restored_after_each(recipe, inputs)
    restored = read_partition(log.checkpoints)
    assert restored.marker.version == 2
    assert b"history" not in log.checkpoints[MARKER_KEY]
    assert {value[1] for name, value in log.checkpoints.items() if name != MARKER_KEY} == {2}
    log = restored_after_each(recipe, [*inputs, record(len(inputs), ours, None)])
    assert (read_partition(log.checkpoints).marker.version, log.checkpoints[b"ka"][1]) == (3, 3)
