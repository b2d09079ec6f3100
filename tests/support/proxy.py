"""A loopback TCP proxy that reads Kafka's request headers, so that it can disturb one client or one request.

It speaks plain text only. A process is named by the end of its `client.id`, and one of its clients by a role.
"""

import asyncio
import math
import struct
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from steadyset.broker.config import HOST, free_port

API_KEYS = {
    "Produce": 0,
    "Fetch": 1,
    "ListOffsets": 2,
    "Metadata": 3,
    "OffsetFetch": 9,
    "FindCoordinator": 10,
    "JoinGroup": 11,
    "SyncGroup": 14,
    "ApiVersions": 18,
    "CreateTopics": 19,
    "InitProducerId": 22,
    "AddPartitionsToTxn": 24,
    "AddOffsetsToTxn": 25,
    "EndTxn": 26,
    "TxnOffsetCommit": 28,
    "DescribeCluster": 60,
    "ConsumerGroupHeartbeat": 68,
}
ROLES = ("group", "producer", "reader", "admin")

_NAMES = {key: name for name, key in API_KEYS.items()}
_ROLE_OF_REQUEST = {"Fetch": "reader", "ListOffsets": "admin", "OffsetFetch": "offsets"} | dict.fromkeys(
    ("Produce", "InitProducerId", "AddPartitionsToTxn", "AddOffsetsToTxn", "EndTxn", "TxnOffsetCommit"), "producer"
)
_HEADER = struct.Struct(">4xh2x4sh")  # after the size: API key, correlation id, length of the client id


@dataclass
class _Trap:
    request: str
    answered: bool
    client: str
    action: Callable[[str], None] | None
    sprung: Future = field(default_factory=Future)


@dataclass(eq=False)
class _Link:
    writers: list[asyncio.StreamWriter]
    client: str = ""
    role: str | None = None
    """Known once it has sent a request that only one kind of client sends."""
    mute: bool = False
    asked: dict[bytes, str] = field(default_factory=dict)
    awaited: dict[bytes, _Trap] = field(default_factory=dict)
    """Both by the correlation id of the response."""

    def belongs_to(self, client, role=None):
        return self.client.endswith(client) and role in (None, self.role)

    def cut(self):
        for writer in self.writers:
            writer.transport.abort()


@dataclass
class _Bottleneck:
    bytes_per_second: float
    until: float
    free_at: float = 0.0

    def delay(self, size):
        now = time.monotonic()
        self.free_at = min(max(self.free_at, now) + size / self.bytes_per_second, self.until)
        return self.free_at - now


class Proxy:
    """All of its state belongs to one thread, which runs an event loop.

    `edit_request` and `edit_response` hold, by the request's name, a function from a frame to one as long.
    """

    def __init__(self):
        self.edit_request, self.edit_response = {}, {}
        self._servers, self._links, self._traps = [], set(), []
        self._refused_until, self._bottlenecks, self._disguises = {}, {}, {}
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="proxy", daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def forward(self, port):
        """Returns the address that leads to this loopback port. The broker must advertise that address."""
        own = free_port()
        self._servers.append(self._run(asyncio.start_server(lambda *ends: self._serve(port, *ends), HOST, own)))
        return f"{HOST}:{own}"

    def stand_before(self, address):
        """As `forward`, for a lone broker that advertises itself: its answers get the proxy's port."""
        host, _, port = address.rpartition(":")
        own = self.forward(int(port))
        theirs, ours = (host.encode() + int(number).to_bytes(4) for number in (port, own.rpartition(":")[2]))
        self._disguises[theirs] = ours
        return own

    def cut(self, client="", seconds=0.0, role=None):
        """Cuts a client's connections, or everyone's, and refuses new ones for so long. Returns how many it cut."""

        def cut():
            until = max(self._refused_until.get((client, role), 0), time.monotonic() + seconds)
            self._refused_until[client, role] = until
            return sum(link.cut() is None for link in self._links if link.belongs_to(client, role))

        return self._on_its_thread(cut)

    def reconnect(self, client="", role=None):
        """Ends such a cut before its time."""
        self._on_its_thread(lambda: self._refused_until.pop((client, role), None))

    def mute(self, client="", role="reader"):
        """These connections stay open, and their requests get no answer. New ones work. Returns their number."""

        def mute():
            links = [link for link in self._links if link.belongs_to(client, role)]
            for link in links:
                link.mute = True
            return len(links)

        return self._on_its_thread(mute)

    def slow(self, direction, bytes_per_second, client="", seconds=math.inf):
        """All of a client's "requests", or its "responses", share a link of this speed."""
        bottleneck = _Bottleneck(bytes_per_second, time.monotonic() + seconds)
        self._on_its_thread(lambda: self._bottlenecks.update({(direction, client): bottleneck}))

    def trap(self, request, *, answered=False, client="", action=None):
        """Cuts the next such request's connection: before the broker sees it or, if `answered`, before its response.

        An `action` is called with the client id in place of the cut. Returns a future of that id.
        """
        trap = _Trap(request, answered, client, action)
        self._on_its_thread(lambda: self._traps.append(trap))
        return trap.sprung

    def disarm(self, sprung):
        """Takes back the trap that returned this future. Returns False if it has sprung already."""
        return self._on_its_thread(sprung.cancel)

    def close(self):
        async def close():
            for server in self._servers:
                server.close()
            for link in self._links:
                link.cut()
            if others := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(others, timeout=5)

        self._run(close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join(10)
        self._loop.close()

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    def _on_its_thread(self, function):
        async def call():
            return function()

        return function() if threading.current_thread() is self._thread else self._run(call())

    async def _serve(self, port, from_client, to_client):
        link = _Link([to_client])
        self._links.add(link)
        with suppress(OSError):  # the broker is down
            from_broker, to_broker = await asyncio.open_connection(HOST, port)
            link.writers.append(to_broker)
            await asyncio.gather(
                self._pump(link, from_client, to_broker, self._request, "requests"),
                self._pump(link, from_broker, to_client, self._response, "responses"),
            )
        link.cut()
        self._links.discard(link)
        self._traps += link.awaited.values()  # no response came, so they wait for another request

    async def _pump(self, link, reader, writer, inspect, direction):
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                while True:
                    size = await reader.readexactly(4)
                    frame = size + await reader.readexactly(int.from_bytes(size))
                    for (slowed, client), bottleneck in list(self._bottlenecks.items()):
                        if slowed == direction and link.belongs_to(client):
                            await asyncio.sleep(bottleneck.delay(len(frame)))
                    if writer.is_closing() or (frame := inspect(link, frame)) is None:
                        break
                    if not link.mute:
                        writer.write(frame)
                        await writer.drain()
        finally:
            link.cut()

    def _request(self, link, frame):
        api_key, correlation, length = _HEADER.unpack_from(frame)
        name = link.asked[correlation] = _NAMES.get(api_key)
        link.client = frame[_HEADER.size : _HEADER.size + length].decode(errors="replace")
        in_group = link.client.startswith(("steadyset-worker", "steadyset-backfill", "steadyset-router"))
        if in_group or link.role in (None, "admin"):  # a reader lists offsets too, before its first fetch
            link.role = "group" if in_group else _ROLE_OF_REQUEST.get(name, link.role)
        for trap in self._traps:
            if trap.request == name and link.belongs_to(trap.client) and not trap.sprung.cancelled():
                self._traps.remove(trap)
                if trap.answered:
                    link.awaited[correlation] = trap
                elif not self._spring(link, trap):
                    return None
                break
        now = time.monotonic()
        if any(now < until and link.belongs_to(*whom) for whom, until in self._refused_until.items()):
            return None
        return self.edit_request.get(name, bytes)(frame)

    def _response(self, link, frame):
        name, trap = link.asked.pop(frame[4:8], None), link.awaited.pop(frame[4:8], None)
        if trap and not trap.sprung.cancelled() and not self._spring(link, trap):
            return None
        if name in ("Metadata", "FindCoordinator", "DescribeCluster"):
            for theirs, ours in self._disguises.items():
                frame = frame.replace(theirs, ours)
        return self.edit_response.get(name, bytes)(frame)

    def _spring(self, link, trap):
        if trap.action:
            trap.action(link.client)
        trap.sprung.set_result(link.client)
        return trap.action is not None
