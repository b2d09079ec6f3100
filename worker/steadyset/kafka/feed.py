"""Reads the input, and applies it to the partitions that have been restored."""

import logging
from collections.abc import Iterator
from time import monotonic

from confluent_kafka import KafkaError, TopicPartition

from steadyset.engine.partition import Partition
from steadyset.kafka.cluster import Cluster
from steadyset.kafka.scan import Message
from steadyset.logs import Throttle

_BATCH = 2_000
_LONGEST_WAIT = 0.05

log = logging.getLogger(__name__)


class Feed:
    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster = cluster
        self._topic = topic
        self._reader = cluster.reader(on_missing_offset="error")
        self._partitions: dict[int, Partition] = {}
        self._unapplied: Iterator[Message] | None = None
        self._throttle = Throttle(log)
        self.out_of_range: set[int] = set()
        """Partitions whose next record the broker does not have."""
        self.events = 0

    def start(self, number: int, partition: Partition) -> None:
        self._partitions[number] = partition
        self._reader.incremental_assign([TopicPartition(self._topic, number, partition.position)])

    def stop(self, number: int) -> None:
        if self._partitions.pop(number, None):
            self.out_of_range.discard(number)
            self._reader.incremental_unassign([TopicPartition(self._topic, number)])
            self._unapplied = iter([message for message in self._unapplied or () if message.partition() != number])

    def run(self, deadline: float) -> None:
        """Applies one batch, or as much of it as the time allows: slow work must not keep the group waiting."""
        if self._unapplied is None:
            messages: list[Message] = self._reader.consume(_BATCH, min(max(deadline - monotonic(), 0.0), _LONGEST_WAIT))
            self._unapplied = iter(messages)
        partitions, events = self._partitions, 0
        for message in self._unapplied:
            if message.error() is None:
                partitions[message.partition()].apply(message)
                events += 1
            else:
                self._take_notice(message)
            if monotonic() > deadline:
                break
        else:
            self._unapplied = None
        self.events += events

    def lag(self, number: int) -> int:
        """From the last fetch, so it costs no request."""
        if (partition := self._partitions.get(number)) is None:
            return 0
        _, end = self._reader.get_watermark_offsets(TopicPartition(self._topic, number), cached=True)
        return max(min(end, partition.until) - partition.position, 0)

    def close(self) -> None:
        self._reader.close()

    def _take_notice(self, message: Message) -> None:
        error, number = message.error(), message.partition()
        if error.code() == KafkaError._PARTITION_EOF:
            # Past transaction markers too. Else retention could later delete one, and it would look like lost input.
            if partition := self._partitions.get(number):
                partition.skip_to(message.offset())
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            self.out_of_range.add(number)
        else:
            self._cluster.raise_if_hopeless(error, f"read {self._topic}")
            self._throttle.warning(error.name(), "reading %s: %s", self._topic, self._cluster.describe(error))
