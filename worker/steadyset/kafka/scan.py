"""Reads the committed records of a topic up to given offsets."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

from steadyset.kafka.cluster import Cluster
from steadyset.kafka.topics import partitions_of

Message = Any
"""The client's stubs make every field optional, though a record that is no error has them all."""


def learn_leaders(reader: Consumer, topic: str) -> None:
    """Before an assignment. Else the client may look them up only at its next tick, a second later."""
    with suppress(KafkaException):
        reader.list_topics(topic, 0.5)


class Scan:
    """An end that counts open transactions makes it wait until they are decided, so it misses no commit.

    Markers, aborts and compaction leave gaps, so it waits for a position and never for a particular record.
    """

    def __init__(
        self,
        cluster: Cluster,
        reader: Consumer,
        topic: str,
        ends: Mapping[int, int],
        starts: Mapping[int, int] | None = None,
    ) -> None:
        self._cluster = cluster
        self._reader = reader
        self._topic = topic
        self._starts = starts or {}
        self.unfinished = {partition: end for partition, end in ends.items() if end > self._starts.get(partition, 0)}

    def __iter__(self) -> Iterator[Message]:
        for batch in self.batches():
            yield from batch

    def batches(self) -> Iterator[list[Message]]:
        """Some may be empty, so that the caller gets its turn while nothing arrives."""
        topic, action = self._topic, f"read {self._topic}"
        learn_leaders(self._reader, topic)
        self._reader.incremental_assign(
            [TopicPartition(topic, number, self._starts.get(number, OFFSET_BEGINNING)) for number in self.unfinished]
        )
        progressed = time.monotonic()
        while self.unfinished:
            messages, records = self._reader.consume(1_000, 0.02), []
            message: Message
            for message in messages:
                error, end = message.error(), self.unfinished.get(message.partition())
                if error is not None and error.code() != KafkaError._PARTITION_EOF:
                    self._cluster.raise_if_hopeless(error, action)
                elif end is not None:
                    if error is None and message.offset() < end:
                        records.append(message)
                    if message.offset() + (error is None) >= end:
                        self.drop(message.partition())
            if records:
                progressed = time.monotonic()
            self._cluster.keep_waiting(action, progressed, None)
            yield records

    def drop(self, partition: int) -> None:
        if self.unfinished.pop(partition, None) is not None:
            self._reader.incremental_unassign([TopicPartition(self._topic, partition)])


def read_topic(cluster: Cluster, topic: str) -> Iterator[Message]:
    """Every committed record that it holds now."""
    with closing(cluster.reader()) as reader:
        yield from Scan(cluster, reader, topic, cluster.ends(topic, partitions_of(cluster, topic)))
