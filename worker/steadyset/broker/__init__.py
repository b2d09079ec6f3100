"""A real Apache Kafka on loopback, for tests, the demo and `steadyset broker`."""

from steadyset.broker.config import free_port
from steadyset.broker.errors import NoBrokerError, PortTakenError
from steadyset.broker.java import java_command
from steadyset.broker.local import local_broker
from steadyset.broker.node import KafkaNode

__all__ = ["KafkaNode", "NoBrokerError", "PortTakenError", "free_port", "java_command", "local_broker"]
