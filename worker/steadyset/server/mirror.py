"""Keeps the hub equal to the pipeline's topics, and loads the summaries again when it cannot follow on."""

import asyncio
import logging

from steadyset.errors import ConsistencyError, TransientError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.topics import MissingTopicError, Topics
from steadyset.kafka.tools.follower import Follower
from steadyset.kafka.tools.freshness import Freshness
from steadyset.server.hub import Hub
from steadyset.server.stream import CHUNK_BYTES
from steadyset.server.table import Table
from steadyset.server.wire import change_event
from steadyset.service.logs import Throttle

_ASK_EVERY_SECONDS = 1.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0

log = logging.getLogger(__name__)


async def mirror(cluster: Cluster, hub: Hub) -> None:
    """Runs until it is cancelled, or meets an error that a retry cannot mend. It waits for Kafka on threads."""
    await asyncio.to_thread(cluster.connect)
    throttle, pause = Throttle(log), _FIRST_PAUSE
    while True:
        table = Table()
        try:
            freshness = await asyncio.to_thread(Freshness, cluster, Topics.of(cluster.settings).changes)
            follower = await asyncio.to_thread(Follower, cluster, table)
            hub.load(table)
            log.info("loaded %s summaries", f"{len(table):,}")
            await _follow(cluster, hub, follower, freshness)
        except (ConsistencyError, TransientError, MissingTopicError) as error:
            if hub.table is None:
                throttle.warning("load", "cannot load the summaries yet: %s", str(error), counted=False)
                # Damage may show only at the end of a long read, which should not be repeated at once.
                pause = 1.0 if isinstance(error, MissingTopicError) else min(2 * pause, _LONGEST_PAUSE)
            else:
                log.warning("loading the summaries again: %s", str(error).partition(";")[0])
                pause = _FIRST_PAUSE
                hub.unload()
        table.clear()  # the old follower still refers to it, and the next one needs its memory
        await asyncio.sleep(pause)


async def _follow(cluster: Cluster, hub: Hub, follower: Follower, freshness: Freshness) -> None:
    asking = asyncio.create_task(_keep_asking(freshness))
    try:
        while not asking.done():
            await asyncio.to_thread(follower.fetch, 0.2)
            while _pass_on(follower, hub):
                await asyncio.sleep(0)
            hub.current_at = freshness.reached(follower.positions) or hub.current_at
            cluster.raise_if_refused()
        asking.result()
    except Exception:  # but not when cancelled, as a fetch is then still under way
        asyncio.get_running_loop().run_in_executor(None, follower.close)
        raise
    finally:
        asking.cancel()


def _pass_on(follower: Follower, hub: Hub) -> bool:
    """Applies some changes and publishes them, with no request in between. Returns whether there may be more."""
    events, size = [], 0
    while size < CHUNK_BYTES and (change := follower.apply_next()):
        events.append((change.key, change_event(change)))
        size += len(events[-1][1])
    hub.publish(events)
    return size >= CHUNK_BYTES


async def _keep_asking(freshness: Freshness) -> None:
    while True:
        await asyncio.to_thread(freshness.ask)
        await asyncio.sleep(_ASK_EVERY_SECONDS)
