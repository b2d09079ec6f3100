"""Keys by the time at which each is due, so that finding those that are due takes no scan of all."""

import heapq
import math
from collections.abc import Iterator


class Schedule:
    def __init__(self) -> None:
        self._due: dict[bytes, int] = {}
        # A key has one live entry in the queue, at or before its real time. It is moved when it comes up.
        self._queue: list[tuple[int, bytes]] = []
        self._queued: dict[bytes, int] = {}

    @property
    def first(self) -> float:
        """No key is due before this time."""
        return self._queue[0][0] if self._queue else math.inf

    def set(self, key: bytes, due: int) -> None:
        self._due[key] = due
        if due < self._queued.get(key, due + 1):
            self._enqueue(key, due)

    def forget(self, key: bytes) -> None:
        self._due.pop(key, None)

    def take(self, now: int) -> Iterator[bytes]:
        """Those that are due, the earliest first."""
        while self._queue and self._queue[0][0] <= now:
            time, key = heapq.heappop(self._queue)
            if self._queued.get(key) != time:
                continue
            del self._queued[key]
            if self._due.get(key) == time:
                del self._due[key]
                yield key
            elif key in self._due:
                self._enqueue(key, self._due[key])

    def _enqueue(self, key: bytes, time: int) -> None:
        self._queued[key] = time
        heapq.heappush(self._queue, (time, key))
