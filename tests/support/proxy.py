"""A loopback TCP proxy that reads Kafka's request headers, so that it can cut a connection at a chosen request.

Brokers must advertise its ports, and speak plain text. A client is named by the end of its `client.id`.
"""

import asyncio
import struct
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from steadyset.broker.config import HOST, free_port

API_KEYS = {
    "ListOffsets": 2,
    "Produce": 0,
    "AddPartitionsToTxn": 24,
    "AddOffsetsToTxn": 25,
    "EndTxn": 26,
    "TxnOffsetCommit": 28,
}
_HEADER = struct.Struct(">4xh2x4sh")  # after the size: API key, correlation id, length of the client id


@dataclass
class _Trap:
    api_key: int
    answered: bool
    client: str
    action: Callable[[str], None] | None
    sprung: Future = field(default_factory=Future)


@dataclass(eq=False)
class _Link:
    writers: list[asyncio.StreamWriter]
    client: str = ""
    awaited: dict[bytes, _Trap] = field(default_factory=dict)
    """By the correlation id of the response that springs it."""

    def cut(self):
        for writer in self.writers:
            writer.transport.abort()


class Proxy:
    """All of its state belongs to one thread, which runs an event loop."""

    def __init__(self):
        self._servers, self._links, self._traps, self._refused_until = [], set(), [], {}
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="proxy", daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def forward(self, port):
        """Returns the address that leads to this loopback port."""
        own = free_port()
        self._servers.append(self._run(asyncio.start_server(lambda *ends: self._serve(port, *ends), HOST, own)))
        return f"{HOST}:{own}"

    def cut(self, client="", seconds=0.0):
        """Cuts a client's connections, or everyone's, and refuses new ones for so long. Returns how many it cut."""

        async def cut():
            self._refused_until[client] = max(self._refused_until.get(client, 0), time.monotonic() + seconds)
            links = [link for link in self._links if link.client.endswith(client)]
            for link in links:
                link.cut()
            return len(links)

        return self._run(cut())

    def trap(self, request, *, answered=False, client="", action=None):
        """Cuts the next such request's connection: before the broker sees it or, if `answered`, before its response.

        An `action` is called with the client id in place of the cut. Returns a future of that id.
        """
        trap = _Trap(API_KEYS[request], answered, client, action)
        self._loop.call_soon_threadsafe(self._traps.append, trap)
        return trap.sprung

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

    async def _serve(self, port, from_client, to_client):
        link = _Link([to_client])
        self._links.add(link)
        with suppress(OSError):  # the broker is down
            from_broker, to_broker = await asyncio.open_connection(HOST, port)
            link.writers.append(to_broker)
            await asyncio.gather(
                self._pump(link, from_client, to_broker, self._passes_request),
                self._pump(link, from_broker, to_client, self._passes_response),
            )
        link.cut()
        self._links.discard(link)
        self._traps += link.awaited.values()  # no response came, so they wait for another request

    async def _pump(self, link, reader, writer, passes):
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                while True:
                    size = await reader.readexactly(4)
                    frame = size + await reader.readexactly(int.from_bytes(size))
                    if writer.is_closing() or not passes(link, frame):
                        break
                    writer.write(frame)
                    await writer.drain()
        finally:
            link.cut()

    def _passes_request(self, link, frame):
        api_key, correlation, length = _HEADER.unpack_from(frame)
        link.client = frame[_HEADER.size : _HEADER.size + length].decode(errors="replace")
        now = time.monotonic()
        if any(now < until and link.client.endswith(client) for client, until in self._refused_until.items()):
            return False
        for trap in self._traps:
            if trap.api_key == api_key and link.client.endswith(trap.client):
                self._traps.remove(trap)
                if not trap.answered:
                    return self._spring(link, trap)
                link.awaited[correlation] = trap
                break
        return True

    def _passes_response(self, link, frame):
        trap = link.awaited.pop(frame[4:8], None)
        return trap is None or self._spring(link, trap)

    def _spring(self, link, trap):
        if trap.action:
            trap.action(link.client)
        trap.sprung.set_result(link.client)
        return trap.action is not None
