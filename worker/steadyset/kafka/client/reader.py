"""Reads partitions of one topic, and replaces a client that has silently stopped fetching."""

import logging
import threading
from collections.abc import Mapping
from contextlib import suppress
from itertools import compress, groupby
from time import monotonic
from typing import Any, Self

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka import Message as ClientMessage

from steadyset.errors import SteadysetError
from steadyset.kafka.client.cluster import AbandonedError, Cluster
from steadyset.kafka.client.properties import Properties

Message = Any
"""The client's stubs make every field optional, though a record that is no error has them all."""

_STUCK_SECONDS = 10.0
# The user's poll interval is for the group's member. Here it would only clash with the default session timeout.
_FIXED = {"enable.partition.eof": True, "max.poll.interval.ms": 86_400_000}

log = logging.getLogger(__name__)


class Reader:
    """It joins no group. The client can stop fetching after a broker's restart, and say nothing."""

    def __init__(
        self, cluster: Cluster, topic: str, *, on_missing_offset: str = "earliest", defaults: Properties | None = None
    ) -> None:
        self.cluster = cluster
        self.topic = topic
        self.positions: dict[int, int] = {}
        """The next offset to hand out, for each assigned partition."""
        self._properties = defaults or {}, _FIXED | {"auto.offset.reset": on_missing_offset}
        self.consumer: Consumer = cluster.consumer(*self._properties)
        self._behind: dict[int, int] = {}
        """The positions of partitions that had more to read at the last check."""
        self._patience = _STUCK_SECONDS
        self._check_due = monotonic() + self._patience

    def assign(self, starts: Mapping[int, int]) -> None:
        if not self.positions:
            with suppress(KafkaException):  # else the client may look up the leaders only at its next tick
                self.consumer.list_topics(self.topic, 0.5)
        self.positions.update(starts)
        self.consumer.incremental_assign([TopicPartition(self.topic, *start) for start in starts.items()])

    def unassign(self, number: int) -> None:
        del self.positions[number]
        self._behind = {}
        self.consumer.incremental_unassign([TopicPartition(self.topic, number)])

    def read(self, count: int, seconds: float) -> list[list[Message]]:
        """Runs of one partition's records; an error, or a partition's end, is a run by itself.

        It waits for all `count`, or for all of the time.
        """
        messages: list[Message] = self.consumer.consume(count, seconds)
        runs, start = list[list[Message]](), 0
        for end in [*compress(range(len(messages)), map(ClientMessage.error, messages)), len(messages)]:
            runs += [list(run) for _, run in groupby(messages[start:end], ClientMessage.partition)]
            runs += [messages[end : end + 1]] * (end < len(messages))
            start = end + 1
        for last in (run[-1] for run in runs if run[-1].partition() in self.positions):
            if (is_record := last.error() is None) or is_end(last):
                self.positions[last.partition()] = last.offset() + is_record
        if len(messages) < count and monotonic() > self._check_due:
            self._replace_if_stuck()
        return runs

    def replace_client(self) -> None:
        stuck, self.consumer = self.consumer, self.cluster.consumer(*self._properties)
        threading.Thread(target=stuck.close, daemon=True).start()
        positions, self.positions = self.positions, {}
        if positions:
            self.assign(positions)

    def last_known_end(self, number: int) -> int:
        """From the last fetch, so it costs no request."""
        return self.consumer.get_watermark_offsets(TopicPartition(self.topic, number), cached=True)[1]

    def close(self) -> None:
        self.consumer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _replace_if_stuck(self) -> None:
        if any(self.positions.get(number) == position for number, position in self._behind.items()):
            log.warning("%s has records that do not arrive; reading with a new consumer", self.topic)
            self.replace_client()
            self._patience *= 2  # on a slow link one fetch may take that long, and each new client starts it again
        elif not self._behind:
            self._patience = max(0.9 * self._patience, _STUCK_SECONDS)
        self._behind = {}
        self._check_due = monotonic() + self._patience
        if self.positions:  # on a thread, as the caller must not wait for a broker that is away
            threading.Thread(target=self._look, args=(dict(self.positions), self._behind), daemon=True).start()

    def _look(self, positions: dict[int, int], behind: dict[int, int]) -> None:
        with suppress(KafkaException, SteadysetError, AbandonedError):
            ends = self.cluster.try_ends(self.topic, positions, stable=True)
            behind.update({number: position for number, position in positions.items() if position < ends[number]})


def is_end(message: Message) -> bool:
    """Whether it only says that its partition has no more records for now."""
    return (error := message.error()) is not None and error.code() == KafkaError._PARTITION_EOF
