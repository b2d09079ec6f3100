"""A broker by the first means that this machine offers."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass

from steadyset.broker.config import HOST, KAFKA_VERSION, START_SECONDS, Report, silent
from steadyset.broker.container import KafkaContainer, docker_answers
from steadyset.broker.errors import NoBrokerError, PortTakenError, failed_start
from steadyset.broker.java import java_command
from steadyset.broker.node import KafkaNode
from steadyset.broker.probe import reachable, ready
from steadyset.errors import BrokerError

_PORT_RETRIES = 3


@dataclass(frozen=True)
class Broker:
    address: str
    """`host:port`, for a client's `bootstrap.servers`."""
    kind: str
    """A short phrase for the user, such as "Apache Kafka 4.2.0 as a local process"."""
    alive: Callable[[], bool]


@contextmanager
def local_broker(
    address: str | None = None, *, properties: Mapping[str, str] | None = None, report: Report = silent
) -> Iterator[Broker]:
    """Yields the broker at `address`, or else one in Docker, or else one run by Java.

    One that starts here is ready for transactions, has `properties` over the defaults, and goes, with its
    data, when the block or this process ends. One at `address` is taken as it is. `report` gets progress.
    """
    if address:
        yield Broker(address, "an existing Kafka", lambda: reachable(address))
        return
    if os.name != "posix":
        raise NoBrokerError("a local Kafka needs Linux or macOS; use WSL, or give the address of a broker")

    with ExitStack() as stack:
        broker = None
        if docker_answers():
            try:
                broker = stack.enter_context(_on_free_ports(_in_docker, properties or {}, report))
            except BrokerError as error:
                report(f"{error}; trying Java instead")
        yield broker or stack.enter_context(_on_free_ports(_as_process, properties or {}, report))


@contextmanager
def _on_free_ports(
    start: Callable[[ExitStack, Mapping[str, str], Report], Broker],
    properties: Mapping[str, str],
    report: Report,
) -> Iterator[Broker]:
    with ExitStack() as stack:
        broker = None
        for _ in range(_PORT_RETRIES):
            with suppress(PortTakenError):
                broker = start(stack, properties, report)
                break
            stack.close()
        yield broker or start(stack, properties, report)


def _in_docker(stack: ExitStack, properties: Mapping[str, str], report: Report) -> Broker:
    container = stack.enter_context(closing(KafkaContainer(properties)))
    report(f"Starting {container.image} in Docker")
    container.start(report)
    return Broker(container.address, f"{container.image} in Docker", container.alive)


def _as_process(stack: ExitStack, properties: Mapping[str, str], report: Report) -> Broker:
    java_command("kafka.Kafka", report=report)  # Any download happens here, where it is reported.
    report(f"Starting Apache Kafka {KAFKA_VERSION}")
    node = stack.enter_context(KafkaNode(properties))
    node.start()
    deadline = time.monotonic() + START_SECONDS
    while not ready(HOST, node.port):
        if not node.alive() or time.monotonic() > deadline:
            raise failed_start(f"Kafka started, but serves no transactions on {node.address}", node.log())
        time.sleep(0.05)
    return Broker(node.address, f"Apache Kafka {KAFKA_VERSION} as a local process", node.alive)
