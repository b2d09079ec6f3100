"""Finds idle keys by the partition's record timestamps, so that a replay finds the same ones."""

import heapq
from collections.abc import Iterator

from steadyset.events.batch import REFUSED, EventBatch

_WINDOW = 5
_QUORUM = 3


class Expiry:
    """The clock is the latest time that three of five records in a row have reached.

    So one or two wild timestamps move nothing, and late records never turn it back.
    """

    def __init__(self, ttl: float, clock: list[int]) -> None:
        self._ttl_ms = ttl * 1000
        self._now, *self._recent = clock or [0]
        self._before = self._now, self._recent
        self._seen: dict[bytes, int] = {}
        # A key has one live entry in the queue, at or before its real time. It is moved when it comes up.
        self._queue: list[tuple[int, bytes]] = []
        self._queued: dict[bytes, int] = {}

    def clock(self) -> list[int]:
        return [self._now, *self._recent]

    def clock_before_the_last_tick(self) -> list[int]:
        return [self._before[0], *self._before[1]]

    def advance(self, batch: EventBatch, start: int, end: int) -> tuple[list[int], bool]:
        """Moves the clock over these events, but stops after one that may leave a key idle, and then says so.

        Returns for each event the time at which its key counts as seen.
        """
        # A key that these events touch is seen no earlier than now.
        due = min(self._queue[0][0] if self._queue else self._now, self._now) + self._ttl_ms
        seen = []
        for op, timestamp in zip(batch.ops[start:end], batch.timestamps[start:end], strict=True):
            seen.append(0 if op == REFUSED else self._tick(timestamp))
            if op != REFUSED and due < self._now:
                return seen, True
        return seen, False

    def _tick(self, timestamp: int) -> int:
        self._before = self._now, self._recent
        self._recent = [*self._recent[1 - _WINDOW :], timestamp]
        if len(self._recent) >= _QUORUM:
            self._now = max(self._now, sorted(self._recent)[-_QUORUM])
        return max(self._now, timestamp)

    def touch(self, key: bytes, seen: int) -> None:
        self._seen[key] = seen
        if seen < self._queued.get(key, seen + 1):
            self._enqueue(key, seen)

    def forget(self, key: bytes) -> None:
        self._seen.pop(key, None)

    def idle_keys(self) -> Iterator[bytes]:
        """The longest idle first."""
        while self._queue and self._queue[0][0] + self._ttl_ms < self._now:
            time, key = heapq.heappop(self._queue)
            if self._queued.get(key) != time:
                continue
            del self._queued[key]
            if self._seen.get(key) == time:
                yield key
            elif key in self._seen:
                self._enqueue(key, self._seen[key])

    def _enqueue(self, key: bytes, time: int) -> None:
        self._queued[key] = time
        heapq.heappush(self._queue, (time, key))
