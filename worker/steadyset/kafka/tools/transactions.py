"""Lets a command write to several partitions at once."""

from collections.abc import Iterable
from contextlib import closing, suppress
from typing import Any

from confluent_kafka import KafkaException, TopicPartition

from steadyset.errors import BrokerError
from steadyset.kafka.client.cluster import REQUEST_SECONDS, Cluster
from steadyset.kafka.client.properties import TRANSACTIONS, batches_within
from steadyset.kafka.client.topics import max_record_bytes
from steadyset.records.batch import Outgoing


class Transactions:
    """Making it ends any other command that is changing the pipeline, and aborts what a killed one has left open."""

    def __init__(self, cluster: Cluster, *topics: str) -> None:
        self._cluster = cluster
        batching = batches_within(min(max_record_bytes(cluster, topic) for topic in topics), cluster.users_properties)
        fixed = batching | {"transactional.id": f"{cluster.settings.name}-command"}
        self._producer = cluster.producer(TRANSACTIONS | {"queue.buffering.max.messages": 0}, fixed)
        cluster.retry("start a transactional producer", lambda: self._producer.init_transactions(REQUEST_SECONDS))

    def commit(self, records: Iterable[Outgoing], offsets: list[TopicPartition] | None = None) -> None:
        """`offsets` are for the pipeline's group, which must be empty."""
        producer: Any = self._producer
        seconds = self._cluster.transaction_seconds
        try:
            producer.begin_transaction()
            for topic, value, key, partition, headers, _ in records:
                producer.produce(topic, value, key, partition, headers=headers)
            if offsets:
                with closing(self._cluster.consumer({}, {})) as outsider:
                    producer.send_offsets_to_transaction(offsets, outsider.consumer_group_metadata(), seconds)
            producer.commit_transaction(seconds)
        except KafkaException as failure:
            with suppress(KafkaException):
                producer.abort_transaction(REQUEST_SECONDS)
            self._cluster.raise_if_hopeless(failure.args[0], "commit")
            raise BrokerError(
                f"a transaction has failed ({self._cluster.describe(failure.args[0])}); unless another command is "
                "changing this pipeline, run this one again"
            ) from None
