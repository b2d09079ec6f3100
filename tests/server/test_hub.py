"""Streams that join, read and fall behind at any moment between changes."""

import asyncio
import random

import pytest

from steadyset.records.outputs import Change, fold
from steadyset.server import stream
from steadyset.server.hub import Hub
from steadyset.server.table import Table
from steadyset.server.wire import change_event
from steadyset.service.metrics import ServerMetrics
from tests.support.serving import Listener

KEYS = [b"%02d" % number for number in range(30)]


def changed(table, rng, offset):
    key = rng.choice(KEYS)
    before = table.get(key)
    members, closed = before.members if before else [], bool(before) and rng.random() < 0.2
    fields = {"add": [] if closed else [str(offset)], "remove": members if closed else members[:-2], "closed": closed}
    change = Change(key=key, seq=before.seq + 1 if before else 1, offset=offset, value=1.0, **fields)
    if after := fold(before, change):
        table[key] = after
    else:
        del table[key]
    return key, change_event(change)


async def listen(hub, keys, listener, rng):
    for _ in range(rng.randrange(150)):
        await asyncio.sleep(0)
    with hub.open(keys) as chunks:
        async for chunk in chunks:
            listener.lines = iter(chunk.decode().split("\n"))
            while listener.next():
                pass
            for _ in range(rng.randrange(4)):
                await asyncio.sleep(0)


@pytest.mark.parametrize("seed", range(20))
def test_summaries_in_many_chunks_leave_no_gap_and_no_repeat(seed, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK_BYTES", 300)
    rng, hub, table = random.Random(seed), Hub(ServerMetrics("name")), Table()
    clients = [(keys, Listener()) for _ in range(5) for keys in (None, rng.sample(KEYS, 12))]

    async def run():
        tasks = [asyncio.create_task(listen(hub, *client, rng)) for client in clients]
        for offset in range(0, 600, 3):
            if offset == 60:
                hub.load(table)
            events = [changed(table, rng, offset + step) for step in range(rng.randrange(3))]
            hub.publish(events if hub.table is not None else [])
            await asyncio.sleep(0)
        while any(open.backlog_bytes or open.walked_to is not None for open in hub.streams if not open.ended):
            await asyncio.sleep(0)
        hub.unload()
        await asyncio.gather(*tasks)

    asyncio.run(run())
    for keys, listener in clients:
        assert listener.members == {key: table[key].members for key in keys or KEYS if key in table}
    assert any("changesummary" in "".join(kind for kind, _ in listener.seen) for _, listener in clients)
    assert not hub.streams
