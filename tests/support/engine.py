"""Drives the engine without a broker."""

import math
from dataclasses import dataclass

import msgpack

from steadyset.engine.ledger import Ledger
from steadyset.engine.partition import Partition
from steadyset.engine.slices import Slicer
from steadyset.events.reader import EventReader
from steadyset.kafka.tools.vector_audit import References, offences_in
from steadyset.records.backend import Backend
from steadyset.records.checkpoints import CHUNK, Marker, Origin
from steadyset.records.restoring import Collector, Restored

ORIGIN = Origin("events", "input-id", "checkpoints-id", 1, {})


@dataclass(slots=True)
class LocalRecord:
    """An input record that has never been in Kafka."""

    _key: bytes | None
    _value: bytes | None
    _offset: int
    _timestamp: int = 0

    def key(self):
        return self._key

    def value(self):
        return self._value

    def offset(self):
        return self._offset

    def timestamp(self):
        return 1, self._timestamp

    def headers(self):
        return None

    def __len__(self):
        return len(self._value or b"")


def record(offset, event, key=b"key", timestamp=0):
    value = event if event is None or isinstance(event, bytes) else msgpack.packb(event)
    return LocalRecord(key, value, offset, timestamp)


def records(events, key=b"key"):
    return [record(offset, event, key) for offset, event in enumerate(events)]


def feed(partition, inputs, *limits, fields=None, **named_limits):
    """As the worker does. A partition with unfinished work goes on with that instead."""
    if partition.unfinished:
        partition.go_on(*limits, **named_limits)
    else:
        partition.apply(EventReader(partition._recipe.demands, fields).read_records(inputs), *limits, **named_limits)


def undisturbed(recipe, inputs):
    """One event at a time, in their order."""
    partition = Partition(recipe)
    partition._slicer = Slicer(partition.store, longest=1)
    if inputs:
        feed(partition, inputs)
    return partition


def collected(records, backend=None):
    """From the latest value under each record key. As in the topic, a chunk comes after the first."""
    collector = Collector(backend or Backend())
    for name in sorted(records, key=lambda name: name.startswith(CHUNK)):
        collector.add(name, records[name])
    return collector


def read_partition(records, backend=None):
    return collected(records, backend).finish()


def assert_vectors_are_those_held(records):
    assert list(offences_in(collected(records, References()), 0)) == []


class Log:
    """What one partition's committed transactions have written."""

    def __init__(self):
        self.changes, self.dead_letters, self.summaries, self.checkpoints = [], [], {}, {}
        self.offset, self.late = None, 0

    def commit(self, batch):
        self.offset = batch.offset
        self.late += batch.late
        self.changes += batch.changes
        self.dead_letters += batch.dead_letters
        self.summaries |= batch.summaries
        self.summaries = {key: summary for key, summary in self.summaries.items() if not isinstance(summary, int)}
        self.checkpoints = {key: value for key, value in (self.checkpoints | batch.checkpoints).items() if value}

    def restore(self, recipe, cache_bytes=math.inf, **marker):
        backend = Backend(keeps=cache_bytes < math.inf)
        fresh = Restored(Marker(ORIGIN, 0, 0, **marker), backend=backend)
        ledger = Ledger(recipe, read_partition(self.checkpoints, backend) or fresh)
        ledger.partition.store.limit = cache_bytes
        return ledger

    def flush(self, ledger, budget=2**30):
        if batch := ledger.prepare(0.0, budget):
            self.commit(batch)
            ledger.confirm()

    def settle(self, ledger):
        for _ in range(1_000):
            if ledger.settled:
                return
            ledger.begin_checkpoint()
            self.flush(ledger)
        raise AssertionError("the ledger does not settle")
