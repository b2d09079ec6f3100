"""What the requests share: the summaries, how fresh they are, and the open streams. All on the event loop's thread."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Iterator, Sequence
from contextlib import contextmanager

from steadyset.limits import MAX_BACKLOG_BYTES
from steadyset.server.stream import Stream
from steadyset.server.table import Table
from steadyset.server.wire import HEARTBEAT
from steadyset.service.logs import Throttle
from steadyset.service.metrics import ServerMetrics

STALE_SECONDS = 5.0
HEARTBEAT_SECONDS = 10.0

_OPENING = b"retry: 1000\n" + HEARTBEAT

log = logging.getLogger(__name__)


class Hub:
    def __init__(self, metrics: ServerMetrics) -> None:
        self.table: Table | None = None
        """None while the summaries are being loaded."""
        self.streams: set[Stream] = set()
        self.metrics = metrics
        self.current_at = time.monotonic() - STALE_SECONDS
        """When it was last known to have every committed change."""
        self._followers: defaultdict[bytes | None, set[Stream]] = defaultdict(set)
        """By key. Under None are the streams of all keys."""
        self._throttle = Throttle(log)
        metrics.summaries.set_function(lambda: len(self.table or ()))
        metrics.streams.set_function(lambda: len(self.streams))
        metrics.staleness.set_function(lambda: time.monotonic() - self.current_at)

    @property
    def phase(self) -> str:
        if self.table is None:
            return "loading"
        return "ready" if time.monotonic() - self.current_at < STALE_SECONDS else "behind"

    def load(self, table: Table) -> None:
        self.table = table
        self.metrics.loads.inc()
        for stream in self.streams:
            stream.has_news.set()

    def unload(self) -> None:
        """The streams could not go on without a gap, so they end, and their clients start again."""
        self.table = None
        for stream in list(self.streams):
            self._end(stream)

    def publish(self, events: Sequence[tuple[bytes, bytes]]) -> None:
        """Passes on changes that have just been applied to the table. Each is a key and its encoded event."""
        if not events:
            return
        together = b"".join(event for _, event in events)
        for stream in list(self._followers[None]):
            if stream.walked_to is None:
                self._push(stream, together)
            else:
                self._push(stream, b"".join(event for key, event in events if stream.has_passed(key)))
        for key, event in events:
            for stream in list(self._followers.get(key, ())):
                if stream.has_passed(key):
                    self._push(stream, event)

    async def beat(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            for stream in list(self.streams):
                self._push(stream, HEARTBEAT)

    @contextmanager
    def open(self, keys: Collection[bytes] | None) -> Iterator[AsyncIterator[bytes]]:
        stream = Stream(keys)
        self.streams.add(stream)
        for key in _followed_by(stream):
            self._followers[key].add(stream)
        try:
            yield self._chunks(stream)
        finally:
            self._end(stream)

    async def _chunks(self, stream: Stream) -> AsyncIterator[bytes]:
        yield _OPENING
        while not stream.ended:
            stream.has_news.clear()
            if chunk := stream.next_chunk(self.table):
                yield chunk
            if stream.backlog_bytes or (chunk and stream.walked_to is not None):
                await asyncio.sleep(0)  # sending waits only for a slow client, and the others need their turn
            else:
                await stream.has_news.wait()

    def _push(self, stream: Stream, events: bytes) -> None:
        stream.push(events)
        if stream.backlog_bytes > MAX_BACKLOG_BYTES:
            self._end(stream)
            self.metrics.dropped.inc()
            self._throttle.warning("dropped", "dropped a client that fell %d MiB behind", MAX_BACKLOG_BYTES >> 20)

    def _end(self, stream: Stream) -> None:
        if not stream.ended:
            stream.end()
            self.streams.remove(stream)
            for key in _followed_by(stream):
                self._followers[key].remove(stream)
                if not self._followers[key]:
                    del self._followers[key]


def _followed_by(stream: Stream) -> Sequence[bytes | None]:
    return stream.keys or [None]
