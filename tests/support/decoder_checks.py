"""What must hold for any bytes at all. The property tests and the fuzzer share these."""

import math
from functools import cache

from steadyset.engine.partition import Partition
from steadyset.errors import ConsistencyError
from steadyset.events.fields import Fields
from steadyset.records.checkpoints import read_partition
from steadyset.records.codec import ENCODERS
from steadyset.records.dead_letters import REASONS
from steadyset.records.outputs import change_fields
from tests.support.cases import OBJECTIVES, Case
from tests.support.engine import Log, feed, record, records

TARGETS = ["log-det", "log-det-geo", "coverage", "log-det-scored", "facility-sample", "own-function", "moved fields"]


MOVED = Fields({"id": "a.id", "vector": "a,b.c,v*", "data": "a,b"})


@cache
def warm(target):
    """A recipe, and the checkpoints of a key that has seen some events."""
    case, log = Case(OBJECTIVES.get(target, OBJECTIVES["log-det"]) | {"k": 2}), Log()
    recipe = case.recipe()
    ledger = log.restore(recipe)
    for item in records(case.insertions(0, 8)):
        feed(ledger.partition, [item])
    log.settle(ledger)
    return recipe, log.checkpoints


def check_event(target, value):
    """Returns the reason for which it was refused, if it was."""
    recipe, stored = warm(target)
    partition = Partition(recipe, read_partition(stored))
    before = partition.store.find(b"key").dump()
    for offset, key in enumerate((b"key", b"new"), start=100):
        feed(partition, [record(offset, value, key)], fields=MOVED if target == "moved fields" else None)
    for change in partition.changes:
        assert math.isfinite(change.value)
        assert all(encode(change_fields(change)) for encode in ENCODERS.values())
    after = {key: state.dump() for key, state in partition.store.live.items()}
    if not partition.dead_letters:
        return None
    assert (after, partition.changes, partition.store.dirty) == ({b"key": before}, [], {})
    _, _, headers = partition.dead_letters[0].encode("events", 0, 2**20)
    assert sum(len(text) for _, text in headers) < 2_000
    assert all(text.decode().isprintable() for _, text in headers)
    assert partition.dead_letters[0].error.reason in REASONS
    return partition.dead_letters[0].error.reason


def check_checkpoint(name, value):
    """A changed record is refused, or reads as the same."""
    _, stored = warm("log-det")
    try:
        restored = read_partition(stored | {name: value})
    except ConsistencyError:
        return False
    assert restored == read_partition(stored)
    return True
