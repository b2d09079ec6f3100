"""Runs the server and its mirror of the topics, until a signal or a failure."""

import asyncio
import ipaddress
import logging
import math
import resource
import socket
from contextlib import suppress

import uvicorn
import uvloop

from steadyset.kafka.client.cluster import AbandonedError, Cluster
from steadyset.server.access import Access, read_token
from steadyset.server.app import application
from steadyset.server.connection import Connection
from steadyset.server.hub import Hub
from steadyset.server.mirror import mirror
from steadyset.service.lifecycle import Lifecycle
from steadyset.service.listening import address_of, listen
from steadyset.service.metrics import ServerMetrics
from steadyset.settings.model import Settings

_OTHER_FILES = 1_024
_GRACE_SECONDS = 3
_KEEP_ALIVE_SECONDS = 75
"""Longer than a load balancer's usual minute, or it could send a request just as the server closes."""

log = logging.getLogger(__name__)


def run_server(settings: Settings, lifecycle: Lifecycle) -> None:
    token = read_token(settings.http_token_file) if settings.http_token_file else None
    cluster = Cluster(settings, patience=math.inf, abandoned=lambda: server.should_exit)
    listener = listen(settings.http_host, settings.http_port)
    on_loopback = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
    if not on_loopback and token is None:
        log.warning("anyone who can reach this port can read every summary; give --http-token-file")
    _allow_files(settings.max_streams)
    hub = Hub(ServerMetrics(settings.name))
    access = Access(token, settings.http_origins.split(",") if settings.http_origins else [], on_loopback=on_loopback)
    config = uvicorn.Config(
        application(hub, access, settings.max_streams),
        http=Connection,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,  # a URL holds keys, and may hold the token
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server: uvicorn.Server = uvicorn.Server(config)
    log.info("serving the summaries of %s at %s", settings.name, address_of(listener))
    # Not uvloop.run, which would wait for every thread that waits for Kafka.
    with suppress(AbandonedError):
        uvloop.new_event_loop().run_until_complete(_serve(server, listener, cluster, hub, lifecycle))


async def _serve(
    server: uvicorn.Server, listener: socket.socket, cluster: Cluster, hub: Hub, lifecycle: Lifecycle
) -> None:
    serving = asyncio.create_task(server.serve([listener]))
    tasks = [asyncio.create_task(mirror(cluster, hub)), asyncio.create_task(hub.beat()), serving]
    done: set[asyncio.Task[None]] = set()
    while not (done or server.should_exit or lifecycle.stopping):
        done, _ = await asyncio.wait(tasks, timeout=0.1, return_when=asyncio.FIRST_COMPLETED)
    server.should_exit = True
    for task in tasks[:-1]:
        task.cancel()
    while not serving.done():
        hub.unload()  # uvicorn waits for the streams to end
        await asyncio.wait([serving], timeout=0.1)
    for task in done:
        task.result()


def _allow_files(streams: int) -> None:
    """Each connection is an open file, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = streams + _OTHER_FILES
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else hard, hard))  # below 0 is unlimited
        if (allowed := resource.getrlimit(resource.RLIMIT_NOFILE)[0]) < wanted:
            log.warning("only %d files may be open; raise `ulimit -n` to %d, or lower max-streams", allowed, wanted)
