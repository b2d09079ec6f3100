"""Notices a topic that is deleted, made again or given more partitions under a running worker."""

import time
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaException

from steadyset.errors import ConsistencyError
from steadyset.kafka.client.cluster import REQUEST_SECONDS, Cluster
from steadyset.kafka.client.remedies import more_partitions
from steadyset.kafka.client.topics import (
    NO_ID,
    Topics,
    ask_identities,
    await_identities,
    expected_identities,
    ids_differ,
)
from steadyset.records.checkpoints import REBUILD

Answers = dict[str, Future[Any]]


class TopicWatch:
    """Asking and awaiting are two steps, so that the question travels while a transaction is written."""

    def __init__(self, cluster: Cluster, topics: Topics, source: str | None = None) -> None:
        """A router's `source` may gain partitions."""
        self._cluster = cluster
        self._source, self._input = source, topics.input
        self.known = expected_identities(cluster, topics.input, *topics.own, *filter(None, [source]))
        self._missing_since: float | None = None

    def check(self) -> None:
        self.unchanged(self.ask())

    def ask(self) -> Answers:
        return ask_identities(self._cluster, list(self.known))

    def unchanged(self, answers: Answers) -> bool:
        """False if it is not clear yet; raises on a change."""
        try:
            found = await_identities(self._cluster, answers)
        except KafkaException as failure:
            self._cluster.raise_if_hopeless(failure.args[0], "describe the topics")
            return False
        for topic, known in self.known.items():
            if topic not in found:
                self._missing_since = self._missing_since or time.monotonic()
                if time.monotonic() - self._missing_since < REQUEST_SECONDS:
                    return False  # one broker's view may lag
            if topic not in found or ids_differ(found[topic].id, known.id):
                raise ConsistencyError(
                    f"the topic {topic} was deleted while in use; "
                    + ("start the router again once it is back" if topic == self._source else REBUILD)
                )
            if found[topic].partitions != known.partitions and topic != self._source:
                raise ConsistencyError(
                    f"{topic} went from {known.partitions} to {found[topic].partitions} partitions; "
                    + more_partitions(self._input)
                )
            if known.id == NO_ID:  # the brokers may have gained ids
                self.known[topic] = found[topic]
        self._missing_since = None
        return True
