"""Runs batches through the engine, with no broker."""

from collections.abc import Callable, Iterable, Iterator

from steadyset.engine.partition import Partition
from steadyset.events.batch import EventBatch
from steadyset.records.dead_letters import DeadLetter
from steadyset.records.outputs import Change


def changes_of(
    partition: Partition, batches: Iterable[EventBatch], reject: Callable[[DeadLetter], object]
) -> Iterator[Change]:
    for batch in batches:
        partition.apply(batch)
        yield from partition.changes
        for letter in partition.dead_letters:
            reject(letter)
        partition.changes, partition.dead_letters = [], []
