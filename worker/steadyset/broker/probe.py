"""Asks a broker whether it is ready."""

import socket
import uuid
from contextlib import closing, suppress

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition

_SECONDS = 2.0


def ready(address: str) -> bool:
    """Whether a plaintext listener can serve groups and transactions now.

    The questions make the broker create its offsets and transaction topics. Else the first client would wait for each.
    """
    name = f"steadyset-probe-{uuid.uuid4()}"
    client = {"bootstrap.servers": address, "log_level": 0, "retry.backoff.ms": 20, "reconnect.backoff.max.ms": 200}
    if not reachable(address):
        return False
    try:
        with closing(Consumer(client | {"group.id": name})) as consumer:
            consumer.committed([TopicPartition(name, 0)], _SECONDS)
        Producer(client | {"transactional.id": name}).init_transactions(_SECONDS)
    except KafkaException:
        return False
    return True


def reachable(addresses: str) -> bool:
    """Whether any of a comma-separated list of brokers accepts a connection."""
    for address in addresses.split(","):
        host, _, port = address.strip().rpartition("://")[2].rpartition(":")
        if not port.isdigit():
            host, port = address.strip(), "9092"
        with suppress(OSError, ValueError), socket.create_connection((host.strip("[]"), int(port)), _SECONDS):
            return True
    return False
