"""What one client of /changes is yet to be sent."""

import asyncio
from collections import deque
from collections.abc import Collection

from steadyset.server.table import Table
from steadyset.server.wire import summary_event

CHUNK_BYTES = 128 * 1_024


class Stream:
    """It walks through its keys' summaries in order, as fast as the client reads, and so needs no copy of them.

    A change is sent only for a key that the walk has passed. For any other, the summary will include it.
    """

    def __init__(self, keys: Collection[bytes] | None) -> None:
        self.keys = None if keys is None else sorted(set(keys))
        self.walked_to: bytes | None = b""
        """None once every summary has been sent."""
        self.backlog_bytes = 0
        self.ended = False
        self.has_news = asyncio.Event()
        self._backlog: deque[bytes] = deque()

    def has_passed(self, key: bytes) -> bool:
        return self.walked_to is None or key <= self.walked_to

    def push(self, events: bytes) -> None:
        self._backlog.append(events)
        self.backlog_bytes += len(events)
        self.has_news.set()

    def end(self) -> None:
        self.ended = True
        self._backlog.clear()
        self.has_news.set()

    def next_chunk(self, table: Table | None) -> bytes:
        """Whole events; empty if there are none for now."""
        events, size = [], 0
        while self._backlog and size < CHUNK_BYTES:
            events.append(self._backlog.popleft())
            size += len(events[-1])
        self.backlog_bytes -= size
        if table is not None and (start := self.walked_to) is not None:
            for key in table.keys_after(start) if self.keys is None else (key for key in self.keys if key > start):
                if size >= CHUNK_BYTES:
                    break
                events.append(summary_event(key, table.json.get(key)))
                size, self.walked_to = size + len(events[-1]), key
            else:
                self.walked_to = None
        return b"".join(events)
