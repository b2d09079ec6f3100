"""Tells how long ago a follower last had every committed change."""

import time
from collections import deque
from collections.abc import Mapping

from confluent_kafka import KafkaException

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.client.topics import ask_identities, await_identities, identities, ids_differ

_QUESTIONS_KEPT = 600


class Freshness:
    """Silence may mean no changes or no broker, so it asks where the topic ends and sees when that is reached."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        """Make it before the follower, so that a topic that is replaced in between is noticed."""
        self._cluster = cluster
        self._topic = topic
        self._known = identities(cluster, topic).get(topic)
        self._ends: deque[tuple[float, dict[int, int]]] = deque(maxlen=_QUESTIONS_KEPT)

    def ask(self) -> None:
        """One try, which may wait. Raises if the topic is another one than before."""
        cluster, topic, known, asked_at = self._cluster, self._topic, self._known, time.monotonic()
        try:
            if found := await_identities(cluster, ask_identities(cluster, [topic])).get(topic):
                if known is None or ids_differ(found.id, known.id) or found.partitions != known.partitions:
                    raise ConsistencyError(f"{topic} was made again, or has gained partitions")
                self._ends.append((asked_at, cluster.try_ends(topic, range(found.partitions), stable=True)))
        except KafkaException as failure:
            cluster.raise_if_hopeless(failure.args[0], f"describe {topic}")

    def reached(self, positions: Mapping[int, int]) -> float | None:
        """The latest time whose ends have been reached since the last call, by the monotonic clock."""
        latest = None
        while self._ends and all(positions.get(number, 0) >= end for number, end in self._ends[0][1].items()):
            latest, _ = self._ends.popleft()
        return latest
