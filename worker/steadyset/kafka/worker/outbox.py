"""One partition of a router's source: its events, from being read until they are committed."""

import sys
import time
from dataclasses import dataclass
from itertools import repeat
from operator import itemgetter
from typing import Any, Self

from steadyset.errors import InvalidEventError
from steadyset.events.batch import KEYLESS_OPS, REFUSED, SKIPPED, EventBatch
from steadyset.events.encoding import encoded, too_large_for
from steadyset.events.times import written
from steadyset.kafka.client.topics import FRAMING_BYTES
from steadyset.limits import MAX_KEY_BYTES, RECORD_COST
from steadyset.records.batch import Batch, Outgoing
from steadyset.records.codec import Format
from steadyset.records.dead_letters import DeadLetter, Headers
from steadyset.service.logs import Throttle

_UNUSUAL = frozenset((REFUSED, SKIPPED, *KEYLESS_OPS))
_BY_KEY = -1
_MARGIN_MS = 60_000
"""For the time until the commit, and for a broker's clock that differs from ours."""


@dataclass(frozen=True)
class Destination:
    """The pipeline's input, and what it accepts. One record that it refused would abort every transaction."""

    topic: str
    partitions: int
    format: Format
    headers: Headers | None
    max_bytes: int
    most_behind: int
    most_ahead: int
    """How far a timestamp may be from the broker's clock, in milliseconds."""
    retention: int
    throttle: Throttle

    def consider_the_age(self, timestamp: int) -> None:
        if timestamp and 0 <= self.retention < time.time() * 1000 - timestamp:
            self.throttle.warning(
                "retention",
                "records from %s are older than the retention.ms of %s, and may be deleted before a worker has read "
                "them; raise it, or set it to -1",
                *(written(timestamp), self.topic),
                counted=False,
            )

    def timestamps(self) -> range:
        now = int(time.time() * 1000)
        behind, ahead = (limit - min(_MARGIN_MS, limit // 2) for limit in (self.most_behind, self.most_ahead))
        return range(now - behind, now + ahead)


class Outbox:
    """It is both the partition's `Sink` and its `Account`. Its only state in Kafka is the group's offset."""

    checkpointing = False
    demands = None
    until = sys.maxsize

    def __init__(self, destination: Destination, position: int) -> None:
        self._destination = destination
        self.position = position
        self.load = 0
        self.committed_offset = -1
        self.unconfirmed: Batch | None = None
        self._routed: list[Outgoing] = []
        self._dead_letters: list[DeadLetter] = []
        self._rest: tuple[EventBatch, list[Outgoing], int] | None = None
        """A batch, its records, and how many of those have been taken."""

    @property
    def partition(self) -> Self:
        return self

    @property
    def finished(self) -> int:
        return self.position

    @property
    def unfinished(self) -> bool:
        return self._rest is not None

    @property
    def can_settle(self) -> bool:
        return self.position != self.committed_offset

    def apply(self, batch: EventBatch, max_load: float, deadline: float) -> None:
        destination = self._destination
        values = encoded(batch, destination.format, timed=bool(batch.times))
        kind: Any = type(batch.records[0])
        timestamps = list(map(itemgetter(1), map(kind.timestamp, batch.records)))
        if min(timestamps) < 0:  # a record without one gets the present time
            timestamps = [max(timestamp, 0) for timestamp in timestamps]
        destination.consider_the_age(min(timestamps))
        topic, headers = repeat(destination.topic), repeat(destination.headers)
        self._rest = batch, list(zip(topic, values, batch.keys, repeat(_BY_KEY), headers, timestamps)), 0
        sizes, accepted = list(map(len, filter(None, values))), destination.timestamps()
        cost = sum(sizes) + sum(map(len, filter(None, batch.keys))) + RECORD_COST * len(batch)
        if (
            _UNUSUAL.isdisjoint(batch.ops)
            and self.load + cost <= max_load
            and max(sizes, default=0) + MAX_KEY_BYTES + FRAMING_BYTES <= destination.max_bytes
            and min(timestamps) in accepted
            and max(timestamps) in accepted
        ):  # none needs a closer look
            self._routed += self._rest[1]
            self.load, self.position, self._rest = self.load + cost, batch.offsets[-1] + 1, None
        self.go_on(max_load, deadline)

    def go_on(self, max_load: float, deadline: float) -> None:
        """It stops only between records, as the offset that is committed cannot tell a record's events apart."""
        if self._rest is None:
            return
        (batch, records, start), accepted = self._rest, self._destination.timestamps()
        for at in range(start, len(batch)):
            if at > start and self.load >= max_load and batch.offsets[at] >= self.position:
                self._rest = batch, records, at
                return
            self._take(batch, at, records[at], accepted)
            self.position = batch.offsets[at] + 1
        self._rest = None

    def skip_to(self, offset: int) -> None:
        self.position = max(self.position, offset)

    def abandon(self) -> None:
        self._rest = None

    def begin_checkpoint(self) -> None:
        """Every transaction is one."""

    def prepare(self, now: float, budget: int) -> Batch | None:
        if self.unconfirmed is None and self.can_settle:
            self.unconfirmed = Batch(None, self.position, dead_letters=self._dead_letters, routed=self._routed)
            self._routed, self._dead_letters, self.load = [], [], 0
        return self.unconfirmed

    def confirm(self) -> None:
        assert self.unconfirmed is not None
        self.committed_offset, self.unconfirmed = self.unconfirmed.offset, None

    def _take(self, batch: EventBatch, at: int, record: Outgoing, accepted: range) -> None:
        (topic, value, key, _, headers, timestamp), op, destination = record, batch.ops[at], self._destination
        if op == SKIPPED:
            return
        size = len(value or b"") + len(key or b"")
        if op == REFUSED:
            error = batch.contents[at]
        elif size + FRAMING_BYTES > destination.max_bytes:
            error = too_large_for(destination.topic)
        elif timestamp and timestamp not in accepted:
            limit = f"message.timestamp.{'before' if timestamp < accepted.start else 'after'}.max.ms"
            detail = f"its timestamp, {written(timestamp)}, is beyond the {limit} of {destination.topic}"
            error = InvalidEventError("bad-time", detail)
        else:
            copies = [record]
            if op in KEYLESS_OPS:
                copies = [(topic, value, None, number, headers, timestamp) for number in range(destination.partitions)]
            self._routed += copies
            self.load += (size + RECORD_COST) * len(copies)
            return
        self._dead_letters.append(letter := batch.dead_letter(at, error))
        self.load += letter.size + 2 * RECORD_COST
