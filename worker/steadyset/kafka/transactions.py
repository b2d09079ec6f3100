"""Writes the partitions' batches in one transaction."""

import logging
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from steadyset.engine.ledger import Batch
from steadyset.errors import BrokerError
from steadyset.kafka import properties
from steadyset.kafka.cluster import REQUEST_SECONDS, Cluster
from steadyset.kafka.topic_watch import TopicWatch
from steadyset.kafka.topics import Topics, max_record_bytes
from steadyset.records.codec import ENCODERS
from steadyset.records.dead_letters import Headers
from steadyset.records.outputs import CLOSED_AT_HEADER, change_fields, snapshot_fields
from steadyset.settings.model import Settings

log = logging.getLogger(__name__)

_Outgoing = tuple[str, bytes | None, bytes | None, int, Headers | None]
"""Topic, value, key, partition and headers."""


class ExpiredError(Exception):
    """The broker ended a transaction that took too long. Only the checkpoints can tell whether it committed."""


class Transactions:
    def __init__(self, cluster: Cluster, topics: Topics, watch: TopicWatch, settings: Settings) -> None:
        self._cluster = cluster
        self._topics = topics
        self._watch = watch
        self._encode = ENCODERS[settings.format]
        self._id = f"{settings.name}-{settings.instance_id or uuid.uuid4()}"
        self._timeout = float((properties.TRANSACTIONS | cluster.users_properties)["transaction.timeout.ms"]) / 1000
        self._dead_letter_bytes = max_record_bytes(cluster, topics.dead_letters)
        self.last_failure = ""
        self.open()

    def open(self) -> None:
        """Also aborts what an earlier producer with this id left open."""
        self._producer = self._cluster.producer(properties.TRANSACTIONS, {"transactional.id": self._id})
        try:
            self._patiently("start a transactional producer", self._producer.init_transactions)
        except KafkaException as failure:
            raise self._stop(failure.args[0]) from None

    def commit(self, batches: Mapping[int, Batch], group: Any) -> bool:
        """False if the transaction was aborted, and may be tried again.

        A crash before step 4 leaves an open transaction, which readers never see and the broker aborts.
        A crash within it leaves all or nothing. Either way, the next owner goes by the checkpoints.
        """
        records = [record for partition, batch in batches.items() for record in self._records(partition, batch)]
        started = time.monotonic()
        try:
            try:
                self._watch.ask()
                self._producer.begin_transaction()
                # 1. Changes, summaries, dead letters, checkpoints and markers.
                self._produce(records)
                # 2. An offset for every partition written to. Only here does the broker check that we own it.
                self._send_offsets(batches, group)
                # 3. What was read came from the topic that the markers name.
                if self._watch.unchanged():
                    # 4. All of it becomes visible at once.
                    self._patiently("commit", self._producer.commit_transaction)
                    return True
                self.last_failure = "the topics could not be described"
            except KafkaException as failure:
                if failure.args[0].fatal() or failure.args[0].code() == KafkaError._FATAL:
                    raise
                self._cluster.raise_if_hopeless(failure.args[0], "commit")
                self.last_failure = self._cluster.describe(failure.args[0])
            self._patiently("abort a transaction", self._producer.abort_transaction)
            return False
        except KafkaException as failure:
            if time.monotonic() - started > self._timeout:
                raise ExpiredError from None
            raise self._stop(failure.args[0]) from None

    def abandon(self) -> None:
        """On the way out, so that readers need not wait for an open transaction to time out."""
        try:
            self._producer.abort_transaction(REQUEST_SECONDS)
        except KafkaException:
            self._producer.purge()

    def _records(self, partition: int, batch: Batch) -> Iterator[_Outgoing]:
        topics, encode = self._topics, self._encode
        for change in batch.changes:
            yield topics.changes, encode(change_fields(change)), change.key, partition, None
        for key, summary in batch.summaries.items():
            if isinstance(summary, int):
                yield topics.summaries, None, key, partition, [(CLOSED_AT_HEADER, str(summary).encode())]
            else:
                yield topics.summaries, encode(snapshot_fields(summary)), key, partition, None
        for letter in batch.dead_letters:
            its_key, value, headers = letter.encode(topics.input, partition, self._dead_letter_bytes)
            yield topics.dead_letters, value, its_key, partition, headers
        for key, value in batch.checkpoints.items():
            yield topics.checkpoints, value, key, partition, None

    def _produce(self, records: list[_Outgoing]) -> None:
        produce: Any = self._producer.produce
        for topic, value, key, partition, headers in records:
            while True:
                try:
                    if headers:
                        produce(topic, value, key, partition, headers=headers)
                    else:
                        produce(topic, value, key, partition)
                    break
                except BufferError:  # ends with the transaction's timeout at the latest
                    self._producer.poll(0.01)
                    self._cluster.keep_waiting("write", time.monotonic(), None)

    def _send_offsets(self, batches: Mapping[int, Batch], group: Any) -> None:
        topic = self._topics.input
        offsets = [TopicPartition(topic, partition, batch.marker.processed) for partition, batch in batches.items()]
        self._patiently("commit offsets", lambda wait: self._producer.send_offsets_to_transaction(offsets, group, wait))

    def _patiently(self, action: str, call: Callable[[float], None]) -> None:
        """A call that timed out may have happened, so it is repeated until the client knows."""
        started = time.monotonic()
        while True:
            try:
                call(REQUEST_SECONDS)
                return
            except KafkaException as failure:
                if not failure.args[0].retriable():
                    raise
                self._cluster.keep_waiting(action, started, failure.args[0])

    def _stop(self, error: KafkaError) -> BrokerError:
        self._cluster.raise_if_hopeless(error, "write transactions")
        return BrokerError(
            f"the producer {self._id} cannot go on: {self._cluster.describe(error)}; "
            "start the worker again, and see that no other has its --instance-id"
        )
