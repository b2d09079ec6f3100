"""A broker by the first means that this machine offers."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass

from steadyset.broker.config import KAFKA_VERSION, START_SECONDS, Report, silent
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
def local_broker(address: str | None = None, *, report: Report = silent) -> Iterator[Broker]:
    """Yields the broker at `address`, or else one in Docker, or else one run by Java.

    One that starts here is ready for transactions, and is deleted with its data when the block or this process ends.
    One at `address` is taken as it is. `report` gets lines of progress.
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
                broker = _on_free_ports(lambda: stack.enter_context(_in_docker(report)))
            except BrokerError as error:
                report(f"{error}; trying Java instead")
        yield broker or _on_free_ports(lambda: stack.enter_context(_as_process(report)))


def _on_free_ports(start: Callable[[], Broker]) -> Broker:
    """Each start picks new ports, so one that lost a port to another process is tried again."""
    for _ in range(_PORT_RETRIES):
        with suppress(PortTakenError):
            return start()
    return start()


@contextmanager
def _in_docker(report: Report) -> Iterator[Broker]:
    with closing(KafkaContainer()) as container:
        report(f"Starting {container.image} in Docker")
        container.start(report)
        yield Broker(container.address, f"{container.image} in Docker", container.alive)


@contextmanager
def _as_process(report: Report) -> Iterator[Broker]:
    java_command("kafka.Kafka", report=report)  # Any download happens here, where it is reported.
    report(f"Starting Apache Kafka {KAFKA_VERSION}")
    with KafkaNode() as node:
        node.start()
        deadline = time.monotonic() + START_SECONDS
        while not ready(node.address):
            if not node.alive() or time.monotonic() > deadline:
                raise failed_start(f"Kafka started, but serves no transactions on {node.address}", node.log())
            time.sleep(0.05)
        yield Broker(node.address, f"Apache Kafka {KAFKA_VERSION} as a local process", node.alive)
