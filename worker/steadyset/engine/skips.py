"""Leaves out the records that a backfill was told to skip."""

from collections.abc import Container

from steadyset.events.batch import CLOSE, KEYLESS_OPS, RECONFIGURE, SKIPPED, EventBatch
from steadyset.records.history import Skip


def leave_out(batch: EventBatch, skips: list[Skip], keys: Container[bytes]) -> None:
    """New settings are never left out, as all partitions must have the same. Nor is an erasure undone."""
    for at, (offset, op, record) in enumerate(zip(batch.offsets, batch.ops, batch.records, strict=True)):
        if op == RECONFIGURE or (op == CLOSE and batch.contents[at]):
            continue
        by_key = op not in KEYLESS_OPS and type(batch.keys[at]) is bytes and batch.keys[at] in keys
        if by_key or any(_covers(skip, offset, record.timestamp()[1]) for skip in skips):
            batch.ops[at] = SKIPPED
            if batch.times:
                batch.times[at] = None


def _covers(skip: Skip, offset: int, timestamp: int) -> bool:
    (first, end), times = skip.offsets, skip.timestamps
    return first <= offset < end and (times is None or times[0] <= timestamp < times[1])
