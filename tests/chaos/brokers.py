"""Three brokers, which the workers reach through a proxy and the harness directly."""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from steadyset.broker.config import HOST, STARTED, free_port
from steadyset.broker.node import KafkaNode
from steadyset.kafka.client.disposal import destroy_in_background
from tests.support.proxy import Proxy

REPLICAS = 3

_PROPERTIES = {
    "default.replication.factor": "3",
    "min.insync.replicas": "2",
    "offsets.topic.replication.factor": "3",
    "offsets.topic.num.partitions": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "transaction.state.log.num.partitions": "3",
    "inter.broker.listener.name": "PLAINTEXT",
    "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,PROXIED:PLAINTEXT",
    # Kafka's defaults, where the local broker's are quicker and would flatter the timings.
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "10000",
    "group.initial.rebalance.delay.ms": "3000",
}


class Brokers:
    def __init__(self, nodes, proxy, proxied):
        self.proxy = proxy
        self.direct = ",".join(node.address for node in nodes)
        self.proxied = ",".join(proxied)
        self._nodes = nodes
        self._admin = AdminClient({"bootstrap.servers": self.direct, "log_level": 0})
        destroy_in_background(self._admin, self)
        self._down, self._back_at = None, math.inf

    def kill(self, number, seconds):
        self._down, self._back_at = self._nodes[number], time.monotonic() + seconds
        self._down.kill()

    def tend(self):
        if time.monotonic() >= self._back_at:
            self._down.start(wait=False)
            self._down, self._back_at = None, math.inf
        for node in self._nodes:
            assert node is self._down or node.alive(), f"a broker ended by itself:\n{node.log()[-2000:]}"

    def in_sync(self):
        """Whether every replica is, so that one more broker may go."""
        if self._down or not all(STARTED in node.log() for node in self._nodes):
            return False
        try:
            topics = self._admin.list_topics(timeout=2).topics.values()
        except KafkaException:
            return False
        return all(len(partition.isrs) == REPLICAS for topic in topics for partition in topic.partitions.values())


@contextmanager
def three_brokers(consumer_session, consumer_heartbeat):
    """Under the consumer protocol the brokers set the group's timeouts, here in seconds."""
    # Three servers must share a small machine with the workers.
    os.environ.setdefault("_JAVA_OPTIONS", "-Xmx384m -XX:TieredStopAtLevel=1")
    controllers = {number: free_port() for number in range(1, REPLICAS + 1)}
    shared = _PROPERTIES | {
        "controller.quorum.voters": ",".join(f"{number}@{HOST}:{port}" for number, port in controllers.items()),
        "group.consumer.session.timeout.ms": str(round(consumer_session * 1000)),
        "group.consumer.heartbeat.interval.ms": str(round(consumer_heartbeat * 1000)),
    }
    with ExitStack() as stack:
        proxy, nodes, proxied = stack.enter_context(Proxy()), [], []
        for number, port in controllers.items():
            cluster_id = nodes[0].cluster_id if nodes else None
            node = stack.enter_context(KafkaNode(shared, node_id=number, cluster_id=cluster_id, controller_port=port))
            hidden = free_port()
            proxied.append(proxy.forward(hidden))
            node.properties["listeners"] += f",PROXIED://{HOST}:{hidden}"
            node.properties["advertised.listeners"] += f",PROXIED://{proxied[-1]}"
            nodes.append(node)
        with ThreadPoolExecutor() as pool:
            list(pool.map(KafkaNode.start, nodes))
        yield Brokers(nodes, proxy, proxied)
